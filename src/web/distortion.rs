//! Finds the streams between which an EVM is taken.
//!
//! Errors along a chain are not independent, and a predistorter's cancels its amplifier's. So each block's EVM is end to
//! end, and that of the last block in a chain stands for all of it.

use super::site::Site;
use crate::job::control::Effect;

fn effect(site: &Site, block: usize) -> Effect {
    let monitor = site.ui.monitor(block);
    monitor.map_or(Effect::Other, |monitor| monitor.0.effect)
}

fn input_of(site: &Site, block: usize) -> Option<usize> {
    Some(site.ui.edges.iter().find(|edge| edge.1 == block)?.0)
}

/// A block that distorts, and those before it that carry the same waveform. For any other block it is empty.
fn chain_back_from(site: &Site, block: usize) -> impl Iterator<Item = usize> {
    let last = (effect(site, block) == Effect::Distorts).then_some(block);
    std::iter::successors(last, |&block| input_of(site, block))
        .take_while(|&block| effect(site, block) != Effect::Other)
}

/// For a block that distorts, the block whose output is the waveform before any error.
pub fn reference(site: &Site, block: usize) -> Option<usize> {
    let changing =
        chain_back_from(site, block).filter(|&block| effect(site, block) != Effect::Keeps);
    input_of(site, changing.last()?)
}

/// For a block that distorts, whether no later block's EVM includes its own.
pub fn is_last(site: &Site, block: usize) -> Option<bool> {
    let includes_it = |later| {
        chain_back_from(site, later)
            .skip(1)
            .any(|earlier| earlier == block)
    };
    (effect(site, block) == Effect::Distorts).then(|| !(0..site.ui.blocks.len()).any(includes_it))
}
