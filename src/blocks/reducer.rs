//! The blocks that lower peaks.

use std::sync::Arc;

use super::kind::method_of;
use super::payload::coded;
use super::prelude::*;
use crate::ofdm::Coding;
use crate::reduce::aligned::{Aligned, Level};
use crate::reduce::bank::{Bank, symbols_per_job};
use crate::reduce::{Family, Method, SymbolMethod};

pub const REDUCER: Kind = Kind {
    name: "reduce",
    summary: "Lowers peaks by any method; it takes the method's keys too",
    params: &[
        Param::new("method", Domain::Method, "how to lower peaks").live(),
        Param::new("bypass", Domain::Flag, "pass the stream unchanged")
            .default("false")
            .live(),
    ],
    ports: &[
        (Some(Port::Carriers), Some(Port::Carriers)),
        (Some(Port::Samples), Some(Port::Samples)),
    ],
    add: |flowgraph, settings, context| {
        let blind =
            context.port == Port::Samples && chosen(&settings)?.family() == Family::Waveform;
        (if blind {
            super::BlindReducer::add
        } else {
            Reducer::add
        })(flowgraph, settings, context)
    },
};

fn prepare(layout: &Layout, method: &Method, port: Port) -> Result<(Settings, Context)> {
    Ok((
        REDUCER.settings(&[("method", &method.to_string())], "")?,
        coded(layout, method, port)?,
    ))
}

block! {
    /// Lowers the peak of each OFDM symbol by any [`Method`], on all cores, with the same result on any number.
    ///
    /// # Stream inputs
    /// `input`: carriers from a [`Mapper`](super::Mapper), or any at that scale: a mean power of one on each.
    ///
    /// # Stream outputs
    /// `output`: as many carriers, with their tags.
    ///
    /// # Message inputs
    /// `set` takes `method`, any of the method's keys, and `bypass`. A method that the receiver of the first one
    /// could not decode is refused.
    ///
    /// # Readings
    /// `method`, `symbols`, and `threshold_db` if the method has one.
    ///
    /// # Usage
    /// ```
    /// let reducer = lowcrest::blocks::Reducer::new(&"fft=64".parse()?, &"extend:effort=best".parse()?)?;
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    Reducer: C32 => C32, REDUCER, Reducing::plan, new(layout: &Layout, method: &Method) prepare(layout, method, Port::Carriers)?
}

block! {
    /// A [`Reducer`] for symbols that are already samples, by a method that leaves the receiver unchanged.
    ///
    /// # Stream inputs
    /// `input`: aligned symbols at any scale, the first starting at the first sample. Their mean power is tracked.
    ///
    /// # Stream outputs
    /// `output`: as many samples, with their tags. A symbol that needs nothing keeps every bit.
    SampleReducer: C32 => C32, REDUCER, Reducing::plan, new(layout: &Layout, method: &Method) prepare(layout, method, Port::Samples)?
}

block! {
    /// The constellation-extension derandomizer of Kou, Lu and Antoniou: a [`Reducer`] with `derandomize`.
    ///
    /// # Stream inputs
    /// `input`: carriers of QPSK to 256-QAM.
    ///
    /// # Stream outputs
    /// `output`: the same with some outer points extended, and their tags. The receiver must fold.
    ///
    /// # Settings
    /// `estimator` (`polynomial` or `chernoff`), `rotations` 1 to 64 (4), `flips` 0 to 2 (1), `candidates` 1 to 256
    /// (1) and `oversample` 1 to 16 (4). The `set` message takes them too.
    ///
    /// # Usage
    /// ```
    /// let derandomizer = lowcrest::blocks::Derandomizer::new(&"fft=64,qam=16".parse()?, "rotations=4,flips=1")?;
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    Derandomizer: C32 => C32, REDUCER, Reducing::plan,
    new(layout: &Layout, settings: &str) prepare(layout, &format!("derandomize:{settings}").parse()?, Port::Carriers)?
}

block! {
    /// The tone-reservation scaler: a [`Reducer`] with one of the `tr` methods, such as Wang and Tellambura's
    /// `tr-constant` and `tr-adaptive`.
    ///
    /// # Stream inputs
    /// `input`: carriers, of a layout with `reserved` tones.
    ///
    /// # Stream outputs
    /// `output`: the same with those tones filled, and their tags. Receivers are unchanged.
    ///
    /// # Settings
    /// The method takes `threshold-db` 0 to 20 dB (chosen to suit the number of tones), `iterations` 1 to 10000,
    /// `tone-limit-db` -20 to 60 dB (no limit) and `oversample` 1 to 16 (4). The `set` message takes them too.
    ///
    /// # Usage
    /// ```
    /// let layout = "fft=512,qam=64,reserved=25".parse()?;
    /// let scaler = lowcrest::blocks::ToneReserver::new(&layout, "tr-adaptive:threshold-db=6.2,tone-limit-db=10")?;
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    ToneReserver: C32 => C32, REDUCER, Reducing::plan, new(layout: &Layout, method: &str) prepare(layout, &tone_method(method)?, Port::Carriers)?
}

fn tone_method(text: &str) -> Result<Method> {
    let method: Method = text.parse()?;
    if method.family() == Family::Tones {
        Ok(method)
    } else {
        Err(usage!(
            "{} reserves no tones; use a `Reducer`",
            method.name()
        ))
    }
}

enum Engine {
    /// Each worker counts the symbols in which it found nothing to work with.
    Carriers(Bank<(Box<dyn SymbolMethod>, u64)>),
    Samples(Box<Aligned>),
}

struct Reducing {
    layout: Arc<Layout>,
    port: Port,
    /// What the receiver is set up for, and the methods before this one.
    coding: Coding,
    earlier: Vec<Method>,
    method: Method,
    engine: Engine,
    level: Level,
    bypass: bool,
    symbols: u64,
    left_over: usize,
}

pub fn chosen(settings: &Settings) -> Result<Method> {
    method_of(settings)?.ok_or_else(|| usage!("`method` is missing; `lowcrest methods` lists them"))
}

impl Engine {
    fn plan(method: &Method, layout: &Layout, port: Port) -> Result<Self> {
        Ok(match port {
            Port::Carriers => Self::Carriers(Bank::new(|| Result::Ok((method.plan(layout)?, 0)))?),
            _ => Self::Samples(Box::new(Aligned::new(method, layout)?)),
        })
    }
}

impl Reducing {
    fn plan(settings: &Settings, context: &mut Context) -> Result<Self> {
        let (method, port) = (chosen(settings)?, context.port);
        let layout = context
            .layout()
            .map_err(|error| error.about(format!("method {}", method.name())))?;
        let engine = Engine::plan(&method, &layout, port)?;
        let (earlier, level) = (
            context.methods.clone(),
            Level::new(
                context
                    .mean_power()?
                    .or((port == Port::Carriers).then_some(1.0)),
            ),
        );
        context.methods.push(method.clone());
        context.note(method.to_string());
        Ok(Self {
            layout,
            port,
            coding: context.coding,
            earlier,
            method,
            engine,
            level,
            bypass: settings.flag("bypass"),
            symbols: 0,
            left_over: 0,
        })
    }
}

impl Control for Reducing {
    fn retune(&mut self, settings: &Settings) -> Result<()> {
        let method = chosen(settings)?;
        if method.to_string() != self.method.to_string() {
            let engine = Engine::plan(&method, &self.layout, self.port)?;
            Method::coding_of_chain(
                &[&self.earlier[..], std::slice::from_ref(&method)].concat(),
                &self.layout,
            )?;
            let decodable = match method.family() {
                Family::Choice => self.coding.decodes(&method.coding(&self.layout)?),
                family => family != Family::Outward || !self.coding.fold,
            };
            if !decodable {
                return Err(usage!(
                    "the receiver of this stream could not decode {method}; start the run with it instead"
                ));
            }
            (self.engine, self.method) = (engine, method);
        }
        self.bypass = settings.flag("bypass");
        Ok(())
    }

    fn readings(&self) -> Value {
        let (idle, threshold) = match &self.engine {
            Engine::Carriers(bank) => (
                bank.workers().iter().map(|worker| worker.1).sum(),
                bank.workers()
                    .iter()
                    .find_map(|worker| worker.0.threshold()),
            ),
            Engine::Samples(aligned) => (aligned.idle(), aligned.threshold()),
        };
        let threshold_db = threshold
            .filter(|_| !self.bypass)
            .map(|ratio| (100.0 * crate::units::db(ratio.into())).round() / 100.0);
        let cause = if self.method.family() == Family::Tones {
            "have no empty carrier"
        } else {
            "do not hold this layout's constellation"
        };
        let warnings = [
            (idle > self.symbols / 10).then(|| {
                format!(
                    "{idle} of {} symbols {cause}, and were left alone; check the layout",
                    self.symbols
                )
            }),
            (self.left_over > 0).then(|| {
                format!(
                    "the stream ends inside a symbol; its last {} {} pass unchanged",
                    self.left_over,
                    self.port.name()
                )
            }),
        ];
        with_warnings(
            json!({ "method": self.method.to_string(), "symbols": self.symbols, "threshold_db": threshold_db }),
            warnings.into_iter().flatten(),
        )
    }
}

impl OneForOne<C32, C32> for Reducing {
    fn fill(&mut self, input: &[C32], out: &mut [C32]) -> Result<()> {
        let (first, layout) = (self.symbols, &self.layout);
        out.copy_from_slice(input);
        self.symbols += (input.len() / self.frame()) as u64;
        match &mut self.engine {
            _ if self.bypass || self.method.family() == Family::None => {}
            Engine::Samples(aligned) => aligned.process(out, first, &mut self.level)?,
            Engine::Carriers(bank) => {
                let (group, mean_power) = (
                    symbols_per_job(layout.fft),
                    self.level.after(1.0) as f32 * layout.symbol_power(),
                );
                bank.run(
                    out.chunks_mut(layout.fft * group).enumerate(),
                    |(method, idle), (job, symbols)| {
                        for (symbol, index) in symbols
                            .chunks_exact_mut(layout.fft)
                            .zip(first + (job * group) as u64..)
                        {
                            *idle += u64::from(
                                !layout.is_protected(index) && !method.reduce(symbol, mean_power),
                            );
                        }
                    },
                );
            }
        }
        Ok(())
    }
}

impl Stage<C32, C32> for Reducing {
    fn frame(&self) -> usize {
        if self.port == Port::Carriers {
            self.layout.fft
        } else {
            self.layout.symbol_samples()
        }
    }

    fn process(&mut self, input: &[C32], out: &mut Vec<C32>) -> Result<()> {
        self.fill_more(input, out)
    }

    fn one_for_one(&mut self) -> Option<&mut dyn OneForOne<C32, C32>> {
        Some(self)
    }

    fn finish(&mut self, rest: &[C32], out: &mut Vec<C32>) -> Result<()> {
        let fade = if self.port == Port::Samples {
            self.layout.window * self.layout.oversample
        } else {
            0
        };
        self.left_over = if rest.len() == fade { 0 } else { rest.len() };
        out.extend_from_slice(rest);
        Ok(())
    }
}
