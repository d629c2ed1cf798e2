//! Runs a symbol method along a stream, on all cores.

use crate::notice::{Notice, notice, warnings};
use serde::Serialize;

use super::aligned::{Aligned, MeanPower};
use super::bank::{Bank, symbols_per_job};
use super::guarded::GuardedMethod;
use super::method::Method;
use super::symbol_method::{Family, SymbolInfo};
use crate::dsp::envelope::energy;
use crate::dsp::{C32, append, appended, check_finite};
use crate::error::{Result, usage};
use crate::ofdm::Layout;
use crate::stage::{Stage, SymbolBuffer, copy_whole};
use crate::units::db;

/// The form in which a stream holds its symbols.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SymbolForm {
    /// Each symbol's FFT bins, from the lowest frequency up.
    #[default]
    Carriers,
    /// Samples with their prefixes. The first symbol starts at the first sample. Only methods that leave the receiver
    /// unchanged work on these.
    Samples,
}

/// What a [`SymbolReducer`] must know of its stream, beyond the layout.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct SymbolOptions {
    /// The form of input and output.
    pub form: SymbolForm,
    /// The mean power of a data carrier, or of a sample. Unset, it is 1 for carriers, and a running mean for samples.
    pub mean_power: Option<f64>,
    /// Reserved tones that move, in place of the layout's. Symbol n has set n, and the cycle repeats. Carriers are
    /// numbered from `-fft/2`.
    pub tone_cycle: Vec<Vec<i64>>,
}

/// What a [`SymbolReducer`] has done.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SymbolReadings {
    /// The method, with its settings.
    pub method: String,
    /// The symbols so far.
    pub symbols: u64,
    /// Those that the present method left alone, since they were not what it needs.
    pub skipped_symbols: u64,
    /// The peak that the method aims for, over the mean power before reduction, if it has one.
    pub threshold_db: Option<f64>,
    /// What the user should know, in words.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// The same, with codes and figures.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notices: Vec<Notice>,
}

enum Workers {
    Carriers(Bank<GuardedMethod>),
    Samples(Box<Aligned>),
}

impl Workers {
    fn new(method: &Method, layout: &Layout, form: SymbolForm) -> Result<Self> {
        let carrier_worker = || GuardedMethod::new(method, layout);
        Ok(match form {
            SymbolForm::Carriers => Self::Carriers(Bank::new(carrier_worker)?),
            SymbolForm::Samples => Self::Samples(Box::new(Aligned::new(method, layout)?)),
        })
    }

    /// One for each thread.
    fn methods(&self) -> Vec<&GuardedMethod> {
        match self {
            Self::Carriers(bank) => bank.workers().iter().collect(),
            Self::Samples(aligned) => aligned.methods().collect(),
        }
    }
}

/// Reduces whole symbols in place.
struct Engine {
    layout: Layout,
    form: SymbolForm,
    method: Method,
    workers: Workers,
    mean_power: MeanPower,
    bypass: bool,
    symbols: u64,
    /// The first symbol of the present burst.
    burst_start: u64,
}

impl Engine {
    fn reduce(&mut self, items: &mut [C32], symbol_len: usize) -> Result<()> {
        check_finite(items, self.symbols * symbol_len as u64)?;
        let first = self.symbols - self.burst_start;
        self.symbols += (items.len() / symbol_len) as u64;
        if self.bypass || self.method.family() == Family::None {
            return Ok(());
        }
        let bank = match &mut self.workers {
            Workers::Samples(aligned) => {
                return aligned.process(items, first, &mut self.mean_power);
            }
            Workers::Carriers(bank) => bank,
        };
        let layout = &self.layout;
        let carrier_power = self.mean_power.known.unwrap_or(1.0);
        let mean_power = carrier_power as f32 * layout.symbol_power();
        let group = symbols_per_job(layout.fft);
        bank.run(
            items.chunks_mut(layout.fft * group).enumerate(),
            |worker, (job, symbols)| {
                let indices = first + (job * group) as u64..;
                for (symbol, index) in symbols.chunks_exact_mut(layout.fft).zip(indices) {
                    if !layout.is_protected(index) {
                        worker.reduce(symbol, SymbolInfo { index, mean_power });
                    }
                }
            },
        );
        GuardedMethod::check(bank.workers())
    }
}

/// A [`Stage`] that lowers the peak of each OFDM symbol by any [`Method`].
///
/// Reserved tones that hold data are an error. A symbol that is not of the layout's constellation is left alone by the
/// methods that move points, and counted.
///
/// It uses all the threads of rayon's global pool, and gives the same bits on any number.
///
/// ```
/// use lowcrest::reduce::{SymbolOptions, SymbolReducer, ToneOptions};
/// use lowcrest::{Complex32, Method, Stage};
///
/// // One symbol of 16 carriers, whose reserved tones, the first and the last, are empty.
/// let mut symbol = [Complex32::ONE; 16];
/// symbol[0] = Complex32::ZERO;
/// symbol[15] = Complex32::ZERO;
/// let layout = "fft=16,reserved=-8,7".parse()?;
/// let method = Method::try_from(&ToneOptions::default())?;
/// let reduced = SymbolReducer::new(&layout, &method, &SymbolOptions::default())?.process_all(&symbol)?;
/// assert!(reduced[1..15] == symbol[1..15] && reduced[0] != symbol[0]);
/// # Ok::<(), lowcrest::Error>(())
/// ```
pub struct SymbolReducer {
    engine: Engine,
    buffer: SymbolBuffer<C32>,
    /// Items at the end of the stream that made no whole symbol.
    left_over: usize,
}

impl SymbolReducer {
    /// Refuses a method that does not suit the layout or the form.
    pub fn new(layout: &Layout, method: &Method, options: &SymbolOptions) -> Result<Self> {
        if options
            .mean_power
            .is_some_and(|power| !(power > 0.0 && power.is_finite()))
        {
            return Err(usage!("`mean_power` must be a positive number"));
        }
        let layout = if options.tone_cycle.is_empty() {
            layout.clone()
        } else {
            layout.with_tone_cycle(&options.tone_cycle)?
        };
        let symbol_len = match options.form {
            SymbolForm::Carriers => layout.fft,
            SymbolForm::Samples => layout.symbol_samples(),
        };
        let engine = Engine {
            workers: Workers::new(method, &layout, options.form)?,
            layout,
            form: options.form,
            method: method.clone(),
            mean_power: MeanPower::new(options.mean_power),
            bypass: false,
            symbols: 0,
            burst_start: 0,
        };
        Ok(Self {
            engine,
            buffer: SymbolBuffer::new(symbol_len),
            left_over: 0,
        })
    }

    /// Changes the method from the next symbol on, if `allow` agrees. A refused one changes nothing.
    pub(crate) fn set_method(
        &mut self,
        method: Method,
        allow: impl FnOnce(&Method, &Layout) -> Result<()>,
    ) -> Result<()> {
        let engine = &mut self.engine;
        if method.to_string() != engine.method.to_string() {
            let workers = Workers::new(&method, &engine.layout, engine.form)?;
            allow(&method, &engine.layout)?;
            engine.workers = workers;
            engine.method = method;
        }
        Ok(())
    }

    pub(crate) fn stream(&self) -> (Layout, SymbolForm) {
        (self.engine.layout.clone(), self.engine.form)
    }

    pub(crate) fn distorts(&self) -> bool {
        !self.engine.bypass && self.engine.method.family() == Family::Waveform
    }

    pub(crate) fn set_mean_power(&mut self, mean_power: Option<f64>) {
        self.engine.mean_power = MeanPower::new(mean_power);
    }

    /// While it is bypassed, symbols pass unchanged.
    pub fn set_bypass(&mut self, bypass: bool) {
        self.engine.bypass = bypass;
    }

    /// What it has done so far.
    pub fn readings(&self) -> SymbolReadings {
        let Engine {
            method,
            workers,
            symbols,
            ..
        } = &self.engine;
        let mut notices = Vec::new();
        let methods = workers.methods();
        let skipped: u64 = methods.iter().map(|method| method.skipped).sum();
        // Headers of another constellation are usual among data, and symbols with no empty carrier are not.
        let (cause, most) = match method.family() {
            Family::Tones => (
                "have no empty carrier that can be told from data",
                symbols / 10,
            ),
            _ => ("do not hold this layout's constellation", symbols / 2),
        };
        if skipped > most {
            notices.push(
                notice!(
                    "symbols-skipped",
                    "{skipped} of {symbols} symbols {cause}, and were left alone"
                )
                .advise("check the layout, and that a data carrier has a mean power of one")
                .figure("skipped_symbols", skipped as f64)
                .miss(),
            );
        }
        if self.left_over > 0 {
            let unit = match self.engine.form {
                SymbolForm::Carriers => "carriers",
                SymbolForm::Samples => "samples",
            };
            notices.push(notice!(
                "cut-symbol",
                "the stream ends inside a symbol; its last {} {unit} pass unchanged",
                self.left_over
            ));
        }
        let threshold = methods.iter().find_map(|method| method.inner.threshold());
        let threshold = threshold.filter(|_| !self.engine.bypass);
        SymbolReadings {
            method: method.to_string(),
            symbols: *symbols,
            skipped_symbols: skipped,
            threshold_db: threshold.map(|ratio| (100.0 * db(ratio.into())).round() / 100.0),
            warnings: warnings(&notices),
            notices,
        }
    }
}

impl Stage for SymbolReducer {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        let symbol_len = self.buffer.symbol_len();
        self.buffer.feed(input, |symbols| {
            self.engine.reduce(appended(output, symbols), symbol_len)
        })
    }

    fn flush(&mut self, output: &mut Vec<C32>) -> Result<()> {
        let rest = self.buffer.take_partial();
        let layout = &self.engine.layout;
        // A windowed stream ends with its last symbol's fade.
        let is_fade = self.engine.form == SymbolForm::Samples
            && rest.len() == layout.window * layout.oversample;
        if !is_fade && !rest.is_empty() {
            self.left_over = rest.len();
        }
        output.extend(rest);
        Ok(())
    }

    /// The next symbol is number zero again, so a layout's preamble is that of each burst.
    fn end_burst(&mut self, output: &mut Vec<C32>) -> Result<()> {
        let (start, earlier) = (output.len(), self.left_over);
        self.flush(output)?;
        let (engine, rest) = (&mut self.engine, &mut output[start..]);
        if let Workers::Samples(aligned) = &mut engine.workers {
            aligned.end_burst(rest);
        }
        // What follows a burst's last symbol is its fade and the start of the silence, unless it is as loud as a symbol.
        let line = engine.mean_power.last() / 2.0 * rest.len() as f64;
        let is_cut = engine.form == SymbolForm::Carriers || energy(rest) > line;
        self.left_over = if is_cut {
            self.left_over.max(earlier)
        } else {
            earlier
        };
        engine.burst_start = engine.symbols;
        engine.mean_power = MeanPower::new(engine.mean_power.known);
        Ok(())
    }

    fn pass_silence(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        append(output, input);
        Ok(())
    }

    fn latency(&self) -> usize {
        self.buffer.symbol_len() - 1
    }

    fn preferred_multiple(&self) -> usize {
        self.buffer.symbol_len()
    }

    fn process_into(&mut self, input: &[C32], output: &mut [C32]) -> Result<usize> {
        if !self.buffer.partial().is_empty() {
            return Ok(0);
        }
        let symbols = copy_whole(input, output, self.buffer.symbol_len());
        self.engine.reduce(symbols, self.buffer.symbol_len())?;
        Ok(symbols.len())
    }
}
