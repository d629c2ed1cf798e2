//! The public blocks among FutureSDR's own, and the traps of its runtime.

use std::sync::{Arc, Mutex};

use futures::executor::block_on;
use futuresdr::blocks::{Fft, MessagePipe, NullSink, NullSource, VectorSink, VectorSource};
use futuresdr::runtime::dev::prelude::*;
use futuresdr::runtime::mocker::{self, Mocker};
use lowcrest::blocks::*;
use lowcrest::{Layout, Method, Stage};

use crate::support::*;

type Tagged<T> = (Vec<T>, Vec<(usize, u64)>);

/// Passes on at most `most` items at a time, puts the tags in `marks` on them, and records what it passes.
#[derive(Block)]
struct Probe<T: CpuSample> {
    #[input]
    input: DefaultCpuReader<T>,
    #[output]
    output: DefaultCpuWriter<T>,
    most: usize,
    marks: Vec<usize>,
    seen: Arc<Mutex<Tagged<T>>>,
}

impl<T: CpuSample> Probe<T> {
    fn new(most: usize, marks: &[usize]) -> Self {
        Self {
            input: Default::default(),
            output: Default::default(),
            most,
            marks: marks.into(),
            seen: Arc::default(),
        }
    }
}

impl<T: CpuSample> Kernel for Probe<T> {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> anyhow::Result<()> {
        let finished = self.input.finished();
        let ((items, tags), (room, mut out_tags)) =
            (self.input.slice_with_tags(), self.output.slice_with_tags());
        let (count, mut seen) = (
            items.len().min(room.len()).min(self.most),
            self.seen.lock().unwrap(),
        );
        let start = seen.0.len();
        room[..count].clone_from_slice(&items[..count]);
        seen.0.extend_from_slice(&items[..count]);
        seen.1
            .extend(tags.iter().filter(|tag| tag.index < count).map(|tag| {
                (
                    start + tag.index,
                    if let Tag::Id(id) = tag.tag { id } else { 0 },
                )
            }));
        self.marks
            .iter()
            .filter(|&mark| (start..start + count).contains(mark))
            .for_each(|&mark| out_tags.add_tag(mark - start, Tag::Id(mark as u64)));
        io.finished = finished && count == items.len();
        if count > 0 {
            // Yielding once lets the next block see this chunk alone.
            let mut polled = false;
            io.block_on(std::future::poll_fn(move |context| {
                context.waker().wake_by_ref();
                if std::mem::replace(&mut polled, true) {
                    std::task::Poll::Ready(())
                } else {
                    std::task::Poll::Pending
                }
            }));
        }
        self.input.consume(count);
        self.output.produce(count);
        Ok(())
    }
}

/// Runs `input` through a block in chunks of `most`, with tags on the items in `marks`.
macro_rules! through {
    ($block:expr, $input:expr, $most:expr, $marks:expr) => {{
        let (source, feed, block) = (VectorSource::<_>::new($input.to_vec()), Probe::new($most, $marks), $block.unwrap());
        let (catch, sink) = (Probe::new(usize::MAX, &[]), NullSink::<_>::new());
        let (seen, mut fg) = (catch.seen.clone(), Flowgraph::new());
        connect!(fg, source > feed > block > catch > sink);
        runtime().run(fg)?;
        std::mem::take(&mut *seen.lock().unwrap())
    }};
}

/// Checks that chunking changes nothing, and that a tag on item `$from` comes out on item `$to`.
macro_rules! check {
    ($block:expr, $input:expr, $from:expr => $to:expr) => {{
        let whole = through!($block, $input, usize::MAX, &[$from]);
        assert_eq!(whole.1, [($to, $from)], "{}", stringify!($block));
        for most in [1, 61, 1000] {
            assert!(
                through!($block, $input, most, &[$from]) == whole,
                "{} in chunks of {most}",
                stringify!($block)
            );
        }
        whole.0
    }};
}

#[test]
fn chunking_changes_no_bit_and_tags_follow_their_items() -> anyhow::Result<()> {
    let (layout, method): (Layout, Method) = (
        "fft=64,cp=16,window=4,reserved=4".parse()?,
        "derandomize".parse()?,
    );
    let payload = Dice(1).bytes(3000);
    let scrambled = check!(Scrambler::new(), payload, 100 => 100);
    let carriers = check!(Mapper::new(&layout, &method), scrambled, 100 => 3 * 64);
    let extended = check!(Derandomizer::new(&layout, "rotations=1"), carriers, 200 => 200);
    let reserved = check!(ToneReserver::new(&layout, "tr-adaptive"), extended, 200 => 200);
    let samples = check!(Modulator::new(&layout), reserved, 200 => 3 * 80);
    let wide = check!(RrcUpsampler::new("factor=3"), samples, 250 => 750 + 48);
    assert_eq!(wide.len(), (samples.len() + 32) * 3);
    let amplified = check!(Amplifier::new("backoff-db=12,am-pm-deg=1"), wide, 798 => 798);
    assert!(check!(PaprMeter::new("symbol=240"), amplified, 798 => 798) == amplified);
    let narrow = check!(RrcDecimator::new("factor=3"), amplified, 798 => 250);
    let received = check!(Demodulator::new(&layout), narrow, 250 => 3 * 64);
    let bytes = check!(Demapper::new(&layout, &method), received, 200 => 90);
    assert!(check!(Descrambler::new(), bytes, 90 => 90) == payload);
    let plain = through!(Modulator::new(&layout), carriers, usize::MAX, &[]).0;
    assert!(check!(SampleReducer::new(&layout, &"tr".parse()?), plain, 77 => 77) != plain);
    let link: Layout = "profile=link64,framed=true".parse()?;
    let frames = check!(Framer::new(&link, &method), payload.repeat(2), 4000 => 135 * 64);
    let air = through!(Modulator::new(&link), frames, usize::MAX, &[]).0;
    let heard = check!(Channel::new(&link, "snr-db=40,delay=9.8,clock-ppm=50,echoes=2:-12"), air, 100 => 110);
    assert!(check!(FrameReceiver::new(&link, ""), heard, 100 => 0) == payload.repeat(2));
    let noise = band_noise(90_000, 0.5);
    assert!(check!(BlindReducer::new(&"peak-cancel".parse()?), noise, 80_000 => 80_000) != noise);
    Ok(())
}

#[test]
fn symbols_of_32k_pass_whole_between_small_buffers_and_beside_a_tap() -> anyhow::Result<()> {
    let layout: Layout = "fft=32768,cp=1024,reserved=-9000,77,4321".parse()?;
    let mut carriers = Dice(2).noise(3 * 32768);
    for symbol in carriers.chunks_mut(32768) {
        [7384, 16461, 20705]
            .iter()
            .for_each(|&tone| symbol[tone] = C32::ZERO);
    }
    let (source, sink) = (
        VectorSource::<C32>::new(carriers),
        VectorSink::<C32>::new(0),
    );
    let (tap, tapped) = (PaprMeter::new("")?, NullSink::<C32>::new());
    let (reducer, modulator, tap_monitor) = (
        ToneReserver::new(&layout, "tr")?,
        Modulator::new(&layout)?,
        tap.monitor(),
    );
    let (first, unused) = (Probe::<C32>::new(usize::MAX, &[]), NullSink::<C32>::new());
    let mut fg = Flowgraph::new();
    connect!(fg, source > first > unused; source > reducer > modulator > sink; modulator > tap > tapped);
    let fg = runtime().run(fg)?;
    assert_eq!(
        (sink.get(&fg)?.items().len(), tap_monitor.items()),
        (3 * 33792, 3 * 33792)
    );
    Ok(())
}

#[test]
fn the_last_symbol_is_never_dropped_on_the_default_scheduler() -> anyhow::Result<()> {
    drop(runtime());
    let (layout, rt): (Layout, _) = ("fft=256".parse()?, Runtime::new());
    for count in 1..=100 {
        let (source, modulator, sink) = (
            VectorSource::<C32>::new(vec![C32::ONE; 256 * count]),
            Modulator::new(&layout)?,
            VectorSink::<C32>::new(0),
        );
        let mut fg = Flowgraph::new();
        connect!(fg, source > modulator > sink);
        let fg = rt.run(fg)?;
        assert_eq!(sink.get(&fg)?.items().len(), 256 * count);
    }
    Ok(())
}

#[test]
fn messages_change_settings_and_a_bad_one_ends_nothing() -> anyhow::Result<()> {
    let (layout, method): (Layout, Method) = ("fft=64".parse()?, "extend".parse()?);
    let (source, scrambler, mapper) = (
        NullSource::<u8>::new(),
        Scrambler::new()?,
        Mapper::new(&layout, &method)?,
    );
    let (reducer, modulator, meter, sink) = (
        Reducer::new(&layout, &method)?,
        Modulator::new(&layout)?,
        PaprMeter::new("interval=4096")?,
        NullSink::<C32>::new(),
    );
    let (sender, readings) = mpsc::channel(1 << 20);
    let (pipe, monitor, mut fg) = (
        MessagePipe::new(sender),
        reducer.monitor(),
        Flowgraph::new(),
    );
    connect!(fg, source > scrambler > mapper > reducer > modulator > meter > sink; meter.readings | pipe);
    let rt = runtime();
    let running = rt.start(fg)?;
    let set = |message: Pmt| block_on(running.call(reducer, "set", message)).unwrap();
    for bad in [
        "effort=worst",
        "nothing=1",
        "method=signs",
        "method=ace",
        "candidates=2",
        "=",
        "oversample=0",
    ] {
        assert_eq!(set(Pmt::String(bad.into())), Pmt::InvalidValue, "{bad}");
    }
    assert_eq!(set(Pmt::Blob(vec![1])), Pmt::InvalidValue);
    assert_eq!(
        set(Pmt::String("method=derandomize:rotations=1,flips=0".into())),
        Pmt::Ok
    );
    assert_eq!(
        set(Pmt::MapStrPmt([("flips".into(), Pmt::U32(1))].into())),
        Pmt::Ok
    );
    let Some(Pmt::MapStrPmt(reading)) = block_on(readings.recv()) else {
        panic!("no reading")
    };
    assert!(matches!(reading["papr_db"], Pmt::F64(papr) if (4.0..9.0).contains(&papr)));
    block_on(running.stop_and_wait())?;
    // FutureSDR's own `call` would hang from here on.
    assert_eq!(
        monitor.readings()["method"],
        "derandomize:rotations=1,flips=1"
    );
    assert!(monitor.is_finished() && monitor.set("flips", "2").is_err());
    Ok(())
}

#[test]
fn stopping_a_source_drains_the_graph_and_a_failure_keeps_its_cause() -> anyhow::Result<()> {
    let scratch = Scratch::new();
    scratch.write_samples("in.cf32", &Dice(3).noise(1000));
    let (source, rrc, sink) = (
        IqSource::new(scratch.path("in.cf32"), "repeat=true")?,
        RrcUpsampler::new("")?,
        IqSink::new(scratch.path("out.cf32"), "")?,
    );
    let (monitor, mut fg, rt) = (source.monitor(), Flowgraph::new(), runtime());
    connect!(fg, source > rrc > sink);
    let running = rt.start(fg)?;
    eventually(|| monitor.items() > 5000);
    monitor.stop();
    running.wait()?;
    assert_eq!(
        scratch.samples("out.cf32").len() as u64,
        (monitor.items() + 32) * 4
    );

    let (source, fft) = (
        VectorSource::<C32>::new(vec![C32::new(f32::NAN, 0.0); 6400]),
        Fft::new(64),
    );
    let sink = IqSink::new(scratch.path("nan.cf32"), "")?;
    let (monitor, mut fg) = (sink.monitor(), Flowgraph::new());
    connect!(fg, source > fft > sink);
    assert!(
        rt.run(fg).is_err()
            && monitor
                .error()
                .unwrap()
                .to_string()
                .contains("sample 0 is NaN")
    );
    assert_eq!(scratch.files(), ["in.cf32", "out.cf32"]);
    Ok(())
}

#[test]
fn the_runtime_has_no_control_port() {
    drop(runtime());
    assert!(!futuresdr::runtime::config::config().ctrlport_enable);
}

#[test]
fn a_mocker_can_drive_a_block() -> anyhow::Result<()> {
    let mut amplifier =
        Amplifier::<mocker::Reader<C32>, mocker::Writer<C32>>::with_buffers("model=soft-limiter")?;
    amplifier
        .input()
        .set(vec![C32::new(0.5, 0.0), C32::new(0.0, -4.0)]);
    amplifier.output().reserve(2);
    let mut mocker = Mocker::new(amplifier);
    mocker.run();
    assert_eq!(
        mocker.output().get().0,
        [C32::new(0.5, 0.0), C32::new(0.0, -1.0)]
    );
    Ok(())
}

/// Gives each sample's power twice, and a last zero. It panics on a NaN.
struct PowerTwice;

impl Stage for PowerTwice {
    type Input = C32;
    type Output = f32;

    fn process(&mut self, input: &[C32], output: &mut Vec<f32>) -> lowcrest::Result<()> {
        assert!(input.iter().all(|x| x.is_finite()), "on purpose");
        output.extend(input.iter().flat_map(|x| [x.norm_sqr(); 2]));
        Ok(())
    }

    fn flush(&mut self, output: &mut Vec<f32>) -> lowcrest::Result<()> {
        output.push(0.0);
        Ok(())
    }

    fn output_index(&self, index: u64) -> u64 {
        2 * index
    }
}

#[test]
fn a_users_stage_gets_chunking_tags_and_a_flush() -> anyhow::Result<()> {
    let input = Dice(1).noise(3000);
    let output = check!(anyhow::Ok(StageBlock::new(PowerTwice)), input, 100 => 200);
    assert!(output == PowerTwice.process_all(&input)?);
    Ok(())
}

#[test]
fn a_panic_fails_the_run_and_does_not_hang_it() -> anyhow::Result<()> {
    let source = VectorSource::<C32>::new(vec![C32::new(f32::NAN, 0.0)]);
    let block = StageBlock::new(PowerTwice);
    let sink = NullSink::<f32>::new();
    let monitor = block.monitor();
    let mut fg = Flowgraph::new();
    connect!(fg, source > block > sink);
    assert!(runtime().run(fg).is_err());
    assert!(monitor.error().unwrap().to_string().contains("on purpose"));
    Ok(())
}

#[test]
fn typed_constructors_give_the_blocks_that_text_gives() -> anyhow::Result<()> {
    let input = band_noise(20_000, 0.4);
    let layout: Layout = "fft=64".parse()?;
    let mut channel = ChannelOptions::default();
    channel.snr_db = Some(30.0);
    channel.echoes.push(Echo {
        delay_samples: 3,
        gain_db: -8.0,
        phase_deg: 90.0,
    });
    let mut amplifier = lowcrest::amplifier::AmplifierOptions::default();
    amplifier.backoff_db = Some(-15.0);
    let mut blind = lowcrest::ReduceOptions::papr(6.0);
    blind.bandwidth = Some(4e6);
    blind.rate_hz = Some(10e6);
    macro_rules! same {
        ($typed:expr, $text:expr) => {
            let typed = through!($typed, input, usize::MAX, &[]).0;
            assert!(typed != input && typed == through!($text, input, usize::MAX, &[]).0);
        };
    }
    same!(
        Channel::with_options(&layout, &channel),
        Channel::new(&layout, "snr-db=30,echoes=3:-8:90")
    );
    same!(
        Amplifier::with_options(&amplifier),
        Amplifier::new("backoff-db=-15")
    );
    same!(
        BlindReducer::with_options(&blind),
        BlindReducer::new(&"peak-cancel:papr-db=6,bandwidth=0.4".parse()?)
    );
    Ok(())
}
