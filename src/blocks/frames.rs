//! Frames: the link that works over a real channel.

use super::monitor::Stop;
use super::payload::coded;
use super::prelude::*;
use crate::ofdm::frame::{Assembler, Receiver, Sender};
use crate::reduce::Method;
use crate::units::db;

pub const FRAMER: Kind = Kind {
    name: "framer",
    summary: "In place of scrambler and mapper: makes frames with a preamble, a header and a CRC",
    params: &[],
    ports: &[(Some(Port::Bytes), Some(Port::Carriers))],
    add: Framer::add,
};
pub const RECEIVER: Kind = Kind {
    name: "frame-receiver",
    summary: "Finds and decodes frames in a noisy stream",
    params: &[Param::new(
        "partial",
        Domain::Flag,
        "keep a payload with lost frames, with zeros in their place",
    )
    .default("false")],
    ports: &[(Some(Port::Samples), Some(Port::Bytes))],
    add: FrameReceiver::add,
};

block! {
    /// Makes frames that a [`FrameReceiver`] can find. It takes the place of a [`Scrambler`](super::Scrambler)
    /// and a [`Mapper`](super::Mapper).
    ///
    /// The layout must have `framed=true`, which also keeps reducers off the preamble and header. `method` is the
    /// constellation method that follows, or `none`.
    ///
    /// # Stream inputs
    /// `input`: the payload. A tag moves to the start of its frame.
    ///
    /// # Stream outputs
    /// `output`: carriers. A frame leaves once a byte of the next has come, or the payload has ended.
    ///
    /// # Usage
    /// ```
    /// let framer = lowcrest::blocks::Framer::new(&"profile=link64,framed=true".parse()?, &"extend".parse()?)?;
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    Framer: u8 => C32, FRAMER, plan_sender, new(layout: &Layout, method: &Method) (Settings::new(&[]), coded(layout, method, Port::Bytes)?)
}

fn plan_sender(_: &Settings, context: &mut Context) -> Result<Sender> {
    context.port = Port::Carriers;
    Sender::new(&*context.layout()?, context.coding)
}

impl Control for Sender {
    fn readings(&self) -> Value {
        json!({ "frames": self.header.sequence, "frame_bytes": self.capacity })
    }
}

impl Stage<u8, C32> for Sender {
    fn process(&mut self, input: &[u8], out: &mut Vec<C32>) -> Result<()> {
        self.process(input, out);
        Ok(())
    }

    fn finish(&mut self, _: &[u8], out: &mut Vec<C32>) -> Result<()> {
        self.send(true, out);
        Ok(())
    }

    fn seals(&self) -> bool {
        true
    }

    fn place(&self, index: u64) -> u64 {
        index / self.capacity as u64 * self.carriers as u64
    }
}

block! {
    /// Finds a [`Framer`]'s frames in a continuous stream at any level, corrects carrier and clock offset and the
    /// channel, and gives the payload. The header tells it the constellation and the method.
    ///
    /// # Stream inputs
    /// `input`: samples, at the rate of the layout. A tag goes to the next byte that comes out.
    ///
    /// # Stream outputs
    /// `output`: the payload, up to the first lost frame. If any is lost, the block fails at the end of the stream,
    /// and its error names the missing bytes.
    ///
    /// # Settings
    /// With `partial` (false), lost frames come out as zeros, and it does not fail.
    ///
    /// # Readings
    /// `good_frames`, `lost_frames` and `missing`: a list of the first byte of each hole and the one after it, which
    /// is null if the end never came. After a frame, `snr_db` (on a carrier), `evm_percent`, `qam`,
    /// `carrier_offset` (in spacings) and `clock_offset_ppm`.
    FrameReceiver: C32 => u8, RECEIVER, Receiving::plan,
    new(layout: &Layout, settings: &str) (RECEIVER.settings(&[], settings)?, Context::with_layout(layout, Port::Samples))
}

pub struct Receiving {
    pub receiver: Receiver,
    assembler: Assembler,
    /// A radio does not end by itself, so the last frame ends it.
    radio: Option<Stop>,
    /// The run reports a failure itself, after the readings.
    reported: bool,
    over: bool,
    written: u64,
}

impl Receiving {
    fn plan(settings: &Settings, context: &mut Context) -> Result<Self> {
        let mut assembler = Assembler::default();
        (assembler.partial, context.port) = (settings.flag("partial"), Port::Bytes);
        let radio = context.from_radio.then(|| context.stop.clone());
        Ok(Self {
            receiver: Receiver::new(&*context.layout()?)?,
            assembler,
            radio,
            reported: context.hold_outputs,
            over: false,
            written: 0,
        })
    }
}

impl Control for Receiving {
    fn readings(&self) -> Value {
        let (
            Self {
                receiver,
                assembler,
                over,
                ..
            },
            quality,
        ) = (self, self.receiver.quality);
        let mut readings = json!({ "good_frames": assembler.good, "lost_frames": assembler.lost(*over), "missing": assembler.missing(*over) });
        if quality.pilot_signal > 0.0 {
            readings["snr_db"] = json!(db(
                quality.pilot_signal / quality.pilot_noise.max(1e-15 * quality.pilot_signal)
            ));
            readings["evm_percent"] = json!(100.0 * (quality.error / quality.points).sqrt());
            readings["qam"] = json!(receiver.layout.constellation.points());
            (readings["carrier_offset"], readings["clock_offset_ppm"]) = (
                json!(receiver.carrier_offset),
                json!(receiver.clock_offset_ppm()),
            );
        }
        if let Some(failure) = assembler.failure().filter(|_| *over) {
            (readings["failure"], readings["partial"]) = (
                json!(failure),
                json!(assembler.partial && assembler.good > 0),
            );
        }
        with_warnings(
            readings,
            (assembler.strays > 0).then(|| {
                format!(
                    "{} frame(s) of another transmission were passed over",
                    assembler.strays
                )
            }),
        )
    }
}

impl Stage<C32, u8> for Receiving {
    fn process(&mut self, input: &[C32], out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        self.receiver
            .process(input, |frame| self.assembler.take(frame, out))?;
        self.written += (out.len() - start) as u64;
        self.radio
            .iter()
            .filter(|_| self.assembler.ended)
            .for_each(Stop::request);
        Ok(())
    }

    fn finish(&mut self, _: &[C32], out: &mut Vec<u8>) -> Result<()> {
        self.receiver
            .finish(|frame| self.assembler.take(frame, out))?;
        self.over = true;
        self.assembler
            .failure()
            .filter(|_| !self.reported && !self.assembler.partial)
            .map_or(Ok(()), |failure| Err(failed!("{failure}")))
    }

    fn place(&self, _: u64) -> u64 {
        self.written
    }
}
