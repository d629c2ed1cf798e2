//! Flowgraphs on FutureSDR's own runtime, beside the stages called directly.

use futuresdr::blocks::{VectorSink, VectorSource};
use futuresdr::runtime::dev::prelude::*;
use lowcrest::amplifier::Amplifier;
use lowcrest::reduce::{
    BlindReducer, DerandomizeOptions, SymbolOptions, SymbolReducer, ToneOptions,
};
use lowcrest::rrc::{RrcOptions, Upsampler};
use lowcrest::{Layout, MeterOptions, Method, ReduceOptions, Stage};
use lowcrest_futuresdr::*;

/// Symbols of 16-QAM on 64 carriers, whose first four are empty.
fn carriers(symbols: usize) -> Vec<Complex32> {
    let mut state = 1u32;
    let mut level = || {
        state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        (2.0 * (state >> 30) as f32 - 3.0) / 10f32.sqrt()
    };
    (0..64 * symbols)
        .map(|n| Complex32::new(level(), level()) * f32::from(n % 64 >= 4))
        .collect()
}

#[test]
fn a_job_as_a_block_gives_its_plans_samples_and_notices() -> Result<()> {
    let wanted: lowcrest::Job = "papr-db=4,peak-dbfs=-1".parse()?;
    let mut plan = wanted.plan()?;
    let expected = plan.process_all(&carriers(400))?;

    let source = VectorSource::<Complex32>::new(carriers(400));
    let (block, sink) = (job(&wanted)?, VectorSink::<Complex32>::new(0));
    let handle = block.handle();
    let mut fg = Flowgraph::new();
    connect!(fg, source > block > sink);
    let ended = Runtime::new().run(fg)?;
    assert!(*ended.block(&sink)?.items() == expected);
    assert!(!plan.notices().is_empty() && handle.with(|own| own.notices()) == plan.notices());
    Ok(())
}

#[test]
fn the_five_blocks_and_the_blind_reducer_give_their_stages_samples() -> Result<()> {
    let layout: Layout = "fft=64,reserved=-32..-29".parse()?;
    let (extension, tones) = (DerandomizeOptions::default(), ToneOptions::default());
    let (rrc, target, curve) = (
        RrcOptions::default(),
        ReduceOptions::papr(4.0),
        "saturation-dbfs=6".parse()?,
    );
    let mut expected = carriers(400);
    for method in [Method::try_from(&extension)?, Method::try_from(&tones)?] {
        expected = SymbolReducer::new(&layout, &method, &SymbolOptions::default())?
            .process_all(&expected)?;
    }
    expected = Upsampler::new(&rrc)?.process_all(&expected)?;
    expected = BlindReducer::new(&target)?.process_all(&expected)?;
    expected = Amplifier::new(&curve)?.process_all(&expected)?;

    let source = VectorSource::<Complex32>::new(carriers(400));
    let (extend, reserve) = (
        derandomizer(&layout, &extension)?,
        tone_reserver(&layout, &tones)?,
    );
    let (upsample, reduce, amplify) = (
        rrc_upsampler(&rrc)?,
        blind_reducer(&target)?,
        amplifier(&curve)?,
    );
    let (meter, sink) = (
        papr_meter(&MeterOptions::default())?,
        VectorSink::<Complex32>::new(0),
    );
    let handle = meter.handle();
    let mut fg = Flowgraph::new();
    connect!(fg, source > extend > reserve > upsample > reduce > amplify > meter > sink);
    let ended = Runtime::new().run(fg)?;

    assert!(*ended.block(&sink)?.items() == expected);
    let measured = lowcrest::measure(&expected, &MeterOptions::default())?;
    assert_eq!(
        handle
            .with(|meter| meter.readings())
            .map(|readings| readings.papr_db),
        Some(measured.papr_db)
    );
    Ok(())
}

/// Tags every thousandth sample with its number, and notes where the tags that it meets are.
#[derive(Block, Default)]
struct Tagger {
    #[input]
    input: DefaultCpuReader<Complex32>,
    #[output]
    output: DefaultCpuWriter<Complex32>,
    position: usize,
    met: Vec<(usize, u64)>,
}

impl Kernel for Tagger {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        let has_ended = self.input.finished();
        let (input, met) = self.input.slice_with_tags();
        let (output, mut tags) = self.output.slice_with_tags();
        let count = input.len().min(output.len());
        output[..count].copy_from_slice(&input[..count]);
        for tag in met.iter().filter(|tag| tag.index < count) {
            if let Tag::Id(id) = tag.tag {
                self.met.push((self.position + tag.index, id));
            }
        }
        for index in (0..count).filter(|index| (self.position + index).is_multiple_of(1000)) {
            tags.add_tag(index, Tag::Id((self.position + index) as u64));
        }
        io.finished = has_ended && count == input.len();
        self.position += count;
        self.input.consume(count);
        self.output.produce(count);
        Ok(())
    }
}

#[test]
fn tags_keep_their_samples_across_a_change_of_rate_and_a_latency() -> Result<()> {
    let source = VectorSource::<Complex32>::new(carriers(400));
    let (first, last, sink) = (
        Tagger::default(),
        Tagger::default(),
        VectorSink::<Complex32>::new(0),
    );
    let (upsample, reduce) = (
        rrc_upsampler(&RrcOptions::default())?,
        blind_reducer(&ReduceOptions::default())?,
    );
    let mut fg = Flowgraph::new();
    connect!(fg, source > first > upsample > reduce > last > sink);
    let ended = Runtime::new().run(fg)?;
    // The filter has a factor of 4, and a delay of 64 samples.
    let expected: Vec<(usize, u64)> = (0..25_600)
        .step_by(1000)
        .map(|n| (4 * n + 64, n as u64))
        .collect();
    assert_eq!(ended.block(&last)?.met, expected);
    Ok(())
}

#[test]
fn a_failure_ends_the_run_and_keeps_its_cause() -> Result<()> {
    let source = VectorSource::<Complex32>::new(vec![Complex32::new(f32::NAN, 0.0)]);
    let (reduce, sink) = (
        blind_reducer(&ReduceOptions::default())?,
        VectorSink::<Complex32>::new(0),
    );
    let handle = reduce.handle();
    let mut fg = Flowgraph::new();
    connect!(fg, source > reduce > sink);
    assert!(Runtime::new().run(fg).is_err());
    assert!(
        handle
            .error()
            .is_some_and(|error| error.to_string().contains("sample 0 is NaN"))
    );
    Ok(())
}

/// Sends packets with `burst_start`, each only once the one before has reached the [`Catcher`].
#[derive(Block)]
struct Thrower {
    #[output]
    output: DefaultCpuWriter<Complex32>,
    packets: Vec<Vec<Complex32>>,
    sent: (usize, usize),
    caught: Caught,
}

type Caught = std::sync::Arc<std::sync::Mutex<Vec<Vec<Complex32>>>>;

impl Kernel for Thrower {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        let (packet, start) = self.sent;
        io.call_again = true;
        if self.caught.lock().unwrap().len() < packet {
            futuresdr::runtime::Timer::after(std::time::Duration::from_millis(1)).await;
            return Ok(());
        }
        let Some(samples) = self.packets.get(packet) else {
            io.finished = true;
            return Ok(());
        };
        let (room, mut tags) = self.output.slice_with_tags();
        let count = room.len().min(samples.len() - start);
        room[..count].copy_from_slice(&samples[start..][..count]);
        if start == 0 && count > 0 {
            tags.add_tag(0, Tag::NamedUsize("burst_start".into(), samples.len()));
        }
        self.output.produce(count);
        self.sent = if start + count == samples.len() {
            (packet + 1, 0)
        } else {
            (packet, start + count)
        };
        io.call_again = count > 0;
        Ok(())
    }
}

/// Takes a burst only when its tag is on the first sample and all of it is in the buffer, as a radio sink does.
#[derive(Block)]
struct Catcher {
    #[input]
    input: DefaultCpuReader<Complex32>,
    caught: Caught,
}

impl Kernel for Catcher {
    async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &BlockMeta) -> Result<()> {
        io.finished = self.input.finished();
        let (samples, tags) = self.input.slice_with_tags();
        let len = tags.iter().find_map(|tag| match &tag.tag {
            Tag::NamedUsize(_, len) if tag.index == 0 && *len <= samples.len() => Some(*len),
            _ => None,
        });
        if let Some(len) = len {
            self.caught.lock().unwrap().push(samples[..len].to_vec());
            self.input.consume(len);
        }
        Ok(())
    }
}

#[test]
fn each_packet_arrives_whole_before_the_next_is_sent() -> Result<()> {
    let packets = [400, 20, 400].map(carriers).to_vec();
    let (rrc, target) = (RrcOptions::default(), ReduceOptions::papr(4.0));
    let mut expected = Vec::new();
    for packet in &packets {
        let wide = Upsampler::new(&rrc)?.process_all(packet)?;
        expected.push(BlindReducer::new(&target)?.process_all(&wide)?);
    }
    let caught = Caught::default();
    let thrower = Thrower {
        output: Default::default(),
        packets,
        sent: (0, 0),
        caught: caught.clone(),
    };
    let catcher = Catcher {
        input: Default::default(),
        caught: caught.clone(),
    };
    let (upsample, reduce) = (rrc_upsampler(&rrc)?, blind_reducer(&target)?);
    let mut fg = Flowgraph::new();
    connect!(fg, thrower > upsample > reduce > catcher);
    Runtime::new().run(fg)?;
    assert!(*caught.lock().unwrap() == expected);
    Ok(())
}
