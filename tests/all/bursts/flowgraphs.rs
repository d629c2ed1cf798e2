//! Tagged packets, between FutureSDR's own blocks.

use std::any::Any;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use futuresdr::blocks::seify::Builder;
use futuresdr::blocks::{Head, MessagePipe, NullSink, VectorSource};
use futuresdr::runtime::dev::prelude::*;
use futuresdr::seify::{self, Args, Device, DeviceTrait, Direction, Driver, Range, TxStreamer};
use lowcrest::blocks::*;
use lowcrest::rrc::{RrcOptions, Upsampler};
use lowcrest::{Layout, ReduceOptions, Stage};

use super::*;

#[path = "../../../flowgraphs/packets.rs"]
#[allow(dead_code, reason = "only the example's source of packets is used")]
mod example;

/// seify's dummy device, whose stream passes on each write, and whether it ends a burst.
#[derive(Clone)]
struct Overheard(seify::impls::Dummy, Sender<(Vec<C32>, bool)>);

macro_rules! as_the_dummy {
    ($($name:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        fn $name(&self, direction: Direction, channel: usize, $($argument: $type),*) -> Result<$result, seify::Error> {
            self.0.$name(direction, channel, $($argument),*)
        }
    )*};
}

impl DeviceTrait for Overheard {
    type RxStreamer = <seify::impls::Dummy as DeviceTrait>::RxStreamer;
    type TxStreamer = Self;

    fn as_any(&self) -> &dyn Any {
        self
    }
    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }
    fn driver(&self) -> Driver {
        self.0.driver()
    }
    fn id(&self) -> Result<String, seify::Error> {
        self.0.id()
    }
    fn info(&self) -> Result<Args, seify::Error> {
        self.0.info()
    }
    fn num_channels(&self, direction: Direction) -> Result<usize, seify::Error> {
        self.0.num_channels(direction)
    }
    fn rx_streamer(
        &self,
        channels: &[usize],
        args: Args,
    ) -> Result<Self::RxStreamer, seify::Error> {
        self.0.rx_streamer(channels, args)
    }
    fn tx_streamer(&self, _: &[usize], _: Args) -> Result<Self, seify::Error> {
        Ok(self.clone())
    }

    as_the_dummy! {
        full_duplex() -> bool; antennas() -> Vec<String>; antenna() -> String; set_antenna(name: &str) -> ();
        supports_agc() -> bool; enable_agc(agc: bool) -> (); agc() -> bool;
        gain_elements() -> Vec<String>; set_gain(gain: f64) -> (); gain() -> Option<f64>; gain_range() -> Range;
        set_gain_element(name: &str, gain: f64) -> (); gain_element(name: &str) -> Option<f64>;
        gain_element_range(name: &str) -> Range;
        frequency_range() -> Range; frequency() -> f64; set_frequency(frequency: f64, args: Args) -> ();
        frequency_components() -> Vec<String>; component_frequency_range(name: &str) -> Range;
        component_frequency(name: &str) -> f64; set_component_frequency(name: &str, frequency: f64) -> ();
        sample_rate() -> f64; set_sample_rate(rate: f64) -> (); get_sample_rate_range() -> Range;
        bandwidth() -> f64; set_bandwidth(width: f64) -> (); get_bandwidth_range() -> Range;
        has_dc_offset_mode() -> bool; set_dc_offset_mode(automatic: bool) -> (); dc_offset_mode() -> bool;
    }
}

impl TxStreamer for Overheard {
    fn mtu(&self) -> Result<usize, seify::Error> {
        Ok(1500)
    }
    fn activate_at(&mut self, _: Option<i64>) -> Result<(), seify::Error> {
        Ok(())
    }
    fn deactivate_at(&mut self, _: Option<i64>) -> Result<(), seify::Error> {
        Ok(())
    }

    fn write(
        &mut self,
        buffers: &[&[C32]],
        _: Option<i64>,
        end: bool,
        _: i64,
    ) -> Result<usize, seify::Error> {
        // A radio takes time, in which more bursts may come.
        pause(20);
        self.1.send((buffers[0].to_vec(), end)).unwrap();
        Ok(buffers[0].len())
    }

    fn write_all(
        &mut self,
        buffers: &[&[C32]],
        at: Option<i64>,
        end: bool,
        timeout: i64,
    ) -> Result<(), seify::Error> {
        self.write(buffers, at, end, timeout).map(drop)
    }
}

fn seify_sink() -> (
    futuresdr::blocks::seify::Sink<Overheard>,
    Receiver<(Vec<C32>, bool)>,
) {
    let (sender, writes) = channel();
    let device = Device::from_impl(Overheard(
        seify::impls::Dummy::open("driver=dummy").unwrap(),
        sender,
    ));
    (
        Builder::from_device(device)
            .sample_rate(8e6)
            .build_sink()
            .unwrap(),
        writes,
    )
}

const LONG_ENOUGH: Duration = Duration::from_secs(60);

#[test]
fn each_packet_reaches_futuresdrs_radio_sink_as_one_burst_before_the_next_is_sent()
-> anyhow::Result<()> {
    let curve = "smoothness=3,saturation-dbfs=0";
    let (packets, reducer) = (
        example::Packets::default(),
        BlindReducer::with_options(&ReduceOptions::papr(6.0))?,
    );
    let (rrc, amplifier, meter) = (
        RrcUpsampler::new("")?,
        Amplifier::new(curve)?,
        PaprMeter::new("")?,
    );
    let ((radio, writes), mut fg) = (seify_sink(), Flowgraph::new());
    connect!(fg, packets > reducer > rrc > amplifier > meter > inputs[0].radio);
    let runtime = runtime();
    let running = runtime.start(fg)?;
    let send = |message| Runtime::block_on(running.handle().post(&packets, "send", message));

    let mut first = Vec::new();
    for (seed, len, level_db) in [
        (1, 12_320, -20.0),
        (2, 1000, -45.0),
        (3, 200_000, -15.0),
        (1, 12_320, -20.0),
    ] {
        let samples = packet(seed, len, level_db);
        send(Pmt::VecCF32(samples.clone()))?;
        let (burst, is_ended) = writes.recv_timeout(LONG_ENOUGH)?;
        assert!(
            is_ended && burst.len() == 4 * len + 128,
            "{len}: {}",
            burst.len()
        );
        let plain = Upsampler::new(&RrcOptions::default())?.process_all(&samples)?;
        // The filter takes a little off the steps between symbols, which moves the peaks.
        assert!(
            judge(&burst).1 < 6.6 && judge(&plain).1 > 7.5 && evm(&plain, &burst) < 0.12,
            "{len}: {:?}",
            judge(&burst)
        );
        if first.is_empty() {
            first = burst;
        } else {
            assert_eq!(burst == first, seed == 1);
        }
    }
    // The sink sends one burst each time that it is woken, so these must not pile up before it.
    for _ in 0..6 {
        send(Pmt::VecCF32(packet(1, 12_320, -20.0)))?;
    }
    for _ in 0..6 {
        assert!(writes.recv_timeout(LONG_ENOUGH)? == (first.clone(), true));
    }
    send(Pmt::Finished)?;
    running.wait()?;
    assert!(writes.try_recv().is_err());
    Ok(())
}

/// Sends the same packet twice through the blocks. Each must give one burst of `len` samples, and both the same.
macro_rules! twice {
    ($packet:expr, $len:expr, $($name:ident = $block:expr),+) => {{
        let (packets, (radio, writes), mut fg) = (example::Packets::default(), seify_sink(), Flowgraph::new());
        $(let $name = $block?;)+
        connect!(fg, packets $(> $name)+ > inputs[0].radio);
        let runtime = runtime();
        let running = runtime.start(fg)?;
        let mut bursts = Vec::new();
        for _ in 0..2 {
            Runtime::block_on(running.handle().post(&packets, "send", Pmt::VecCF32($packet.to_vec())))?;
            bursts.push(writes.recv_timeout(LONG_ENOUGH)?);
        }
        assert!(bursts[0] == bursts[1] && bursts[0].1, "{}", stringify!($($name)+));
        assert_eq!(bursts[0].0.len(), $len, "{}", stringify!($($name)+));
        Runtime::block_on(running.handle().post(&packets, "send", Pmt::Finished))?;
        running.wait()?;
        assert!(writes.try_recv().is_err());
        bursts.remove(0).0
    }};
}

#[test]
fn every_block_ends_a_burst_and_goes_on() -> anyhow::Result<()> {
    let samples = packet(1, 3200, -20.0);
    twice!(
        samples,
        9600,
        level = Level::new("peak-dbfs=-8"),
        pace = Pace::new("rate=10M"),
        predistorter = Predistorter::new("smoothness=2,upsample=3")
    );
    let plain: Layout = "fft=64".parse()?;
    twice!(
        samples,
        3200 + 10 + 3,
        rrc = RrcUpsampler::new(""),
        matched = RrcDecimator::new(""),
        channel = Channel::new(&plain, "delay=10,echoes=3:-10")
    );
    let t2: Vec<C32> = items::<[i16; 2]>(include_bytes!("../../fixtures/dvb-t2-1k.cs16"))
        .iter()
        .map(|x| C32::new(x[0].into(), x[1].into()) / 32768.0)
        .collect();
    assert!(twice!(t2, t2.len(), standard = StandardReducer::new("")) != t2);

    // A payload is modulated, and then taken apart and modulated again, one burst at a time.
    let layout: Layout = "profile=link64,reserved=4,preamble=1".parse()?;
    let (extend, tr) = (&"extend".parse()?, &"tr".parse()?);
    let scratch = Scratch::new();
    scratch.write("payload", Dice(1).bytes(2000));
    scratch.ok("tx payload -o air.cf32 --reserved 4 --backoff-db 0");
    scratch.ok("tx payload -o low.cf32 --reserved 4 --preamble 1 --backoff-db 0 --method extend --method tr");
    let air = scratch.samples("air.cf32");
    let output = twice!(
        air,
        air.len(),
        reserver = SampleReducer::new(&layout, tr),
        demodulator = Demodulator::new(&layout),
        demapper = Demapper::new(&layout, extend),
        descrambler = Descrambler::new(),
        scrambler = Scrambler::new(),
        mapper = Mapper::new(&layout, extend),
        extender = Reducer::new(&layout, extend),
        tones = Reducer::new(&layout, tr),
        meter = SymbolMeter::new(&layout),
        modulator = Modulator::new(&layout)
    );
    assert!(output == scratch.samples("low.cf32"));
    scratch.ok("tx payload -o air.cf32 --framed --backoff-db 0");
    let (air, framed): (_, Layout) = (
        scratch.samples("air.cf32"),
        "profile=link64,framed=true".parse()?,
    );
    let output = twice!(
        air,
        air.len(),
        receiver = FrameReceiver::new(&framed, ""),
        framer = Framer::new(&framed, &"none".parse()?),
        modulator = Modulator::new(&framed)
    );
    assert!(output == air);
    Ok(())
}

#[test]
fn a_block_takes_bare_numbers_and_what_it_gave() -> anyhow::Result<()> {
    let (layout, packets): (Layout, _) =
        ("fft=64,reserved=4".parse()?, example::Packets::default());
    let (reducer, level) = (
        BlindReducer::new(&"peak-cancel:latency=99999".parse()?)?,
        Level::new("")?,
    );
    let (rrc, amplifier, meter) = (
        RrcUpsampler::new("")?,
        Amplifier::new("")?,
        PaprMeter::new("")?,
    );
    let (tones, channel, predistorter) = (
        ToneReserver::new(&layout, "tr")?,
        Channel::new(&layout, "")?,
        Predistorter::new("")?,
    );
    let (standard, sink, mut fg) = (
        StandardReducer::new("")?,
        NullSink::<C32>::new(),
        Flowgraph::new(),
    );
    let monitor = reducer.monitor();
    connect!(fg, packets > reducer > level > rrc > amplifier > meter > tones > channel > predistorter > standard > sink);
    let runtime = runtime();
    let running = runtime.start(fg)?;
    let call = |block: BlockId, port: &str, message| {
        Runtime::block_on(running.handle().call(block, port, message)).unwrap()
    };
    for (block, port) in [
        (reducer.id(), "papr_db"),
        (level.id(), "backoff_db"),
        (amplifier.id(), "saturation_dbfs"),
        (tones.id(), "threshold_db"),
        (channel.id(), "snr_db"),
        (standard.id(), "papr_db"),
    ] {
        let answers =
            [Pmt::F32(6.5), Pmt::F64(1e9), Pmt::Null].map(|message| call(block, port, message));
        assert_eq!(
            answers,
            [Pmt::Ok, Pmt::InvalidValue, Pmt::F64(6.5)],
            "{port}"
        );
    }
    assert_eq!(monitor.reading("threshold_db"), Some(6.5));
    for block in [
        reducer.id(),
        level.id(),
        rrc.id(),
        amplifier.id(),
        meter.id(),
        tones.id(),
        channel.id(),
        predistorter.id(),
        standard.id(),
    ] {
        for given in [call(block, "get", Pmt::Null), call(block, "set", Pmt::Null)] {
            assert_eq!(call(block, "set", given.clone()), Pmt::Ok, "{given:?}");
        }
    }
    assert_eq!(
        call(rrc.id(), "set", Pmt::String("factor=2".into())),
        Pmt::InvalidValue
    );
    Runtime::block_on(running.handle().stop())?;
    Ok(())
}

#[test]
fn the_readings_are_posted_when_a_later_block_ends_the_run() -> anyhow::Result<()> {
    let (source, meter) = (
        VectorSource::<C32>::new(packet(1, 500_000, -20.0)),
        PaprMeter::new("")?,
    );
    let (head, sink) = (Head::<C32>::new(10_000), NullSink::<C32>::new());
    let (sender, posted) = futuresdr::runtime::channel::mpsc::channel(10);
    let (pipe, mut fg) = (MessagePipe::new(sender), Flowgraph::new());
    connect!(fg, source > meter > head > sink; meter.readings | pipe);
    let runtime = runtime();
    let running = runtime.start(fg)?;
    let first = Runtime::block_on(posted.recv());
    assert!(
        matches!(&first, Some(Pmt::MapStrPmt(readings)) if readings.contains_key("papr_db")),
        "{first:?}"
    );
    Runtime::block_on(running.handle().stop())?;
    Ok(())
}

/// Puts a time on the first sample of each burst, 0.3 s after the one before.
#[derive(Block, Default)]
struct Timed {
    #[output]
    output: DefaultCpuWriter<C32>,
    sent: usize,
}

impl Kernel for Timed {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> anyhow::Result<()> {
        let (room, mut tags) = self.output.slice_with_tags();
        if let Some(room) = room.get_mut(..1000) {
            room.copy_from_slice(&packet(1, 1000, -20.0));
            self.sent += 1;
            tags.add_tag(
                0,
                Tag::NamedUsize("tx_time".into(), self.sent * 300_000_000),
            );
            tags.add_tag(0, Tag::NamedUsize("burst_start".into(), 1000));
            self.output.produce(1000);
            (io.call_again, io.finished) = (true, self.sent == 2);
        }
        Ok(())
    }
}

/// SoapySDR reads where its modules are from the environment, so the test runs itself again with that set.
#[test]
#[ignore = "needs SoapySDR and a C++ compiler"]
fn a_bursts_time_reaches_the_driver_on_its_first_sample() -> anyhow::Result<()> {
    if let Ok(like) = std::env::var("LOWCREST_TEST_DRIVER") {
        let radio = RadioSink::new(
            &format!("driver=imitation,air=air.cf32,like={like}"),
            "freq=433M,rate=8M",
        )?;
        let (timed, rrc, monitor, mut fg) = (
            Timed::default(),
            RrcUpsampler::new("")?,
            radio.monitor(),
            Flowgraph::new(),
        );
        connect!(fg, timed > rrc > radio);
        runtime().run(fg)?;
        assert_eq!(
            monitor
                .notices()
                .iter()
                .any(|notice| notice.code == "time-ignored"),
            like == "pluto"
        );
        return Ok(());
    }
    for (like, times) in [
        ("uhd", &[[0, 300_000_000], [6120, 600_000_000]][..]),
        ("pluto", &[]),
    ] {
        let scratch = crate::radio::with_radio();
        let mut again = scratch.program(std::env::current_exe()?.to_str().unwrap());
        again
            .args(["--ignored", "a_bursts_time_reaches"])
            .env("LOWCREST_TEST_DRIVER", like);
        succeeded(again.output()?, like);
        assert_eq!(crate::drivers::events(&scratch, "time"), times);
        assert!(
            crate::drivers::events(&scratch, "end").len() == 2
                && power(&scratch.samples("air.cf32")[6000..]) > 0.0
        );
    }
    Ok(())
}
