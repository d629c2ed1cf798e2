//! The PAPR meter.

use std::sync::Arc;

use super::monitor::Stop;
use super::prelude::*;
use crate::dsp::envelope::energy;
use crate::dsp::grid::Grid;
use crate::measure::detail::Detail;
use crate::measure::histogram::Histogram;
use crate::measure::meter::{Ccdf, Meter};
use crate::measure::spectrum::{Band, Spectrum};
use crate::measure::{CROWDED, TOO_CROWDED, bands};
use crate::reduce::bank::{Bank, symbols_per_job};
use crate::reduce::blind::{BANDWIDTH, bandwidth};
use crate::units::db;

pub const METER: Kind = Kind {
    name: "meter",
    summary: "Measures true peak, mean and CCDF",
    params: &[
        Param::new(
            "symbol",
            Domain::Int(1, 1 << 28),
            "symbol length for the per-symbol CCDF; unset, the layout's",
        )
        .unit("samples"),
        Param::new(
            "interval",
            Domain::Int(1024, 1 << 40),
            "samples between messages",
        )
        .unit("samples")
        .default("1048576"),
        Param::new(
            "spectrum",
            Domain::Flag,
            "also measure the spectrum, occupied bandwidth and ACLR",
        )
        .default("false"),
        Param::new(
            "spectrum-stride",
            Domain::Int(1, 1024),
            "after 1048576 samples, the spectrum takes one stretch in this many",
        )
        .default("1"),
        Param {
            doc: "the channel's width for ACLR, or up to 1 as a share of the rate; unset, the signal's and a tenth",
            ..BANDWIDTH
        },
    ],
    ports: SAMPLES,
    add: PaprMeter::add,
};

pub const SYMBOL_METER: Kind = Kind {
    name: "symbol-meter",
    summary: "Measures each symbol's peak alone, by an 8x IFFT, as the papers do",
    params: &[],
    ports: &[(Some(Port::Carriers), Some(Port::Carriers))],
    add: SymbolMeter::add,
};

block! {
    /// Measures the true peak (between samples too), the mean while the signal is on, and the CCDF per sample
    /// and per symbol, in constant memory.
    ///
    /// # Stream inputs
    /// `input`: samples.
    ///
    /// # Stream outputs
    /// `output`: the same, with their tags.
    ///
    /// # Message outputs
    /// `readings`: a map of the readings since the start, about every `interval` samples and at the end.
    ///
    /// # Settings
    /// `symbol`: samples in a symbol, for the per-symbol CCDF. `interval`: at least 1024 samples (1048576).
    /// `spectrum` (false) adds the spectral readings, with `bandwidth` the channel as a share of the rate. After 2²⁰
    /// samples they come from one stretch in `spectrum-stride` (1).
    ///
    /// # Readings
    /// `samples`, and once there is a signal: `mean_dbfs`, `peak_dbfs`, `papr_db`, `sample_papr_db` (on the
    /// samples alone), `duty_cycle`, `overs` (I or Q beyond 1) and `ccdf_per_sample`. With `symbol`, also
    /// `symbols` and `ccdf_per_symbol`. A CCDF is a list of `probability`, `papr_db` and `peak_dbfs`.
    /// With `spectrum`, `occupied_bandwidth` (99% of the power), `centre` and `channel` in cycles a sample, `aclr_db`,
    /// and `aclr_coverage`: the part of the adjacent channel that the sample rate shows.
    ///
    /// # Usage
    /// ```
    /// let meter = lowcrest::blocks::PaprMeter::new("symbol=80")?;
    /// let monitor = meter.monitor();
    /// // ... connect the meter and run the flowgraph ...
    /// println!("{:?}", monitor.reading("papr_db"));
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    PaprMeter: C32 => C32, METER, Metering::plan, new(settings: &str) (METER.settings(&[], settings)?, Context::default())
}

pub struct Metering {
    pub meter: Meter,
    pub detail: Option<Detail>,
    pub rate_hz: Option<f64>,
    bandwidth: Option<f64>,
    interval: usize,
    since_message: usize,
    crowded: bool,
    /// Beside or before the block that ends a timed run, a meter leaves out the samples that will not be used.
    end: Option<Stop>,
    seen: u64,
}

impl Metering {
    fn plan(settings: &Settings, context: &mut Context) -> Result<Self> {
        let rate_hz = context.info.rate_hz;
        Ok(Self {
            meter: Meter::new(settings.maybe_int("symbol").or(context.symbol_samples)),
            detail: (settings.flag("spectrum") || context.plots)
                .then(|| Detail::new(settings.int("spectrum-stride") as u64, context.plots)),
            rate_hz,
            bandwidth: bandwidth(settings, rate_hz)?,
            interval: settings.int("interval"),
            since_message: 0,
            crowded: context.crowded,
            end: (!context.timed).then(|| context.stop.clone()),
            seen: 0,
        })
    }

    /// The spectrum, and the channel in it.
    pub fn spectrum(&self) -> Option<(Spectrum, Band)> {
        let spectrum = self.detail.as_ref()?.welch.spectrum()?;
        let channel = bands::channel(&spectrum, self.meter.on()?.samples, self.bandwidth);
        Some((spectrum, channel))
    }
}

impl Control for Metering {
    fn readings(&self) -> Value {
        let mut readings = self.meter.readings();
        if let Some((spectrum, channel)) = self.spectrum() {
            let (occupied, aclr) = (spectrum.occupied(), spectrum.aclr_db(channel));
            for (key, value) in [
                ("occupied_bandwidth", occupied.width()),
                ("centre", occupied.centre()),
                ("channel", channel.width()),
            ] {
                readings[key] = json!(value);
                readings[format!("{key}_hz")] = json!(self.rate_hz.map(|rate| rate * value));
            }
            (readings["aclr_db"], readings["aclr_coverage"]) = (
                json!(aclr.map(|aclr| aclr.0)),
                json!(aclr.map(|aclr| aclr.1.min(1.0))),
            );
        }
        self.rate_hz
            .iter()
            .for_each(|rate| readings["rate_hz"] = json!(rate));
        let crowded = self.crowded
            || readings["occupied_bandwidth"]
                .as_f64()
                .is_some_and(|share| share > CROWDED);
        with_warnings(readings, crowded.then(|| TOO_CROWDED.into()))
    }
}

impl OneForOne<C32, C32> for Metering {
    fn fill(&mut self, input: &[C32], out: &mut [C32]) -> Result<()> {
        let left = self
            .end
            .as_ref()
            .and_then(Stop::samples)
            .map_or(u64::MAX, |most| most.saturating_sub(self.seen));
        let used = &input[..left.min(input.len() as u64) as usize];
        self.meter.push(used);
        self.detail.iter_mut().for_each(|detail| detail.push(used));
        self.seen += used.len() as u64;
        self.since_message += input.len();
        out.copy_from_slice(input);
        Ok(())
    }
}

impl Stage<C32, C32> for Metering {
    fn appetite(&mut self) -> std::result::Result<usize, std::time::Duration> {
        Ok(self.interval - self.since_message)
    }

    fn process(&mut self, input: &[C32], out: &mut Vec<C32>) -> Result<()> {
        self.fill_more(input, out)
    }

    fn one_for_one(&mut self) -> Option<&mut dyn OneForOne<C32, C32>> {
        Some(self)
    }

    fn finish(&mut self, _: &[C32], _: &mut Vec<C32>) -> Result<()> {
        self.meter.finish();
        self.detail.iter_mut().for_each(Detail::finish);
        Ok(())
    }

    fn readings_due(&mut self) -> bool {
        let due = self.since_message == self.interval;
        self.since_message %= self.interval;
        due
    }
}

block! {
    /// Measures each symbol by itself, from its own 8x zero-padded IFFT, as published tables do. That leaves out
    /// the peaks that grow at symbol edges and in filters, which [`PaprMeter`] sees.
    ///
    /// # Stream inputs
    /// `input`: carriers.
    ///
    /// # Stream outputs
    /// `output`: the same, with their tags.
    ///
    /// # Readings
    /// `symbols`, `mean_dbfs` and `ccdf_per_symbol`, at the scale of a [`Modulator`](super::Modulator)'s output.
    SymbolMeter: C32 => C32, SYMBOL_METER, SymbolMetering::plan, new(layout: &Layout) (Settings::new(&[]), Context::with_layout(layout, Port::Carriers))
}

struct SymbolMetering {
    layout: Arc<Layout>,
    grids: Bank<Grid>,
    batch: Vec<f32>,
    peaks: Histogram,
    powers: Histogram,
    energy: f64,
}

impl SymbolMetering {
    fn plan(_: &Settings, context: &mut Context) -> Result<Self> {
        let layout = context.layout()?;
        let grids = Bank::new(|| Result::Ok(Grid::new(layout.fft, 8)))?;
        Ok(Self {
            layout,
            grids,
            batch: Vec::new(),
            peaks: Histogram::default(),
            powers: Histogram::default(),
            energy: 0.0,
        })
    }
}

impl Control for SymbolMetering {
    fn readings(&self) -> Value {
        // Symbols 15 dB under the strongest are silence.
        let count = self
            .powers
            .count_above((self.powers.exceeded_by(0.0) / 30.0).max(1e-36))
            .round();
        let ccdf = Ccdf {
            histogram: &self.peaks,
            count,
            mean_power: self.energy / count,
        };
        json!({ "symbols": count as u64, "mean_dbfs": db(ccdf.mean_power), "ccdf_per_symbol": ccdf.points() })
    }
}

impl OneForOne<C32, C32> for SymbolMetering {
    fn fill(&mut self, input: &[C32], out: &mut [C32]) -> Result<()> {
        let (fft, group, scale) = (
            self.layout.fft,
            symbols_per_job(self.layout.fft),
            self.layout.symbol_power().recip(),
        );
        self.batch.resize(input.len() / fft, 0.0);
        self.grids.run(
            input.chunks(fft * group).zip(self.batch.chunks_mut(group)),
            |grid, (symbols, peaks)| {
                symbols
                    .chunks(fft)
                    .zip(peaks)
                    .for_each(|(symbol, peak)| *peak = grid.peak(symbol) * scale);
            },
        );
        for (symbol, &peak) in input.chunks(fft).zip(&self.batch) {
            let power = energy(symbol) * f64::from(scale);
            self.peaks.add(peak);
            self.powers.add(power as f32);
            self.energy += power;
        }
        out.copy_from_slice(input);
        Ok(())
    }
}

impl Stage<C32, C32> for SymbolMetering {
    fn frame(&self) -> usize {
        self.layout.fft
    }

    fn process(&mut self, input: &[C32], out: &mut Vec<C32>) -> Result<()> {
        self.fill_more(input, out)
    }

    fn one_for_one(&mut self) -> Option<&mut dyn OneForOne<C32, C32>> {
        Some(self)
    }

    fn finish(&mut self, rest: &[C32], out: &mut Vec<C32>) -> Result<()> {
        out.extend_from_slice(rest);
        Ok(())
    }
}
