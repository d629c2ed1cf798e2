//! Wires the five blocks by hand, between FutureSDR's own source and sinks.
//!
//! `cargo run --release --example by_hand`

use futuresdr::blocks::{Head, NullSink, NullSource, VectorSink};
use futuresdr::prelude::*;
use lowcrest::Layout;
use lowcrest::blocks::{
    Amplifier, Derandomizer, Mapper, Modulator, PaprMeter, RrcUpsampler, Scrambler, ToneReserver,
};

fn main() -> anyhow::Result<()> {
    let layout: Layout = "fft=64,cp=16,window=4,oversample=2,qam=16,reserved=4".parse()?;
    let zeros = NullSource::<u8>::new();
    let head = Head::<u8>::new(60_000);
    let scrambler = Scrambler::new()?;
    let mapper = Mapper::new(&layout, &"derandomize".parse()?)?;
    let extend = Derandomizer::new(&layout, "rotations=4,flips=1")?;
    let reserve = ToneReserver::new(&layout, "tr-adaptive:threshold-db=5.2")?;
    let modulator = Modulator::new(&layout)?;
    let rrc = RrcUpsampler::new("factor=4,roll-off=0.12")?;
    let amplifier = Amplifier::new("smoothness=3,backoff-db=7")?;
    let plain = Modulator::new(&layout)?;
    let before = PaprMeter::new("")?;
    let after = PaprMeter::new("")?;
    let discard = NullSink::<Complex32>::new();
    let keep = VectorSink::<Complex32>::new(0);
    let meters = [("before", before.monitor()), ("after", after.monitor())];

    let mut fg = Flowgraph::new();
    connect!(fg,
        zeros > head > scrambler > mapper > extend > reserve > modulator > rrc > after > amplifier > keep;
        mapper > plain > before > discard
    );
    let fg = lowcrest::blocks::runtime().run(fg)?;

    for (name, meter) in meters {
        println!(
            "PAPR {name}: {:.2} dB",
            meter
                .measurement()
                .map_or(f64::NAN, |measured| measured.papr_db)
        );
    }
    println!("{} samples out", keep.get(&fg)?.items().len());
    Ok(())
}
