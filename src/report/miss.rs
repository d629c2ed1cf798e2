//! Tells when a run has missed its target, why, and what to do.

use super::summary::{AFTER, Summary};
use crate::blocks::host::readings::Readings;
use crate::blocks::host::signature::Role;
use crate::flowgraph::Graph;
use crate::reduce::blind::options::DEFAULT_ITERATIONS;
use crate::reduce::blind::warnings::OUT_OF_REACH;
use crate::reduce::{BlindMethod, Method, Over};

/// A peak this far over what was asked for has missed it.
const MISS_DB: f64 = 0.15;

/// Says why the meter after a reducer shows a miss, unless the reducer has said so itself.
pub fn miss(summary: &Summary, graph: &Graph) -> Option<String> {
    let after = summary.measurement(AFTER)?;
    // Any other block between them, such as a gain, would have a part in what the meter shows.
    let mut upstream =
        std::iter::successors(graph.input(graph.find(AFTER).ok()?), |&i| graph.input(i));
    let nearest = upstream.find(|&i| !matches!(graph.nodes[i].role(), Role::Pace | Role::Meter))?;
    let Readings::Blind(reducer) = &summary.blocks[nearest].readings else {
        return None;
    };
    let options = reducer
        .method
        .parse::<Method>()
        .ok()?
        .blind_options(None)
        .ok()?;
    let has_told = reducer
        .warnings
        .iter()
        .any(|warning| warning.contains(OUT_OF_REACH));
    if reducer.bypass || reducer.evm_limited || has_told {
        return None;
    }
    let miss_db = match options.over {
        Over::Mean if !reducer.ceiling_fixed => after.papr_db - reducer.threshold_db,
        _ if reducer.preview_samples > 0 && !reducer.ceiling_fixed => 0.0,
        _ => after.peak_dbfs - reducer.ceiling_dbfs?,
    };
    let cause = if options.method == BlindMethod::UnscaledClipFilter {
        "plain clipping and filtering lets peaks regrow; use peak-cancel"
    } else if options.iterations < DEFAULT_ITERATIONS {
        "there were too few passes; raise `iterations`"
    } else if reducer.preview_samples > 0 && !reducer.ceiling_fixed {
        "the ceiling follows the level of a stream, which has changed, while the PAPR is over the mean of all of it; give a file, or --ceiling-dbfs"
    } else if options.latency.is_some() {
        "short pulses and filters miss what happens at steps in the signal; allow more --latency"
    } else {
        "the signal has content near half its rate, or its level is not steady; oversample it, or give --ceiling-dbfs"
    };
    (miss_db > MISS_DB).then(|| format!("the target was not reached, by {miss_db:.2} dB: {cause}"))
}
