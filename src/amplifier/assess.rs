//! Judges an amplifier's output against limits on ACLR and EVM, and finds the hardest drive within them.

use super::device::Device;
use super::transfer::Transfer;
use crate::dsp::grid::Transform;
use crate::dsp::{C32, C64, append, widen};
use crate::signal::spectrum::{BINS, Band, Spectrum};
use crate::units::{amplitude, db};

/// The equaliser has one gain for each of this many parts of the channel.
const EQUALISER_PARTS: usize = 96;
/// Each of those gains is taken from at least this many independent values, so that it cannot fit the distortion.
const VALUES_FOR_A_GAIN: usize = 256;
/// The search for the gain goes down in these steps until the limits hold, and then closes in to this.
const COARSE_STEP_DB: f64 = 1.5;
const RESOLUTION_DB: f64 = 0.012;

#[derive(Debug, Clone, Copy)]
pub struct Limits {
    pub aclr_db: f64,
    pub evm_percent: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Quality {
    /// The power of the wanted signal at the output, over that of the reference.
    pub gain_db: f64,
    pub aclr_db: f64,
    pub evm_percent: f64,
}

impl Quality {
    pub fn meets(&self, limits: Limits) -> bool {
        self.aclr_db >= limits.aclr_db && self.evm_percent <= limits.evm_percent
    }
}

/// How an output is judged.
#[derive(Debug, Clone, Copy, Default)]
pub struct Rules {
    /// The receiver undoes the amplifier's linear response.
    pub equalised: bool,
    /// See [`Device::doubt`] and [`Device::model_error`].
    pub doubt: f64,
    pub model_error: f64,
}

impl Rules {
    /// For an amplifier with nothing but a limiter before it.
    pub fn plain(device: &Device) -> Self {
        Self {
            equalised: device.has_memory(),
            doubt: 0.0,
            model_error: device.model_error(),
        }
    }

    pub fn predistorted(device: &Device) -> Self {
        Self {
            equalised: false,
            doubt: device.doubt(),
            model_error: device.model_error(),
        }
    }
}

/// Sums the spectra of three streams that stand sample for sample: the reference, the drive, and the output.
///
/// Hann windows that overlap by two thirds give every sample the same weight, so no clipped peak escapes.
pub struct Assessor {
    forward: Transform,
    window: Vec<f32>,
    pending: [Vec<C32>; 3],
    bins: [Vec<C32>; 3],
    powers: [Vec<f64>; 3],
    /// The output times the conjugate of the reference.
    cross: Vec<C64>,
    segments: usize,
}

impl Assessor {
    /// The streams must have at least `samples` samples.
    pub fn new(samples: usize) -> Self {
        let len = samples.clamp(3, BINS);
        let hann = |n: usize| {
            (std::f32::consts::PI * (n as f32 + 0.5) / len as f32)
                .sin()
                .powi(2)
        };
        Self {
            forward: Transform::forward(BINS),
            window: (0..len).map(hann).collect(),
            pending: Default::default(),
            bins: std::array::from_fn(|_| vec![C32::ZERO; BINS]),
            powers: std::array::from_fn(|_| vec![0.0; BINS]),
            cross: vec![C64::ZERO; BINS],
            segments: 0,
        }
    }

    /// Takes the next samples of each stream, which need not be as many.
    pub fn push(&mut self, streams: [&[C32]; 3]) {
        for (pending, samples) in self.pending.iter_mut().zip(streams) {
            append(pending, samples);
        }
        let ready = self.pending.iter().map(Vec::len).min().unwrap_or(0);
        let mut start = 0;
        while start + self.window.len() <= ready {
            self.add_segment(start);
            start += self.window.len() / 3;
        }
        for pending in &mut self.pending {
            pending.drain(..start);
        }
    }

    fn add_segment(&mut self, start: usize) {
        for ((bins, pending), powers) in self
            .bins
            .iter_mut()
            .zip(&self.pending)
            .zip(&mut self.powers)
        {
            for ((bin, x), weight) in bins.iter_mut().zip(&pending[start..]).zip(&self.window) {
                *bin = x * weight;
            }
            bins[self.window.len()..].fill(C32::ZERO);
            self.forward.in_place(bins);
            for (sum, &bin) in powers.iter_mut().zip(bins.iter()) {
                *sum += widen(bin).norm_sqr();
            }
        }
        let [reference, _, output] = &self.bins;
        for ((sum, &x), &y) in self.cross.iter_mut().zip(reference).zip(output) {
            *sum += widen(y) * widen(x).conj();
        }
        self.segments += 1;
    }

    /// The spectrum of the reference (0), the drive (1) or the output (2).
    pub fn spectrum(&self, stream: usize) -> Spectrum {
        let total: f64 = self.powers[stream].iter().sum();
        let mut shares: Vec<f64> = self.powers[stream].iter().map(|sum| sum / total).collect();
        shares.rotate_left(BINS / 2);
        Spectrum(shares)
    }

    /// Not a number if the rate shows neither neighbour.
    fn aclr_db(&self, channel: Band, doubt: f64) -> f64 {
        let (drive, mut output) = (self.spectrum(1), self.spectrum(2));
        for (share, of_drive) in output.0.iter_mut().zip(drive.0) {
            *share += doubt * of_drive;
        }
        output
            .aclr_db(channel)
            .map_or(f64::NAN, |(aclr_db, _)| aclr_db)
    }

    /// In one band: the reference's power, the output's, their product, and the power of the wanted signal in the output.
    fn sums(&self, band: Band, rules: Rules) -> (f64, f64, C64, f64) {
        let bin = |frequency: f64| (frequency * BINS as f64).round() as i64;
        let bins: Vec<usize> = (bin(band.low)..=bin(band.high))
            .map(|k| k.rem_euclid(BINS as i64) as usize)
            .collect();
        let samples = self.segments * self.window.len() / 3;
        let parts = match rules.equalised {
            true => ((samples as f64 * band.width()) as usize / VALUES_FOR_A_GAIN)
                .clamp(1, EQUALISER_PARTS),
            false => 1,
        };
        let sum = |stream: usize, bins: &[usize]| {
            bins.iter().map(|&k| self.powers[stream][k]).sum::<f64>()
        };
        let cross = |bins: &[usize]| bins.iter().map(|&k| self.cross[k]).sum::<C64>();
        let wanted_in =
            |bins: &[usize]| cross(bins).norm_sqr() / sum(0, bins).max(f64::MIN_POSITIVE);
        let wanted = bins.chunks(bins.len().div_ceil(parts)).map(wanted_in).sum();
        (sum(0, &bins), sum(2, &bins), cross(&bins), wanted)
    }

    /// The EVM is the worst of the channel's and each carrier's. Without an equaliser, all have the channel's gain.
    pub fn quality(&self, channel: Band, carriers: &[Band], rules: Rules) -> Quality {
        let (reference, output, cross, wanted) = self.sums(channel, rules);
        let gain = cross / reference;
        let error_in = |&carrier: &Band| match self.sums(carrier, rules) {
            (_, output, _, wanted) if rules.equalised => output / wanted - 1.0,
            (reference, output, cross, _) => {
                (output - 2.0 * (cross * gain.conj()).re) / (gain.norm_sqr() * reference) + 1.0
            }
        };
        let errors = carriers.iter().map(error_in);
        let error = errors.fold((output / wanted - 1.0).max(0.0), f64::max);
        Quality {
            gain_db: db(wanted / reference),
            aclr_db: self.aclr_db(channel, rules.doubt),
            evm_percent: 100.0 * (error + rules.model_error).sqrt(),
        }
    }

    /// For three whole signals of one length.
    pub fn of(streams: [&[C32]; 3]) -> Self {
        let len = streams[0].len();
        let mut assessor = Self::new(len);
        for start in (0..len).step_by(4 * BINS) {
            assessor.push(streams.map(|samples| &samples[start..len.min(start + 4 * BINS)]));
        }
        assessor
    }
}

/// An amplifier, what stands before it, and how its output is judged.
pub struct Bench<'a> {
    pub device: &'a Device,
    pub before: Transfer,
    pub rules: Rules,
    pub channel: Band,
    pub carriers: &'a [Band],
    pub limits: Limits,
}

impl Bench<'_> {
    pub fn trial(&self, reference: &[C32], signal: &[C32], gain_db: f64) -> Quality {
        self.judge(&self.assess(reference, signal, gain_db), self.rules)
    }

    pub fn judge(&self, assessor: &Assessor, rules: Rules) -> Quality {
        assessor.quality(self.channel, self.carriers, rules)
    }

    pub fn assess(&self, reference: &[C32], signal: &[C32], gain_db: f64) -> Assessor {
        let gain = amplitude(gain_db);
        let scaled: Vec<C32> = signal.iter().map(|x| x * gain).collect();
        let drive = self.before.clone().run(&scaled);
        let output = self.device.transfer().run(&drive);
        Assessor::of([reference, &drive, &output])
    }

    /// The highest gain from `highest_db` down to `lowest_db` at which the limits hold.
    pub fn hardest(
        &self,
        reference: &[C32],
        signal: &[C32],
        highest_db: f64,
        lowest_db: f64,
    ) -> Option<(f64, Quality)> {
        let passing = |gain_db: f64| {
            let quality = self.trial(reference, signal, gain_db);
            quality.meets(self.limits).then_some((gain_db, quality))
        };
        let steps = (0..).map(|step| highest_db - COARSE_STEP_DB * f64::from(step));
        let mut best = steps
            .take_while(|gain_db| gain_db + COARSE_STEP_DB > lowest_db)
            .find_map(passing)?;
        let mut failing_db = (best.0 + COARSE_STEP_DB).min(highest_db);
        while failing_db - best.0 > RESOLUTION_DB {
            let middle_db = (failing_db + best.0) / 2.0;
            match passing(middle_db) {
                Some(harder) => best = harder,
                None => failing_db = middle_db,
            }
        }
        Some(best)
    }
}
