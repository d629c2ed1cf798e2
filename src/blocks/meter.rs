//! The PAPR meter.

use super::host::stop::Stop;
use super::prelude::*;
use crate::dsp::{append, check_finite};
use crate::job::control::{Demand, View};
use crate::job::converter::Converter;
use crate::job::options::RATE;
use crate::job::stages::meter::build;
use crate::measure::meter::{CHANNEL, SPECTRUM, STRIDE, SYMBOL};
use crate::measure::symbols::SymbolPeakMeter;
use crate::measure::{Meter, MeterOptions};
use crate::signal::gate::GATE;
use crate::signal::loops::LOOP;
use crate::stage::copy_whole;

const INTERVAL: Key<usize> = key::int("interval", 1024, 1 << 40, "samples between messages")
    .unit("samples")
    .default(1 << 20);

pub const METER: Signature = Signature {
    name: "meter",
    summary: "Measures true peak, mean and CCDF",
    params: &[
        SYMBOL.param,
        INTERVAL.param,
        SPECTRUM.param,
        STRIDE.param,
        CHANNEL.param,
        GATE.param,
        LOOP.param,
        RATE.param,
    ],
    ports: SAMPLES,
    role: Role::Meter,
};

pub const SYMBOL_METER: Signature = Signature {
    name: "symbol-meter",
    summary: "Measures each symbol's peak alone, by an 8x IFFT, as the papers do",
    params: &[],
    ports: &[(Some(Port::Carriers), Some(Port::Carriers))],
    role: Role::SymbolMeter,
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
    /// samples they come from one stretch in `spectrum-stride` (1). `gate` (`auto`) leaves silence out of the mean,
    /// or with `off` counts it. With `loop` (false), the end runs on into the start. `rate` gives figures in Hz.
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
    /// println!("{:?}", monitor.measurement());
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    PaprMeter: C32 => C32, signature: METER, plan: plan;

    /// Makes the block from `key=value,...`. Refuses settings that are out of range.
    pub fn new(settings: &str) -> Result<Self> {
        Self::build(METER.parse(settings)?, StreamFacts::default())
    }

    /// Makes the block from typed options. Refuses any that are out of range.
    pub fn with_options(options: &MeterOptions) -> Result<Self> {
        Self::build(
            options.write(METER.defaults())?,
            StreamFacts::default().at_rate(options.rate_hz),
        )
    }
}

struct Metering {
    meter: Meter,
    interval: usize,
    since_message: usize,
    /// Beside or before the block that ends a timed run, a meter leaves out the samples that will not be used.
    end: Option<Stop>,
    converter: Option<Converter>,
}

fn plan(settings: &Settings, stream: &mut StreamFacts, run: &RunOptions) -> Result<Metering> {
    stream.info.rate_hz = settings.get(&RATE).or(stream.info.rate_hz);
    Ok(Metering {
        converter: stream
            .conversion
            .map(|conversion| Converter::new(conversion, stream)),
        meter: build(&MeterOptions::read(settings), stream, run.plots)?,
        // A flowgraph that is built from a file or a command has no block that takes messages.
        interval: if run.supervised {
            usize::MAX
        } else {
            settings.get(&INTERVAL)
        },
        since_message: 0,
        end: (!stream.timed).then(|| run.stop.clone()),
    })
}

impl Metering {
    fn measure(&mut self, samples: &[C32]) -> Result<()> {
        let most = self
            .end
            .as_ref()
            .and_then(Stop::samples)
            .unwrap_or(u64::MAX);
        let used = most
            .saturating_sub(self.meter.taken())
            .min(samples.len() as u64);
        self.since_message += samples.len();
        self.push(&samples[..used as usize], false)
    }

    fn push(&mut self, samples: &[C32], end: bool) -> Result<()> {
        let Some(converter) = &mut self.converter else {
            return self.meter.push(samples);
        };
        check_finite(samples, self.meter.taken())?;
        self.meter.push(converter.convert(samples, end)?)
    }
}

impl Control for Metering {
    fn effect(&self) -> Effect {
        Effect::Keeps
    }

    fn changes_samples(&self) -> bool {
        false
    }

    fn readings(&self) -> Readings {
        let mut readings = Control::readings(&self.meter);
        if let (Readings::Meter(measurement), Some(converter)) = (&mut readings, &self.converter) {
            measurement.total_error = converter.total_error();
        }
        readings
    }

    fn view(&self) -> View<'_> {
        View::Meter(&self.meter)
    }

    fn demand(&mut self) -> Demand {
        Demand::UpTo(self.interval - self.since_message)
    }

    fn readings_due(&mut self) -> bool {
        let due = self.since_message == self.interval;
        self.since_message %= self.interval;
        due
    }
}

impl Stage for Metering {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        append(output, input);
        self.measure(input)
    }

    fn flush(&mut self, output: &mut Vec<C32>) -> Result<()> {
        self.push(&[], true)?;
        self.meter.flush(output)
    }

    fn end_burst(&mut self, output: &mut Vec<C32>) -> Result<()> {
        self.push(&[], true)?;
        self.meter.end_burst(output)
    }

    fn pass_silence(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        self.meter.is_silent = true;
        self.process(input, output)
    }

    fn process_into(&mut self, input: &[C32], output: &mut [C32]) -> Result<usize> {
        let count = copy_whole(input, output, 1).len();
        self.measure(&input[..count])?;
        Ok(count)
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
    SymbolMeter: C32 => C32, signature: SYMBOL_METER, plan: plan_symbols;

    /// Makes the block.
    pub fn new(layout: &Layout) -> Result<Self> {
        Self::build(
            SYMBOL_METER.defaults(),
            StreamFacts::with_layout(layout, Port::Carriers),
        )
    }
}

fn plan_symbols(_: &Settings, stream: &mut StreamFacts, _: &RunOptions) -> Result<SymbolPeakMeter> {
    SymbolPeakMeter::new(&*stream.layout()?)
}

impl Control for SymbolPeakMeter {
    fn effect(&self) -> Effect {
        Effect::Keeps
    }

    fn changes_samples(&self) -> bool {
        false
    }

    fn readings(&self) -> Readings {
        Readings::SymbolPeaks(self.readings())
    }
}
