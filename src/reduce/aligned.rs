//! Runs a method on aligned symbols that are already samples.
//!
//! Only the method's change goes back to the time domain, where it is added to the input. So a symbol that needs
//! nothing keeps every bit, and whatever lies outside the layout's carriers stays as it was.

use super::bank::{Bank, symbols_per_job};
use super::empty_tones;
use super::guarded::{GuardedMethod, SILENT_SHARE};
use super::method::Method;
use super::symbol_method::{Family, SymbolInfo};
use crate::dsp::C32;
use crate::dsp::envelope::energy;
use crate::error::{Result, failed, usage};
use crate::ofdm::Layout;

use crate::ofdm::modem::{Modem, ramp};
use crate::signal::gate::silence_level;

/// The running mean remembers this many samples, and takes as many that are far under it for a new level.
const MEMORY: f64 = 65536.0;

/// The mean power of the symbols that are on.
#[derive(Default)]
pub struct MeanPower {
    /// Without this, it is a running mean.
    pub known: Option<f64>,
    mean: f64,
    samples: f64,
    quiet: f64,
}

impl MeanPower {
    pub fn new(known: Option<f64>) -> Self {
        Self {
            known,
            ..Self::default()
        }
    }

    pub fn last(&self) -> f64 {
        self.known.unwrap_or(self.mean)
    }

    /// Takes in one more symbol, and gives the mean.
    fn update(&mut self, symbol: &[C32]) -> f64 {
        if let Some(known) = self.known {
            return known;
        }
        let len = symbol.len() as f64;
        let power = energy(symbol) / len;
        let is_silent = power <= silence_level(self.mean);
        self.quiet = if is_silent && power > 0.0 {
            self.quiet + len
        } else {
            0.0
        };
        // It starts anew if all before was silence beside this symbol, or a burst beside those since.
        let is_new = self.mean < silence_level(power) || self.quiet > MEMORY;
        if is_new || !is_silent {
            self.samples = if is_new {
                len
            } else {
                (self.samples + len).min(MEMORY.max(len))
            };
            self.mean += (power - self.mean) * len / self.samples;
        }
        self.mean
    }
}

/// Energies that show whether the layout fits the signal.
#[derive(Default)]
struct Evidence {
    /// The symbols looked at; those that were changed; those whose empty carriers could not be told from the others;
    /// and those with no empty carrier at all, even at the edges.
    symbols: f64,
    changed_symbols: f64,
    unclear_symbols: f64,
    full_symbols: f64,
    /// Of the prefixes, and of their difference from the ends that they should repeat.
    prefixes: f64,
    prefix_error: f64,
}

/// What one thread needs to reduce a symbol.
struct SymbolWorker {
    method: GuardedMethod,
    modem: Modem,
    before: Vec<C32>,
    after: Vec<C32>,
    /// What the method adds to the symbol's samples, without the prefix.
    change: Vec<C32>,
    evidence: Evidence,
    /// Room to list the empty carriers, if those are the tones.
    empty: Option<Vec<u32>>,
}

pub struct Aligned {
    layout: Layout,

    ramp: Vec<f32>,
    bank: Bank<SymbolWorker>,
    /// The symbols of a batch. One that must be left alone has a mean power of zero.
    infos: Vec<SymbolInfo>,
    /// Each symbol's change as it fades into the next symbol, led by that of the last batch's last symbol. Each has
    /// one spare sample, so that none is empty.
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
            let modem = Modem::new(layout);
            Ok(SymbolWorker {
                method: GuardedMethod::new(method, layout)?,
                before: vec![C32::ZERO; layout.fft],
                after: vec![C32::ZERO; layout.fft],
                change: vec![C32::ZERO; modem.body_samples()],
                modem,
                evidence: Evidence::default(),
                empty: (layout.reserve_empty && method.family() == Family::Tones)
                    .then(|| Vec::with_capacity(layout.fft + 32)),
            })
        })?;
        let ramp = ramp(layout);
        Ok(Self {
            layout: layout.clone(),

            tails: vec![C32::ZERO; ramp.len() + 1],
            ramp,
            bank,
            infos: Vec::new(),
        })
    }

    pub fn methods(&self) -> impl Iterator<Item = &GuardedMethod> {
        self.bank.workers().iter().map(|worker| &worker.method)
    }

    /// Reduces whole symbols in place. The first is number `first` of the stream.
    pub fn process(
        &mut self,
        samples: &mut [C32],
        first: u64,
        mean_power: &mut MeanPower,
    ) -> Result<()> {
        let Self {
            layout,
            ramp,
            bank,
            infos,
            tails,
        } = self;
        let len = layout.symbol_samples();
        let prefix_len = layout.cp * layout.oversample;
        let tail_len = ramp.len() + 1;

        infos.clear();
        for (symbol, index) in samples.chunks_exact(len).zip(first..) {
            let mean = mean_power.update(symbol) as f32 * layout.symbol_power();
            infos.push(SymbolInfo {
                index,
                mean_power: if layout.is_protected(index) {
                    0.0
                } else {
                    mean
                },
            });
        }
        tails.truncate(tail_len);
        tails.resize(tail_len * (infos.len() + 1), C32::ZERO);

        let group = symbols_per_job(layout.fft);
        let jobs = samples
            .chunks_mut(len * group)
            .zip(tails[tail_len..].chunks_mut(tail_len * group))
            .zip(infos.chunks(group));
        bank.run(jobs, |worker, ((samples, tails), infos)| {
            let symbols = samples
                .chunks_exact_mut(len)
                .zip(tails.chunks_exact_mut(tail_len));
            for ((symbol, tail), &info) in symbols.zip(infos) {
                let (prefix, body) = symbol.split_at_mut(prefix_len);

                if info.mean_power > 0.0 && worker.find_change(body, info) {
                    worker.compare_prefix(&prefix[ramp.len()..], body);
                    worker.add_change(prefix, body, tail, ramp);
                }
            }
        });

        for (symbol, tail) in samples
            .chunks_exact_mut(len)
            .zip(tails.chunks_exact(tail_len))
        {
            add_fade(symbol, tail);
        }
        tails.copy_within(tail_len * infos.len().., 0);
        self.check_layout()
    }

    /// Ends a burst whose `rest` made no whole symbol. The last symbol's change fades out in it.
    pub fn end_burst(&mut self, rest: &mut [C32]) {
        add_fade(rest, &self.tails[..self.ramp.len()]);
        self.tails.fill(C32::ZERO);
    }

    /// Fails if the symbols so far show that the layout is not the signal's.
    fn check_layout(&self) -> Result<()> {
        let total = |part: &dyn Fn(&Evidence) -> f64| -> f64 {
            self.bank
                .workers()
                .iter()
                .map(|worker| part(&worker.evidence))
                .sum()
        };
        if total(&|sums| sums.prefix_error) > 0.05 * total(&|sums| sums.prefixes) {
            return Err(failed!(
                "the prefixes do not repeat the ends of the symbols, and reducing would damage the data: check `fft`, `cp` and `window`, and that the first symbol starts at the first sample"
            ));
        }
        let unclear = total(&|sums| sums.unclear_symbols);
        let symbols = total(&|sums| sums.symbols);
        // Where several symbols have a carrier in the gap, some have weak data under it.
        let is_noisy = unclear >= 3.0 && 50.0 * unclear > symbols;
        // A window that slides along the symbols fits one now and then.
        let is_sliding = total(&|sums| sums.changed_symbols) > 0.0
            && 2.0 * total(&|sums| sums.full_symbols) > symbols.max(16.0);
        if is_noisy || is_sliding {
            return Err(failed!(
                "the symbols are not aligned, or are too noisy: their empty carriers cannot be told from data, which reducing would destroy. Check `fft` and `cp`, and that the first symbol starts at the first sample"
            ));
        }
        GuardedMethod::check(self.methods())
    }
}

fn add_fade(samples: &mut [C32], tail: &[C32]) {
    // Adding a zero would turn -0 into +0.
    for (x, fade) in samples
        .iter_mut()
        .zip(tail)
        .filter(|(_, fade)| **fade != C32::ZERO)
    {
        *x += fade;
    }
}

impl SymbolWorker {
    /// Leaves in `change` what the method adds to this symbol. False if it adds nothing.
    fn find_change(&mut self, body: &[C32], info: SymbolInfo) -> bool {
        self.modem.demodulate(body, &mut self.before);
        let total = energy(&self.before);
        if total < SILENT_SHARE * f64::from(info.mean_power) {
            return false;
        }
        self.evidence.symbols += 1.0;

        self.after.copy_from_slice(&self.before);
        if !self.method.reduce(&mut self.after, info)
            && let Some(empty) = &mut self.empty
        {
            match empty_tones::find(&self.before, empty) {
                None => self.evidence.unclear_symbols += 1.0,
                Some(occupied) if occupied.count == self.before.len() => {
                    self.evidence.full_symbols += 1.0
                }
                _ => {}
            }
        }
        if self.after == self.before {
            return false;
        }
        self.evidence.changed_symbols += 1.0;
        for (after, before) in self.after.iter_mut().zip(&self.before) {
            *after -= before;
        }
        self.modem.modulate(&self.after, &mut self.change);
        true
    }

    /// `prefix` is the part that no window touches.
    fn compare_prefix(&mut self, prefix: &[C32], body: &[C32]) {
        let pairs = prefix.iter().rev().zip(body.iter().rev());
        self.evidence.prefix_error +=
            f64::from(pairs.map(|(copy, x)| (copy - x).norm_sqr()).sum::<f32>());
        self.evidence.prefixes += energy(prefix);
    }

    /// Adds the change as a modulator would have: with its own prefix, faded in by `ramp` and out into `tail`.
    fn add_change(&self, prefix: &mut [C32], body: &mut [C32], tail: &mut [C32], ramp: &[f32]) {
        for (x, change) in body.iter_mut().zip(&self.change) {
            *x += change;
        }
        let repeated = &self.change[body.len() - prefix.len()..];
        for (n, (x, change)) in prefix.iter_mut().zip(repeated).enumerate() {
            *x += change * ramp.get(n).unwrap_or(&1.0);
        }
        for (x, (change, rise)) in tail.iter_mut().zip(self.change.iter().zip(ramp)) {
            *x = change * (1.0 - rise);
        }
    }
}
