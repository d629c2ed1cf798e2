//! Hands the options of `reduce` to the methods that work on any waveform.

use super::command::Reduce;
use crate::error::{About, Result, usage};
use crate::reduce::blind::options::{CEILING, LATENCY, MAX_EVM, OVER, PAPR};
use crate::reduce::{Family, Method};
use crate::settings::Param;
use crate::signal::occupancy::BANDWIDTH;

pub fn has_ceiling(method: &Method) -> bool {
    method.settings.value(&CEILING.param).is_some()
}

/// Sets a key in each of `methods`, if its option was given.
fn set(
    methods: &mut [&mut Method],
    option: &str,
    param: Param,
    value: &Option<String>,
) -> Result<()> {
    let Some(value) = value else { return Ok(()) };
    if methods.is_empty() {
        return Err(usage!(
            "{option} belongs to peak-cancel and clip-filter; methods for symbols take a threshold, as in --method tr:threshold-db=7"
        ));
    }
    for method in methods {
        if method.settings.is_given(&param) {
            return Err(usage!(
                "{option} and the method's `{}` say the same thing; give one",
                param.key
            ));
        }
        method
            .settings
            .set(param.key, value.trim_end_matches('%'))
            .about(option)?;
    }
    Ok(())
}

/// The target goes to the last method. The limits are for the whole chain, so all methods share them.
pub fn apply(args: &Reduce, methods: &mut [Method]) -> Result<()> {
    let mut blind: Vec<&mut Method> = methods
        .iter_mut()
        .filter(|method| method.family() == Family::Waveform)
        .collect();
    let count = blind.len();
    let last = count.saturating_sub(1);
    set(&mut blind[last..], "--papr", PAPR.param, &args.papr)?;
    set(
        &mut blind[last..],
        "--ceiling-dbfs",
        CEILING.param,
        &args.ceiling_dbfs,
    )?;
    set(&mut blind, "--over", OVER.param, &args.over)?;
    set(&mut blind, "--max-evm", MAX_EVM.param, &args.max_evm)?;
    set(&mut blind, "--latency", LATENCY.param, &args.latency)?;
    // A method before the last may have a band of its own.
    let takes_band = |(i, method): &(usize, &mut &mut Method)| {
        *i == last || !method.settings.is_given(&BANDWIDTH.param)
    };
    let mut banded: Vec<&mut Method> = blind
        .iter_mut()
        .enumerate()
        .filter(takes_band)
        .map(|(_, method)| &mut **method)
        .collect();
    set(&mut banded, "--bandwidth", BANDWIDTH.param, &args.bandwidth)?;
    for (i, method) in blind.iter_mut().enumerate().filter(|_| count > 1) {
        let settings = &mut method.settings;
        // Errors add up to no more than their sum.
        if let Some(most) = settings.get(&MAX_EVM).filter(|_| args.max_evm.is_some()) {
            settings
                .put(&MAX_EVM, &Some(most / count as f64))
                .about("--max-evm")?;
        }
        // A method's latency counts from the source.
        if let Some(most) = settings.get(&LATENCY).filter(|_| args.latency.is_some()) {
            settings
                .put(&LATENCY, &Some(most * (i + 1) / count))
                .about("--latency")?;
        }
    }
    Ok(())
}
