//! True peak, mean and CCDF of a stream.
//!
//! Peaks are sought at four points a sample. For the per-sample CCDF each sample counts once, at one of those
//! four points in turn: as fair as counting all four, at a quarter of the cost.

use bytemuck::cast_slice;
use serde_json::{Value, json};

use super::gate::{Gate, On};
use super::histogram::Histogram;
use crate::dsp::C32;
use crate::dsp::interpolate::{Interpolator, REACH, lagrange};
use crate::dsp::simd::{LANES, Lanes, Pair, V, Z, kernel, put};
use crate::units::db;

const FRAME: usize = 256;
/// A point of a CCDF is given only if at least this many values lie beyond it.
const FEWEST: f64 = 5.0;

kernel! {
    /// Counts samples whose I or Q is beyond full scale.
    pub fn overs[s](samples: &'a [C32]) -> u64 {
        let ((whole, rest), one) = (cast_slice::<C32, f32>(samples).as_chunks::<LANES>(), V::splat(s, 1.0));
        let mut count = cast_slice::<f32, C32>(rest).iter().filter(|x| x.re.abs().max(x.im.abs()) > 1.0).count() as u64;
        for values in whole {
            let x = V::load(s, values);
            let beyond = x.max(x * -1.0).above(one);
            count += u64::from(((beyond | beyond >> 1) & 0x5555).count_ones());
        }
        count
    }
}

/// A distribution of peak powers, against a mean.
pub struct Ccdf<'a> {
    pub histogram: &'a Histogram,
    pub count: f64,
    pub mean_power: f64,
}

impl Ccdf<'_> {
    /// The levels at one in 10, 100 and so on, as far as the count supports.
    pub fn points(&self) -> Value {
        let probabilities = (1..=9)
            .map(|decades| 1.0 / 10f64.powi(decades))
            .take_while(|p| p * self.count >= FEWEST);
        let point = |probability: f64| {
            let power = self.histogram.exceeded_by(probability * self.count);
            json!({ "probability": probability, "papr_db": db(power / self.mean_power), "peak_dbfs": db(power) })
        };
        probabilities.map(point).collect()
    }

    /// The chance of exceeding each tenth of a dB above the mean, and last the highest value of all.
    pub fn curve(&self) -> Vec<(f64, f64)> {
        let top_db = db(self.histogram.exceeded_by(0.0) / self.mean_power);
        let chance = |level_db| {
            (self
                .histogram
                .count_above(self.mean_power * crate::units::power(level_db))
                .max(1.0)
                / self.count)
                .min(1.0)
        };
        let levels = (0..400)
            .map(|step| f64::from(step) / 10.0)
            .take_while(|&level_db| level_db < top_db);
        levels
            .chain([top_db])
            .map(|level_db| (level_db, chance(level_db)))
            .collect()
    }
}

pub struct Meter {
    interpolator: Interpolator,
    /// Samples not yet measured, after [`REACH`] that are.
    window: Vec<C32>,
    phases: Vec<[Pair; 4]>,
    /// For each sample of a frame: the highest of its four powers, and the one that the CCDF counts.
    highest: Vec<Lanes>,
    counted: Vec<Lanes>,
    gate: Gate,
    per_sample: Histogram,
    per_symbol: Histogram,
    symbol_samples: Option<usize>,
    /// Samples so far in the present symbol, and their peak.
    symbol: (usize, f32),
    samples: u64,
    peak: f32,
    sample_peak: f32,
    overs: u64,
}

kernel! {
    /// Gives the highest power of all, and the highest on the samples themselves.
    fn powers[s](phases: &'a [[Pair; 4]], turn: usize, highest: &'a mut [Lanes], counted: &'a mut [Lanes]) -> (f32, f32) {
        let [mut peak, mut sample_peak] = [V::splat(s, 0.0); 2];
        for (i, (phases, (highest, counted))) in phases.iter().zip(highest.iter_mut().zip(counted)).enumerate() {
            let own = Z::new(s, &phases[0]).power();
            let all = own.max(Z::new(s, &phases[1]).power()).max(Z::new(s, &phases[2]).power().max(Z::new(s, &phases[3]).power()));
            (peak, sample_peak) = (peak.max(all), sample_peak.max(own));
            (*highest, *counted) = (all.lanes, Z::new(s, &phases[(i + turn) % 4]).power().lanes);
        }
        (peak.largest(), sample_peak.largest())
    }
}

kernel! {
    /// Adds the first `valid` samples of the frame to both distributions.
    fn count[_s](meter: &'a mut Meter, valid: usize) {
        meter.per_sample.add_all(&cast_slice(&meter.counted)[..valid]);
        let mut highest = &cast_slice::<Lanes, u32>(&meter.highest)[..valid];
        while let (Some(len), false) = (meter.symbol_samples, highest.is_empty()) {
            let part;
            (part, highest) = highest.split_at(highest.len().min(len - meter.symbol.0));
            // Positive floats order as their bits do, and whole numbers vectorize.
            let mut top = meter.symbol.1.to_bits();
            for &bits in part {
                top = top.max(bits);
            }
            meter.symbol = (meter.symbol.0 + part.len(), f32::from_bits(top));
            if meter.symbol.0 == len {
                meter.per_symbol.add(std::mem::take(&mut meter.symbol).1);
            }
        }
    }
}

impl Meter {
    /// With `symbol_samples` there is a per-symbol CCDF too.
    pub fn new(symbol_samples: Option<usize>) -> Self {
        let per_frame = vec![Lanes::default(); FRAME / LANES];
        Self {
            interpolator: Interpolator::default(),
            window: vec![C32::ZERO; REACH],
            phases: vec![Default::default(); FRAME / LANES],
            highest: per_frame.clone(),
            counted: per_frame,
            gate: Gate::default(),
            per_sample: Histogram::default(),
            per_symbol: Histogram::default(),
            symbol_samples,
            symbol: (0, 0.0),
            samples: 0,
            peak: 0.0,
            sample_peak: 0.0,
            overs: 0,
        }
    }

    pub fn push(&mut self, samples: &[C32]) {
        let (held, mut window) = (self.window.len(), std::mem::take(&mut self.window));
        let done = (held + samples.len()).saturating_sub(2 * REACH) / FRAME * FRAME;
        // Only the frames that begin in earlier samples need a copy.
        window.extend_from_slice(&samples[..samples.len().min(2 * (FRAME + REACH))]);
        for start in (0..done).step_by(FRAME) {
            self.measure(
                if start < held {
                    &window[start..]
                } else {
                    &samples[start - held..]
                },
                usize::MAX,
            );
        }
        window.truncate(held);
        window.drain(..done.min(held));
        window.extend_from_slice(&samples[done.saturating_sub(held)..]);
        self.window = window;
        self.gate.push(samples);
    }

    pub fn finish(&mut self) {
        let mut window = self.window.clone();
        let left = window.len() - REACH;
        window.resize(left.next_multiple_of(FRAME) + 2 * REACH, C32::ZERO);
        (0..left)
            .step_by(FRAME)
            .for_each(|start| self.measure(&window[start..], left - start));
        self.window.truncate(REACH);
    }

    /// Measures the frame that begins [`REACH`] into `window`. From there, `left` samples remain in the stream.
    fn measure(&mut self, window: &[C32], left: usize) {
        let valid = left.min(FRAME);
        self.interpolator.run(window, &mut self.phases);
        if self.samples == 0 || left < FRAME + REACH {
            // The long filter would ring where a recording was cut, and show a peak that is not there.
            for n in 0..FRAME {
                let reach =
                    (self.samples + n as u64 + 1).min(left.saturating_sub(n + 1) as u64) as usize;
                for phase in (1..4).filter(|_| reach < REACH) {
                    let near = &window[REACH + n + 1 - reach..][..2 * reach];
                    let value = if reach == 0 {
                        window[REACH + n]
                    } else {
                        lagrange(near, phase as f64 / 4.0)
                    };
                    put(&mut self.phases[n / LANES][phase..], n % LANES, value);
                }
            }
        }
        let (peak, sample_peak) = powers(
            &self.phases,
            (self.samples / FRAME as u64 % 4) as usize,
            &mut self.highest,
            &mut self.counted,
        );
        (self.peak, self.sample_peak) = (self.peak.max(peak), self.sample_peak.max(sample_peak));
        if sample_peak > 1.0 {
            self.overs += overs(&window[REACH..][..valid]);
        }
        count(self, valid);
        self.samples += valid as u64;
    }

    pub fn on(&self) -> Option<On> {
        self.gate.on()
    }

    pub fn overs(&self) -> u64 {
        self.overs
    }

    pub fn peak_power(&self) -> f64 {
        self.peak.into()
    }

    pub fn per_sample(&self, on: On) -> Ccdf<'_> {
        Ccdf {
            histogram: &self.per_sample,
            count: on.samples as f64,
            mean_power: on.mean_power,
        }
    }

    /// Symbols whose peak is 10 dB under the mean are silence.
    pub fn per_symbol(&self, on: On) -> Ccdf<'_> {
        Ccdf {
            histogram: &self.per_symbol,
            count: self.per_symbol.count_above(on.mean_power / 10.0).round(),
            mean_power: on.mean_power,
        }
    }

    pub fn readings(&self) -> Value {
        let Some(on) = self.on().filter(|_| self.samples > 0) else {
            return json!({ "samples": self.samples });
        };
        let mut readings = json!({
            "samples": self.samples,
            "mean_dbfs": db(on.mean_power),
            "peak_dbfs": db(self.peak.into()),
            "papr_db": db(f64::from(self.peak) / on.mean_power),
            "sample_papr_db": db(f64::from(self.sample_peak) / on.mean_power),
            "duty_cycle": (on.samples as f64 / self.samples as f64).min(1.0),
            "overs": self.overs,
            "ccdf_per_sample": self.per_sample(on).points(),
        });
        if self.symbol_samples.is_some() {
            let ccdf = self.per_symbol(on);
            (readings["symbols"], readings["ccdf_per_symbol"]) =
                (json!(ccdf.count as u64), ccdf.points());
        }
        readings
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::{noise, shaped_noise};

    fn read(samples: &[C32], symbol: Option<usize>) -> Value {
        let mut meter = Meter::new(symbol);
        samples.chunks(777).for_each(|chunk| meter.push(chunk));
        meter.finish();
        meter.readings()
    }

    fn near(value: &Value, expected: f64, tolerance: f64) -> bool {
        (value.as_f64().unwrap() - expected).abs() <= tolerance
    }

    /// Gaussian noise of unit power that fills one part in `oversample` of its rate.
    fn narrow_noise(len: usize, oversample: usize) -> Vec<C32> {
        shaped_noise(8, len, |f| f64::from(f.abs() < 0.5 / oversample as f64))
    }

    #[test]
    fn overs_are_counted_as_plain_code_counts_them() {
        let samples = noise(3, 1005);
        assert_eq!(
            overs(&samples),
            samples
                .iter()
                .filter(|x| x.re.abs() > 1.0 || x.im.abs() > 1.0)
                .count() as u64
        );
    }

    #[test]
    fn a_peak_between_samples_is_found() {
        for len in [40, 1000, 4099] {
            let samples: Vec<C32> = (0..len)
                .map(|n| C32::from(if n % 4 < 2 { 1.0 } else { -1.0 }))
                .collect();
            let readings = read(&samples, None);
            assert!(
                near(&readings["papr_db"], 3.01, 0.03)
                    && near(&readings["sample_papr_db"], 0.0, 1e-6),
                "{readings}"
            );
        }
    }

    #[test]
    fn a_constant_has_no_peak_however_short() {
        for len in [1, 2, 3, 33, 256, 270, 600] {
            let readings = read(&vec![C32::new(0.3, 0.4); len], None);
            assert!(
                near(&readings["papr_db"], 0.0, 0.03)
                    && readings["samples"] == len
                    && readings["duty_cycle"] == 1.0,
                "{readings}"
            );
        }
    }

    #[test]
    fn silence_or_faint_noise_around_a_burst_changes_only_the_duty_cycle() {
        let burst = narrow_noise(2000, 2);
        let alone = read(&burst, None)["papr_db"].as_f64().unwrap();
        for (amplitude, lead) in [
            (0.0, 9000),
            (0.0, 17),
            (0.001, 9013),
            (0.03, 9031),
            (0.1, 9000),
        ] {
            let mut samples: Vec<C32> = noise(1, 20_000).iter().map(|x| x * amplitude).collect();
            samples[lead..lead + 2000].copy_from_slice(&burst);
            let readings = read(&samples, None);
            assert!(
                near(&readings["papr_db"], alone, 0.06)
                    && near(&readings["duty_cycle"], 0.1, 0.002),
                "{amplitude}: {readings}"
            );
        }
    }

    #[test]
    fn gaussian_noise_is_on_throughout_and_follows_its_ccdf() {
        for oversample in [2, 64] {
            let readings = read(&narrow_noise(1 << 20, oversample), None);
            assert!(
                near(&readings["duty_cycle"], 1.0, 0.003) && near(&readings["mean_dbfs"], 0.0, 0.1),
                "{readings}"
            );
            assert!(near(
                &readings["ccdf_per_sample"][1]["papr_db"],
                db(100f64.ln()),
                0.15
            ));
        }
    }

    #[test]
    fn symbols_of_different_power_show_in_both_ccdfs() {
        // Slow tones, one symbol in five at four times the power of the rest: the mean is 1.6.
        let level = |n: usize| {
            if (n / 4000).is_multiple_of(5) {
                2.0
            } else {
                1.0
            }
        };
        let smooth = |n: usize| (n..n + 40).map(level).sum::<f32>() / 40.0;
        let readings = read(
            &(0..400_000)
                .map(|n| C32::from(smooth(n)))
                .collect::<Vec<_>>(),
            Some(4000),
        );
        assert_eq!(readings["symbols"], 100);
        assert!(
            near(
                &readings["ccdf_per_symbol"][0]["papr_db"],
                db(4.0 / 1.6),
                0.05
            ),
            "{readings}"
        );
        assert!(near(
            &readings["ccdf_per_sample"][0]["papr_db"],
            db(4.0 / 1.6),
            0.05
        ));
    }
}
