//! The points of a stream's latest symbols, sorted by what they are.

use serde_json::{Value, json};

use super::scope::short;
use crate::blocks::host::monitor::Shared;
use crate::blocks::host::tap::Capture;
use crate::dsp::C32;
use crate::dsp::envelope::energy;
use crate::job::facts::Port;
use crate::ofdm::Layout;
use crate::ofdm::frame::Receiver;
use crate::ofdm::layout::Role;
use crate::ofdm::modem::Modem;
use crate::standards::Cells;

/// About as many points of each kind are shown.
const SHOWN: usize = 700;
const CARRIERS: usize = 1024;

/// The items in a symbol, if the stream has symbols that can be found.
pub fn symbol_len(stream: &Shared) -> Option<usize> {
    let layout = stream.layout.as_ref()?;
    match stream.port {
        Port::Carriers => Some(layout.fft),
        _ => stream
            .symbol_samples
            .filter(|&len| len == layout.symbol_samples()),
    }
}

/// The carriers of the first whole symbols.
fn symbols(stream: &Shared, capture: &Capture) -> Option<Vec<C32>> {
    let layout = stream.layout.as_ref()?;
    let len = symbol_len(stream)?;
    let whole = capture
        .items
        .get((capture.start.next_multiple_of(len as u64) - capture.start) as usize..)?
        .chunks_exact(len);
    let first = capture.start.div_ceil(len as u64);
    let mut modem = (stream.port == Port::Samples).then(|| Modem::new(layout));
    let carriers = |(symbol, _): (&[C32], u64)| {
        let mut carriers = symbol[..layout.fft].to_vec();
        modem.iter_mut().for_each(|modem| {
            modem.demodulate(&symbol[len - modem.body_samples()..], &mut carriers)
        });
        carriers
    };
    Some(
        whole
            .zip(first..)
            .filter(|symbol| !layout.is_protected(symbol.1))
            .take(CARRIERS.div_ceil(layout.fft))
            .flat_map(carriers)
            .collect(),
    )
}

/// `unreduced` is the same stretch before reduction, which shows where a layout's `empty` tones are.
pub fn points(stream: &Shared, capture: &Capture, unreduced: Option<&Capture>) -> Option<Value> {
    let layout = stream.layout.as_ref()?;
    let carriers = symbols(stream, capture)?;
    let unreduced = unreduced
        .filter(|_| layout.reserve_empty)
        .and_then(|capture| symbols(stream, capture));
    let mean =
        energy(&carriers) as f32 / (carriers.len() / layout.fft) as f32 / layout.symbol_power();
    // Samples come at any level. Their carriers are shown at the scale that is nearest the constellation's grid.
    let qam = layout.constellation;
    let misfit = |scale: &f32| -> f32 {
        let data = carriers
            .iter()
            .zip(layout.roles.iter().cycle())
            .filter(|point| *point.1 == Role::Data)
            .take(256);
        data.map(|(x, _)| qam.fold(x * scale))
            .map(|x| (x - qam.point(qam.word(x))).norm_sqr())
            .sum()
    };
    let scales = (0..60).map(|step| (0.88 + 0.005 * step as f32) / mean.sqrt());
    let scale = if stream.port == Port::Carriers {
        1.0
    } else {
        scales.min_by(|a, b| misfit(a).total_cmp(&misfit(b)))?
    };
    let was_empty = |i: usize| {
        unreduced
            .as_ref()
            .and_then(|before| before.get(i))
            .is_some_and(|before| before.norm_sqr() < 1e-3 * mean)
    };
    Some(sorted(
        layout,
        stream.folds,
        carriers.iter().map(|x| x * scale),
        was_empty,
    ))
}

/// The points of the last frame that a receiver equalized.
pub fn received(receiver: &Receiver) -> Option<Value> {
    let carriers = receiver
        .carriers()
        .iter()
        .copied()
        .take(CARRIERS.max(receiver.layout.fft));
    Some(sorted(
        &receiver.layout,
        receiver.header?.coding.fold,
        carriers,
        |_| false,
    ))
}

/// The cells of the last symbol of a standard's frame.
pub fn of_standard(cells: Cells) -> Value {
    shown([cells.data, Vec::new(), cells.pilots, cells.tones])
}

/// The data, extended, pilot and reserved points, thinned out for the page.
fn shown(kinds: [Vec<C32>; 4]) -> Value {
    let [data, extended, pilots, reserved] = kinds.map(|points| -> Vec<[f64; 2]> {
        let step = points.len().div_ceil(SHOWN).max(1);
        let pair = |x: &C32| [short(x.re.into()), short(x.im.into())];
        points.iter().step_by(step).map(pair).collect()
    });
    json!({ "data": data, "extended": extended, "pilots": pilots, "reserved": reserved })
}

fn sorted(
    layout: &Layout,
    folds: bool,
    carriers: impl Iterator<Item = C32>,
    was_empty: impl Fn(usize) -> bool,
) -> Value {
    let mut kinds: [Vec<C32>; 4] = Default::default();
    for (i, (x, role)) in carriers
        .zip(layout.roles.iter().cycle())
        .enumerate()
        .filter(|point| point.1.0.norm_sqr() > 1e-5)
    {
        let kind = match role {
            _ if was_empty(i) => 3,
            Role::Data => usize::from(folds && layout.constellation.fold(x) != x),
            Role::Pilot => 2,
            Role::Reserved => 3,
            Role::Unused => continue,
        };
        kinds[kind].push(x);
    }
    shown(kinds)
}
