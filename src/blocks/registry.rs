//! The blocks that a flowgraph file may name.

use super::host::define::Kind;
use super::*;
use crate::error::{Result, unknown, usage};
use crate::job::configure::required_method;
use crate::job::facts::Port;
use crate::reduce::Family;

/// Whichever reducer suits the stream and the method.
pub const ANY_REDUCER: Kind = Kind {
    signature: Reducer::KIND.signature,
    add: |flowgraph, settings, stream, run| {
        let blind = stream.port == Port::Samples
            && required_method(&settings)?.family() == Family::Waveform;
        let kind = if blind {
            BlindReducer::KIND
        } else {
            Reducer::KIND
        };
        (kind.add)(flowgraph, settings, stream, run)
    },
};

pub const KINDS: &[Kind] = &[
    ByteSource::KIND,
    IqSource::KIND,
    RadioSource::KIND,
    Scrambler::KIND,
    Mapper::KIND,
    Framer::KIND,
    ANY_REDUCER,
    StandardReducer::KIND,
    Modulator::KIND,
    RrcUpsampler::KIND,
    Level::KIND,
    Predistorter::KIND,
    Amplifier::KIND,
    Channel::KIND,
    Pace::KIND,
    PaprMeter::KIND,
    SymbolMeter::KIND,
    RrcDecimator::KIND,
    Demodulator::KIND,
    Demapper::KIND,
    Descrambler::KIND,
    FrameReceiver::KIND,
    EvmMeter::KIND,
    IqSink::KIND,
    RadioSink::KIND,
    ByteSink::KIND,
];

/// Names that users may try, from the Rust types and the papers, and what a file calls them.
const USUAL_NAMES: &[(&[&str], &str)] = &[
    (
        &["derandomizer", "derandomize", "extension", "extend"],
        "`reduce`, with method = \"derandomize\" or \"extend\"",
    ),
    (
        &["tone-reserver", "tone-reservation", "tr", "scaler"],
        "`reduce`, with method = \"tr\" and `reserved` in the layout",
    ),
    (
        &[
            "reducer",
            "blind-reducer",
            "sample-reducer",
            "cfr",
            "peak-cancel",
        ],
        "`reduce`",
    ),
    (&["sspa", "pa", "hpa", "rapp"], "`amplifier`"),
    (&["papr-meter", "papr", "ccdf"], "`meter`"),
    (&["evm-meter", "evm"], "`compare`"),
    (&["rrc-upsampler", "upsampler"], "`rrc`"),
    (&["rrc-decimator", "decimator"], "`rrc-matched`"),
    (&["predistorter", "dpd"], "`predistort`"),
    (&["standard-reducer", "dvb-t2"], "`standard`"),
    (
        &["file-source", "carrier-source"],
        "`iq-source`, with carriers = true if its file holds those",
    ),
    (&["file-sink", "carrier-sink"], "`iq-sink`"),
    (&["throttle"], "`pace`"),
];

pub fn kind_named(name: &str) -> Result<&'static Kind> {
    let letters = |name: &str| name.replace(['-', '_', ' '], "").to_lowercase();
    let is_usual =
        |usual: &&(&[&str], &str)| usual.0.iter().any(|own| letters(own) == letters(name));
    let found = KINDS.iter().find(|kind| kind.signature.name == name);
    found.ok_or_else(|| match USUAL_NAMES.iter().find(is_usual) {
        Some((_, own)) => usage!("unknown block type `{}`; use {own}", name.escape_debug()),
        None => unknown(
            "block type",
            name,
            KINDS.iter().map(|kind| kind.signature.name),
        ),
    })
}
