//! Runs a method on aligned symbols that are already samples.
//!
//! Only the method's change goes back to the time domain, where it is added to the input. So a symbol that
//! needs nothing keeps every bit, and whatever lies outside the layout's carriers stays as it was.

use super::bank::{Bank, symbols_per_job};
use super::{Family, Method, SymbolMethod};
use crate::dsp::C32;
use crate::dsp::envelope::energy;
use crate::error::{Result, failed, usage};
use crate::ofdm::Layout;
use crate::ofdm::layout::Role;
use crate::ofdm::modem::{Modem, ramp};

/// Symbols that a tracked level remembers.
const MEMORY: f64 = 4096.0;

/// The mean power of the symbols that are on: known beforehand, or followed as they come.
#[derive(Debug, Clone, Copy, Default)]
pub struct Level {
    known: bool,
    mean: f64,
    count: f64,
}

impl Level {
    pub fn new(known: Option<f64>) -> Self {
        Self {
            known: known.is_some(),
            mean: known.unwrap_or(0.0),
            count: 0.0,
        }
    }

    pub fn after(&mut self, power: f64) -> f64 {
        if !self.known && power > self.mean / 30.0 {
            // A leap shows that what came before was the quiet before the signal.
            self.count = if power > 10.0 * self.mean {
                1.0
            } else {
                (self.count + 1.0).min(MEMORY)
            };
            self.mean += (power - self.mean) / self.count;
        }
        self.mean
    }
}

struct Worker {
    method: Box<dyn SymbolMethod>,
    modem: Modem,
    before: Vec<C32>,
    after: Vec<C32>,
    change: Vec<C32>,
    idle: u64,
    /// Power met on tones that should have been empty, and on all carriers.
    on_tones: f64,
    on_all: f64,
    /// The energy of the prefixes, and of their difference from the ends that they should repeat.
    prefixes: f64,
    unrepeated: f64,
}

pub struct Aligned {
    layout: Layout,
    tones: Vec<usize>,
    ramp: Vec<f32>,
    bank: Bank<Worker>,
    /// For each symbol of a batch its mean power, or zero to leave it alone.
    levels: Vec<f32>,
    /// Each symbol's change as it fades into the next symbol, led by that of the last batch's last.
    tails: Vec<C32>,
}

impl Aligned {
    pub fn new(method: &Method, layout: &Layout) -> Result<Self> {
        if method.family() == Family::Choice {
            return Err(usage!(
                "{} needs a receiver that {}, so it cannot work on another modulator's samples; use it with `tx`",
                method.name(),
                method.entry.receiver
            ));
        }
        let bank = Bank::new(|| {
            let (modem, carriers) = (Modem::new(layout), vec![C32::ZERO; layout.fft]);
            let change = vec![C32::ZERO; modem.body()];
            let method = method.plan(layout)?;
            Ok(Worker {
                method,
                modem,
                before: carriers.clone(),
                after: carriers,
                change,
                idle: 0,
                on_tones: 0.0,
                on_all: 0.0,
                prefixes: 0.0,
                unrepeated: 0.0,
            })
        })?;
        let tones = if method.family() == Family::Tones {
            layout.carriers(Role::Reserved)
        } else {
            Vec::new()
        };
        let ramp = ramp(layout);
        Ok(Self {
            layout: layout.clone(),
            tones,
            tails: vec![C32::ZERO; ramp.len() + 1],
            ramp,
            bank,
            levels: Vec::new(),
        })
    }

    /// Symbols in which the method found nothing to work with.
    pub fn idle(&self) -> u64 {
        self.bank.workers().iter().map(|worker| worker.idle).sum()
    }

    pub fn threshold(&self) -> Option<f32> {
        self.bank
            .workers()
            .iter()
            .find_map(|worker| worker.method.threshold())
    }

    /// Reduces whole symbols in place. The first is number `first` of the stream.
    pub fn process(&mut self, samples: &mut [C32], first: u64, level: &mut Level) -> Result<()> {
        let Self {
            layout,
            tones,
            ramp,
            bank,
            levels,
            tails,
        } = self;
        let (len, prefix, tail) = (
            layout.symbol_samples(),
            layout.cp * layout.oversample,
            ramp.len() + 1,
        );
        levels.clear();
        for (symbol, index) in samples.chunks_exact(len).zip(first..) {
            let mean = level.after(if level.known {
                0.0
            } else {
                energy(symbol) / len as f64
            });
            levels.push(if layout.is_protected(index) {
                0.0
            } else {
                mean as f32 * layout.symbol_power()
            });
        }
        tails.truncate(tail);
        tails.resize(tail * (levels.len() + 1), C32::ZERO);
        let group = symbols_per_job(layout.fft);
        let jobs = samples
            .chunks_mut(len * group)
            .zip(tails[tail..].chunks_mut(tail * group))
            .zip(levels.chunks(group));
        bank.run(jobs, |worker, ((samples, tails), levels)| {
            for ((symbol, tail), &level) in samples
                .chunks_exact_mut(len)
                .zip(tails.chunks_exact_mut(tail))
                .zip(levels)
            {
                if level > 0.0 && worker.find_change(&symbol[prefix..], level, tones) {
                    let (guard, body) = symbol.split_at_mut(prefix);
                    let repeats = guard[ramp.len()..].iter().rev().zip(body.iter().rev());
                    worker.unrepeated +=
                        f64::from(repeats.map(|(copy, x)| (copy - x).norm_sqr()).sum::<f32>());
                    worker.prefixes += energy(&guard[ramp.len()..]);
                    body.iter_mut()
                        .zip(&worker.change)
                        .for_each(|(x, change)| *x += change);
                    let copied = worker.change[body.len() - prefix..]
                        .iter()
                        .zip(ramp.iter().chain(std::iter::repeat(&1.0)));
                    guard
                        .iter_mut()
                        .zip(copied)
                        .for_each(|(x, (change, rise))| *x += change * rise);
                    tail.iter_mut()
                        .zip(worker.change.iter().zip(&*ramp))
                        .for_each(|(x, (change, rise))| *x = change * (1.0 - rise));
                }
            }
        });
        for (symbol, tail) in samples.chunks_exact_mut(len).zip(tails.chunks_exact(tail)) {
            symbol
                .iter_mut()
                .zip(tail)
                .filter(|pair| *pair.1 != C32::ZERO)
                .for_each(|(x, fade)| *x += fade);
        }
        tails.copy_within(tail * levels.len().., 0);
        let total = |part: fn(&Worker) -> f64| bank.workers().iter().map(part).sum::<f64>();
        if total(|worker| worker.unrepeated) > 0.05 * total(|worker| worker.prefixes) {
            return Err(failed!(
                "the prefixes do not repeat the ends of the symbols, and reducing would damage the data: check `fft`, `cp` and `window`, and that the first symbol starts at the first sample"
            ));
        }
        if total(|worker| worker.on_tones)
            > 0.1 * total(|worker| worker.on_all) * tones.len() as f64
                / f64::from(layout.symbol_power())
        {
            return Err(failed!(
                "the reserved tones are not empty, and reducing would destroy what they carry: check `fft`, `cp` and `reserved`, and that the first symbol starts at the first sample"
            ));
        }
        Ok(())
    }
}

impl Worker {
    /// Leaves in `change` what the method adds to this symbol. False if it adds nothing.
    fn find_change(&mut self, body: &[C32], mean_power: f32, tones: &[usize]) -> bool {
        self.modem.demodulate(body, &mut self.before);
        let total = energy(&self.before);
        if total < f64::from(mean_power) / 100.0 {
            return false;
        }
        self.on_all += total;
        self.on_tones += tones
            .iter()
            .map(|&k| f64::from(self.before[k].norm_sqr()))
            .sum::<f64>();
        self.after.copy_from_slice(&self.before);
        self.idle += u64::from(!self.method.reduce(&mut self.after, mean_power));
        if self.after == self.before {
            return false;
        }
        self.after
            .iter_mut()
            .zip(&self.before)
            .for_each(|(after, before)| *after -= before);
        self.modem.modulate(&self.after, &mut self.change);
        true
    }
}
