//! Tells of layout options that a command takes, but that have no effect on the run that was asked for.

use super::command::{Measure, Reduce};
use super::option_groups::LayoutArgs;
use crate::blocks::host::configure::method_of;
use crate::flowgraph::Graph;
use crate::ofdm::layout::options::{
    CP, FRAME, OVERSAMPLE, PILOTS, PREAMBLE, QAM, RESERVED, WINDOW,
};
use crate::reduce::Family;

pub fn of_measure(args: &Measure) -> Vec<String> {
    let mut warnings = args.layout.unused(
        &[QAM.param, PREAMBLE.param, FRAME.param],
        "every symbol is measured, whatever it holds",
    );
    if args.reference.is_none() {
        warnings.extend(args.layout.unused(
            &[PILOTS.param, RESERVED.param],
            "carriers are told apart only with --reference",
        ));
    }
    warnings
}

pub fn of_reduce(args: &Reduce, graph: &Graph) -> Vec<String> {
    let mut methods = graph
        .nodes
        .iter()
        .filter_map(|node| method_of(&node.settings).ok()?);
    if args.standard.is_some() || methods.any(|method| method.family() != Family::Waveform) {
        return Vec::new();
    }
    args.layout.unused(
        &[QAM.param, PILOTS.param, RESERVED.param],
        "this method works on the waveform, and spares no carrier",
    )
}

/// For `simulate` with no channel.
pub fn of_single_symbols(layout: &LayoutArgs) -> Vec<String> {
    layout.unused(
        &[CP.param, WINDOW.param, OVERSAMPLE.param],
        "without --channel, each symbol is measured alone, by an 8x IFFT",
    )
}
