//! Tells of options that a command takes, but that have no effect on the run that was asked for.

use super::command::{Measure, Tx};
use super::option_groups::LayoutArgs;
use crate::error::Result;
use crate::flowgraph::Graph;
use crate::job::configure::method_of;
use crate::notice::{Notice, notice};
use crate::ofdm::layout::options::{
    CP, FRAME, OVERSAMPLE, PILOTS, PREAMBLE, QAM, RESERVED, WINDOW,
};
use crate::reduce::Method;

pub fn of_measure(args: &Measure) -> Vec<Notice> {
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

pub fn of_tx(args: &Tx, graph: &Graph) -> Result<Vec<Notice>> {
    let Some(layout) = graph
        .resolved_layout()?
        .filter(|_| args.waveform.fec.is_some())
    else {
        return Ok(Vec::new());
    };
    let methods = graph
        .nodes
        .iter()
        .filter_map(|node| method_of(&node.settings).ok()?);
    let has_labels = |method: &Method| {
        method
            .coding(&layout)
            .is_ok_and(|coding| coding.label_bits > 0)
    };
    let warning = |method: Method| {
        notice!("no-effect", "--fec has no effect on the labels of {method}, and one wrong label spoils a whole symbol, which costs about 5 dB").advise("use `extend` with one candidate")
    };
    Ok(methods.filter(has_labels).map(warning).collect())
}

/// For `simulate` with no channel.
pub fn of_single_symbols(layout: &LayoutArgs) -> Vec<Notice> {
    layout.unused(
        &[CP.param, WINDOW.param, OVERSAMPLE.param],
        "without --channel, each symbol is measured alone, by an 8x IFFT",
    )
}
