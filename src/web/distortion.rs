//! Finds what a chain would have given without its errors.
//!
//! Errors along a chain are not independent, and a predistorter's cancels its amplifier's. So the input of the first
//! block that distorts is taken through the rest of the chain without them, and compared with what really came out.

use super::diagram::Diagram;
use crate::blocks::Monitor;
use crate::dsp::C32;
use crate::dsp::narrow;
use crate::dsp::upsample::{REACH, Upsampling};
use crate::job::control::Effect;
use crate::measure::evm::Sums;
use crate::ofdm::modem::Modulator;
use crate::rrc::{RrcOptions, Upsampler};
use crate::stage::Stage;
use crate::sync::lock;

/// A sink counts among the blocks that distort, since it may clamp and round.
pub fn effect(block: &Monitor) -> Effect {
    if block.0.signature.is_sink() {
        Effect::Distorts
    } else {
        block.effect()
    }
}

/// The end of `chain` over which an error can be told, from the block whose output is taken to have none.
pub fn judged<'a>(ui: &Diagram, chain: &'a [usize]) -> Option<&'a [usize]> {
    let effect = |&index: &usize| ui.monitor(index).map_or(Effect::Other, effect);
    let start = chain
        .iter()
        .rposition(|block| effect(block) == Effect::Other)
        .unwrap_or(0);
    let is_clean = !ui
        .back_from(*chain.get(start)?)
        .any(|block| effect(&block).adds_error());
    let does_something = chain[start + 1..]
        .iter()
        .any(|block| effect(block) != Effect::Keeps);
    (is_clean && does_something).then_some(&chain[start..])
}

/// A capture as it would be without errors.
#[derive(Default)]
pub struct Ideal {
    /// `None` while it is the same as the real one.
    samples: Option<Vec<C32>>,
    /// The samples at each end that a filter has spoilt, since it lacked what lay beyond them.
    margin: usize,
}

impl Ideal {
    /// Takes it through a block that has made `output` of `input`.
    pub fn pass(&mut self, block: &Monitor, input: &[C32], output: &[C32]) -> Option<()> {
        let effect = effect(block);
        if effect.adds_error() && self.samples.is_none() {
            self.samples = Some(input.to_vec());
        }
        let Some(ideal) = &mut self.samples else {
            return Some(());
        };
        match effect {
            Effect::Adds => {
                let gain = narrow(Sums::of(ideal, input).gain());
                let added = output
                    .iter()
                    .zip(input)
                    .map(|(after, before)| after - before);
                *ideal = ideal
                    .iter()
                    .zip(added)
                    .map(|(x, added)| x * gain + added)
                    .collect();
            }
            Effect::Modulates => {
                let (layout, carriers) = (block.0.layout.as_ref()?, std::mem::take(ideal));
                Modulator::new(layout).process(&carriers, ideal).ok()?;
                self.margin = (self.margin.div_ceil(layout.fft) * layout.symbol_samples())
                    + layout.window * layout.oversample;
            }
            Effect::Shapes => {
                let options = RrcOptions::read(&lock(&block.0.settings));
                let (mut filter, given) = (Upsampler::new(&options).ok()?, std::mem::take(ideal));
                filter.process(&given, ideal).ok()?;
                let delay = filter.output_index(0) as usize;
                ideal.drain(..delay.min(ideal.len()));
                self.margin = self.margin * options.factor + delay;
            }
            Effect::Predistorts(factor @ 2..) => {
                *ideal = Upsampling::new(factor).run(ideal);
                self.margin = (self.margin + REACH) * factor;
            }
            _ => {}
        }
        Some(())
    }

    /// The part of it that can be compared with the `real` capture, and that part of the real one.
    pub fn beside<'a>(&'a self, real: &'a [C32]) -> Option<[&'a [C32]; 2]> {
        let ideal = self.samples.as_deref().unwrap_or(real);
        let part = self.margin..ideal.len().checked_sub(self.margin)?.min(real.len());
        Some([ideal.get(part.clone())?, &real[part]])
    }
}

/// As a fraction, unless either is silent.
pub fn evm([ideal, real]: [&[C32]; 2]) -> Option<f64> {
    Some(Sums::of(ideal, real).evm()).filter(|evm| evm.is_finite())
}
