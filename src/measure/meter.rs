//! The meter as a streaming stage: peaks and, if they are wanted, the spectrum and plots.

use super::detail::Detail;
use super::doubts;
use super::peaks::PeakMeter;
use super::readings::{Measurement, SpectrumReadings};
use crate::dsp::{C32, append, check_finite};
use crate::error::Result;
use crate::notice::warnings;
use crate::settings::{Key, Param, Settings, declare_options, key};
use crate::signal::gate::bursts::SHORTEST_JUDGED;
use crate::signal::gate::{GATE, Gate, Gating};
use crate::signal::loops::LOOP;
use crate::signal::occupancy::{BANDWIDTH, Occupancy, share_of_rate};
use crate::signal::spectrum::{Band, Spectrum};
use crate::stage::{Stage, copy_whole};
use crate::units::db;

pub const SYMBOL: Key<Option<usize>> = key::int(
    "symbol",
    1,
    1 << 28,
    "symbol length for the per-symbol CCDF; unset, the layout's",
)
.unit("samples");
pub const SPECTRUM: Key<bool> = key::flag(
    "spectrum",
    false,
    "also measure the spectrum, occupied bandwidth and ACLR",
);
pub const STRIDE: Key<usize> = key::int(
    "spectrum-stride",
    1,
    1024,
    "after 1048576 samples, the spectrum takes one stretch in this many",
)
.default(1);
pub const CHANNEL: Key<Option<f64>> = BANDWIDTH.doc("the channel's width for ACLR, or up to 1 as a share of the rate; unset, the signal's and a tenth");

pub const PARAMS: &[Param] = MeterOptions::KEYS;

declare_options! {
    /// What to measure.
    #[derive(PartialEq)]
    pub struct MeterOptions {
        /// The length of a symbol, for a CCDF per symbol. The first starts at the first sample.
        pub symbol_samples: Option<usize> = SYMBOL,
        /// Makes a [`Meter`] measure the spectrum too.
        pub spectrum: bool = SPECTRUM,
        /// After 2²⁰ samples, the spectrum takes one stretch in this many, to save time. The default is 1.
        pub spectrum_stride: usize = STRIDE,
        /// The channel's width for the ACLR: in Hz, or up to 1 as a share of the rate. Unset, the signal's and a tenth.
        pub bandwidth: Option<f64> = CHANNEL,
        /// The sample rate, for figures in Hz.
        pub rate_hz: Option<f64>,
        /// Whether silence is left out of the mean.
        pub gate: Gating = GATE,
        /// The samples are one period of a signal that repeats, so the seam is measured too.
        pub looped: bool = LOOP,
    }
}

/// A [`Stage`] that passes samples on unchanged, and measures them in constant memory.
///
/// The last few hundred samples count only once it has been flushed, or their burst has ended.
///
/// ```
/// use lowcrest::measure::{Meter, MeterOptions};
/// use lowcrest::{Complex32, Stage};
///
/// let mut meter = Meter::new(&MeterOptions::default())?;
/// meter.process_all(&[Complex32::new(0.1, 0.0); 1000])?;
/// let readings = meter.readings().expect("there was a signal");
/// assert!((readings.mean_dbfs + 20.0).abs() < 1e-4);
/// # Ok::<(), lowcrest::Error>(())
/// ```
pub struct Meter {
    pub(crate) peaks: PeakMeter,
    pub(crate) detail: Option<Detail>,
    pub(crate) rate_hz: Option<f64>,
    /// The signal is known to fill nearly all of its rate, whatever the spectrum shows.
    pub(crate) undersampled: bool,
    channel_width: Option<f64>,
    gating: Gating,
    taken: u64,
    bursts: Option<Bursts>,
    /// The present samples lie between two bursts.
    pub(crate) is_silent: bool,
}

/// What is known once a burst has ended.
struct Bursts {
    count: u64,
    /// The highest peak power of all, and the highest PAPR of any that is long enough to judge.
    peak_power: f64,
    papr_db: Option<f64>,
    /// Of the present one.
    gate: Gate,
}

impl Meter {
    /// Refuses options that are out of range.
    pub fn new(options: &MeterOptions) -> Result<Self> {
        Self::with_plots(options, false)
    }

    /// With `plots`, it also keeps what plots need.
    pub(crate) fn with_plots(options: &MeterOptions, plots: bool) -> Result<Self> {
        options.write(Settings::new(PARAMS))?;
        Ok(Self {
            peaks: PeakMeter::new(options.symbol_samples, options.gate, options.looped),
            detail: (options.spectrum || plots)
                .then(|| Detail::new(options.spectrum_stride as u64, plots, options.looped)),
            rate_hz: options.rate_hz,
            undersampled: false,
            channel_width: share_of_rate(options.bandwidth, options.rate_hz)?,
            taken: 0,
            bursts: None,
            is_silent: false,
            gating: options.gate,
        })
    }

    /// Measures samples without passing them on. A NaN or an infinity is an error.
    pub fn push(&mut self, samples: &[C32]) -> Result<()> {
        check_finite(samples, self.taken)?;
        self.taken += samples.len() as u64;
        self.peaks.push(samples);
        if let Some(bursts) = self.bursts.as_mut().filter(|_| !self.is_silent) {
            bursts.gate.push(samples);
        }
        if let Some(detail) = &mut self.detail {
            detail.push(samples);
        }
        Ok(())
    }

    /// The samples that it has been given.
    pub(crate) fn taken(&self) -> u64 {
        self.taken
    }

    pub(crate) fn finish(&mut self) {
        self.peaks.finish();
        if let Some(detail) = &mut self.detail {
            detail.finish();
        }
    }

    /// The spectrum, and the channel in it.
    pub(crate) fn spectrum(&self) -> Option<(Spectrum, Band)> {
        let welch = &self.detail.as_ref()?.welch;
        let spectrum = welch.spectrum()?;
        let channel = Occupancy::of(&spectrum, self.peaks.on()?.samples, welch.samples())
            .channel(&spectrum, self.channel_width);
        Some((spectrum, channel))
    }

    /// The figures so far. `None` while there have been only zeros.
    pub fn readings(&self) -> Option<Measurement> {
        let peaks = &self.peaks;
        let on = peaks.on().filter(|_| peaks.samples() > 0)?;
        let per_symbol = peaks.per_symbol(on);
        let is_guess = self.channel_width.is_none();
        let spectrum = self.spectrum().map(|(spectrum, channel)| {
            SpectrumReadings::new(spectrum, channel, is_guess, self.rate_hz)
        });
        let occupied = spectrum
            .as_ref()
            .map_or(0.0, |spectrum| spectrum.occupied_bandwidth);
        let undersampled = doubts::undersampled(if self.undersampled { 1.0 } else { occupied });
        let notices: Vec<_> = undersampled
            .into_iter()
            .chain(doubts::dc_offset(&on))
            .collect();
        let bursts = self.bursts.as_ref();
        let peak_power = peaks
            .peak_power()
            .max(bursts.map_or(0.0, |bursts| bursts.peak_power));
        Some(Measurement {
            samples: peaks.samples(),
            mean_dbfs: db(on.mean_power),
            peak_dbfs: db(peak_power),
            papr_db: db(peak_power / on.mean_power),
            bursts: bursts.map(|bursts| bursts.count),
            burst_papr_db: bursts.and_then(|bursts| bursts.papr_db),
            sample_papr_db: db(peaks.sample_peak_power() / on.mean_power),
            duty_cycle: (on.samples as f64 / peaks.samples() as f64).min(1.0),
            overs: peaks.overs(),
            dc_dbfs: (on.dc_power > 0.0).then(|| db(on.dc_power)),
            ccdf_per_sample: peaks.per_sample(on).points(),
            symbols: per_symbol.as_ref().map(|ccdf| ccdf.count as u64),
            ccdf_per_symbol: per_symbol.map(|ccdf| ccdf.points()),
            spectrum,
            rate_hz: self.rate_hz,
            evm: None,
            total_error: None,
            warnings: warnings(&notices),
            notices,
        })
    }
}

impl Stage for Meter {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        self.push(input)?;
        append(output, input);
        Ok(())
    }

    fn flush(&mut self, _: &mut Vec<C32>) -> Result<()> {
        self.finish();
        Ok(())
    }

    fn end_burst(&mut self, _: &mut Vec<C32>) -> Result<()> {
        self.peaks.end_burst();
        let peak_power = f64::from(self.peaks.take_peak_power());
        let old = self.bursts.take();
        let on = old
            .as_ref()
            .map_or_else(|| self.peaks.on(), |old| old.gate.on());
        let on = on.filter(|_| !self.is_silent);
        let judged = on.filter(|on| on.samples >= SHORTEST_JUDGED as u64);
        let papr_db = judged.map(|on| db(peak_power / on.mean_power));
        let (count, highest_peak, highest_db) = old.map_or((0, 0.0, None), |old| {
            (old.count, old.peak_power, old.papr_db)
        });
        self.bursts = Some(Bursts {
            count: count + u64::from(on.is_some()),
            peak_power: peak_power.max(highest_peak),
            papr_db: papr_db.into_iter().chain(highest_db).reduce(f64::max),
            gate: Gate::new(self.gating),
        });
        self.is_silent = false;
        Ok(())
    }

    fn pass_silence(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        self.is_silent = true;
        self.process(input, output)
    }

    fn process_into(&mut self, input: &[C32], output: &mut [C32]) -> Result<usize> {
        let count = copy_whole(input, output, 1).len();
        self.push(&input[..count])?;
        Ok(count)
    }
}
