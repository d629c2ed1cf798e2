//! Sends tagged packets through the reducer, the RRC, the amplifier and the meter, to FutureSDR's own radio sink.
//!
//! `cargo run --release --example packets`
//!
//! The sink is on seify's dummy device, which drops what it is sent. With FutureSDR's `soapy` feature, other arguments
//! open a real radio.

use futuresdr::blocks::seify::Builder;
use futuresdr::runtime::dev::prelude::*;
use lowcrest::ReduceOptions;
use lowcrest::blocks::{Amplifier, BlindReducer, PaprMeter, RrcUpsampler};

/// Stands for your own transmitter. Each message is a packet of samples, and gets the tag that FutureSDR's sink looks for.
#[derive(Block, Default)]
#[message_inputs(send)]
pub struct Packets {
    #[output]
    output: DefaultCpuWriter<Complex32>,
    waiting: std::collections::VecDeque<Vec<Complex32>>,
    /// How much of the first of those has gone.
    sent: usize,
    has_ended: bool,
}

impl Packets {
    async fn send(
        &mut self,
        _: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
        message: Pmt,
    ) -> anyhow::Result<Pmt> {
        match message {
            Pmt::VecCF32(packet) => self.waiting.push_back(packet),
            _ => self.has_ended = true,
        }
        Ok(Pmt::Ok)
    }
}

impl Kernel for Packets {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> anyhow::Result<()> {
        let Some(packet) = self.waiting.front() else {
            io.finished = self.has_ended;
            return Ok(());
        };
        let (room, mut tags) = self.output.slice_with_tags();
        let count = room.len().min(packet.len() - self.sent);
        room[..count].copy_from_slice(&packet[self.sent..][..count]);
        if self.sent == 0 && count > 0 {
            tags.add_tag(0, Tag::NamedUsize("burst_start".into(), packet.len()));
        }
        self.output.produce(count);
        self.sent += count;
        if self.sent == packet.len() {
            self.waiting.pop_front();
            self.sent = 0;
        }
        io.call_again = count > 0;
        Ok(())
    }
}

/// 200 tones whose phases are scattered by `seed`, at a mean power of -20 dBFS.
fn packet(seed: u32, len: u32) -> Vec<Complex32> {
    let tone = |k: u32, n: u32| {
        Complex32::cis(0.015 * (k as f32 - 99.5) * n as f32 + ((k + seed).pow(3) % 631) as f32)
    };
    (0..len)
        .map(|n| (0..200).map(|k| tone(k, n)).sum::<Complex32>() * 0.007)
        .collect()
}

fn main() -> anyhow::Result<()> {
    let packets = Packets::default();
    let reducer = BlindReducer::with_options(&ReduceOptions::papr(6.0))?;
    let rrc = RrcUpsampler::new("factor=4")?;
    let amplifier = Amplifier::new("smoothness=3,saturation-dbfs=-10")?;
    let meter = PaprMeter::new("")?;
    let radio = Builder::new("driver=dummy")?
        .frequency(433.92e6)
        .sample_rate(8e6)
        .build_sink()?;
    let monitor = meter.monitor();

    let mut fg = Flowgraph::new();
    connect!(fg, packets > reducer > rrc > amplifier > meter > inputs[0].radio);
    let runtime = lowcrest::blocks::runtime();
    let running = runtime.start(fg)?;
    let handle = running.handle();
    for (seed, len) in [(1, 2000), (2, 12_320), (3, 5000)] {
        Runtime::block_on(handle.post(&packets, "send", Pmt::VecCF32(packet(seed, len))))?;
        // The packet leaves whole, though nothing follows it.
        while monitor.reading("bursts") != Some(seed.into()) {
            anyhow::ensure!(!monitor.is_finished(), "the flowgraph has ended");
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        println!(
            "A packet of {len} samples has left; {} so far.",
            monitor.readings()["samples"]
        );
    }
    Runtime::block_on(handle.post(&packets, "send", Pmt::Finished))?;
    running.wait()?;
    println!(
        "The worst packet has a PAPR of {:.2} dB.",
        monitor.reading("burst_papr_db").unwrap_or(f64::NAN)
    );
    Ok(())
}
