//! The blocks that a flowgraph file may name.

use super::host::define::Kind;
use super::*;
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
