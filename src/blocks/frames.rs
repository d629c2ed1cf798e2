//! Frames: the link that works over a real channel.

use super::host::stop::Stop;
use super::prelude::*;
use crate::job::control::View;
use crate::job::readings::{LinkFailure, LinkQuality, LinkReadings};
use crate::ofdm::CodeRate;
use crate::ofdm::fec::FEC;
use crate::ofdm::frame::{Messages, Receiver, Sender};
use crate::reduce::Method;
use crate::settings::declare_options;
use crate::signal::gate::bursts::BURSTS;
use crate::units::db;

pub const PARTIAL: Key<bool> = key::flag(
    "partial",
    false,
    "keep a payload with lost frames, with zeros in their place",
);

pub const MESSAGES: Key<bool> =
    BURSTS.doc("give each payload in turn as it arrives, and go on listening");

declare_options! {
    /// What a [`FrameReceiver`] does about lost frames, and later payloads.
    #[derive(PartialEq)]
    pub struct ReceiverOptions {
        /// Gives zeros in their place, and does not fail.
        pub partial: bool = PARTIAL,
        /// Gives each payload in turn as it arrives, and goes on listening.
        pub bursts: bool = MESSAGES,
    }
}

const TAG_FRAMES: Key<bool> = key::flag(
    "tag-frames",
    false,
    "tag the start of each frame; in a flowgraph file it always is",
);

declare_options! {
    /// How a [`Framer`] protects its frames.
    #[derive(PartialEq)]
    pub struct FramerOptions {
        /// The rate of the error-correcting code. The default is no code.
        pub fec: Option<CodeRate> = FEC,
        /// Tags the start of each frame, so that a `RadioSink` leaves no gap inside one. The command always does.
        pub tag_frames: bool = TAG_FRAMES,
    }
}

pub const FRAMER: Signature = Signature {
    name: "framer",
    summary: "In place of scrambler and mapper: makes frames with a preamble, a header and a CRC",
    params: FramerOptions::KEYS,
    ports: &[(Some(Port::Bytes), Some(Port::Carriers))],
    role: Role::Plain,
};
pub const RECEIVER: Signature = Signature {
    name: "frame-receiver",
    summary: "Finds and decodes frames in a noisy stream",
    params: ReceiverOptions::KEYS,
    ports: &[(Some(Port::Samples), Some(Port::Bytes))],
    role: Role::Plain,
};

block! {
    /// Makes frames that a [`FrameReceiver`] can find. It takes the place of a [`Scrambler`](super::Scrambler)
    /// and a [`Mapper`](super::Mapper).
    ///
    /// The layout must have `framed=true`, which also keeps reducers off the preamble and header. `method` is the
    /// constellation method that follows, or `none`.
    ///
    /// # Stream inputs
    /// `input`: the payload. A tag moves to the start of its frame. Each burst is a payload of its own.
    ///
    /// # Stream outputs
    /// `output`: carriers. A frame leaves once a byte of the next has come, or the payload has ended.
    ///
    /// # Settings
    /// `fec` (none) is the rate of an error-correcting code: `1/2`, `2/3` or `3/4`. Set `tag-frames` (false) before a `RadioSink`
    /// if the payload may pause.
    ///
    /// # Usage
    /// ```
    /// let framer = lowcrest::blocks::Framer::new(&"profile=link64,framed=true".parse()?, &"extend".parse()?)?;
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    Framer: u8 => C32, signature: FRAMER, plan: plan_sender;

    /// Makes the block.
    pub fn new(layout: &Layout, method: &Method) -> Result<Self> {
        Self::build(
            FRAMER.defaults(),
            StreamFacts::coded(layout, method, Port::Bytes)?,
        )
    }

    /// Makes the block from typed options.
    pub fn with_options(layout: &Layout, method: &Method, options: &FramerOptions) -> Result<Self> {
        Self::build(
            options.write(FRAMER.defaults())?,
            StreamFacts::coded(layout, method, Port::Bytes)?,
        )
    }
}

struct Framing {
    sender: Sender,
    tags_frames: bool,
}

hosts!(Framing, sender: Sender);

fn plan_sender(settings: &Settings, stream: &mut StreamFacts, run: &RunOptions) -> Result<Framing> {
    let options = FramerOptions::read(settings);
    stream.port = Port::Carriers;
    Ok(Framing {
        sender: Sender::new(&*stream.layout()?, stream.coding, options.fec)?,
        tags_frames: options.tag_frames || run.supervised,
    })
}

impl Control for Framing {
    fn readings(&self) -> Readings {
        Readings::Framer {
            frames: self.sender.frames,
            frame_bytes: self.sender.capacity,
        }
    }

    fn frame_items(&self) -> Option<u64> {
        self.tags_frames.then_some(self.sender.carriers as u64)
    }

    fn flush_ends_payload(&self) -> bool {
        true
    }
}

block! {
    /// Finds a [`Framer`]'s frames in a continuous stream at any level, corrects carrier and clock offset, DC,
    /// IQ imbalance and the channel, and gives the payload. The header tells it the constellation, the method and the code.
    ///
    /// # Stream inputs
    /// `input`: samples, at the rate of the layout. A tag goes to the next byte that comes out.
    ///
    /// # Stream outputs
    /// `output`: the payload, up to the first lost frame. If any is lost, the block fails at the end of the stream,
    /// and its error names the missing bytes.
    ///
    /// # Settings
    /// With `partial` (false), lost frames come out as zeros, and it does not fail. With `bursts` (false), or after a
    /// tagged burst, it gives each payload in turn, and `messages` counts them.
    ///
    /// # Readings
    /// `good_frames`, `lost_frames`, `damaged_frames` (lost, but with a good header) and `missing`: a list of the first byte of each hole and the one after it, which
    /// is null if the end never came. After a frame, `snr_db` (on a carrier), `evm_percent`, `qam`, `fec`,
    /// `carrier_offset` (in spacings) and `clock_offset_ppm`.
    FrameReceiver: C32 => u8, signature: RECEIVER, plan: Receiving::plan;

    /// Makes the block from `key=value,...`. Refuses settings that are out of range.
    pub fn new(layout: &Layout, settings: &str) -> Result<Self> {
        Self::build(
            RECEIVER.parse(settings)?,
            StreamFacts::with_layout(layout, Port::Samples),
        )
    }

    /// Makes the block from typed options. Refuses any that are out of range.
    pub fn with_options(layout: &Layout, options: &ReceiverOptions) -> Result<Self> {
        Self::build(
            options.write(RECEIVER.defaults())?,
            StreamFacts::with_layout(layout, Port::Samples),
        )
    }
}

struct Receiving {
    receiver: Receiver,
    messages: Messages,
    /// A radio does not end by itself, so the last frame ends it.
    radio: Option<Stop>,
    /// The run reports a failure itself, after the readings.
    supervised: bool,
    ended: bool,
    written: u64,
}

impl Receiving {
    fn plan(settings: &Settings, stream: &mut StreamFacts, run: &RunOptions) -> Result<Self> {
        let options = ReceiverOptions::read(settings);
        stream.port = Port::Bytes;
        let radio = (stream.from_radio && !options.bursts).then(|| run.stop.clone());
        Ok(Self {
            receiver: Receiver::new(&*stream.layout()?)?,
            messages: Messages::new(options.partial, options.bursts),
            radio,
            supervised: run.supervised,
            ended: false,
            written: 0,
        })
    }

    /// `None` before the first frame.
    fn quality(&self) -> Option<LinkQuality> {
        let sums = self.receiver.quality;
        (sums.pilot_signal > 0.0).then(|| LinkQuality {
            snr_db: db(sums.pilot_signal / sums.pilot_noise.max(1e-15 * sums.pilot_signal)),
            evm_percent: 100.0 * (sums.error / sums.points).sqrt(),
            qam: self.receiver.layout.constellation.points(),
            fec: self
                .receiver
                .header
                .and_then(|header| header.fec)
                .map(CodeRate::name),
            carrier_offset: self.receiver.carrier_offset,
            clock_offset_ppm: self.receiver.clock_offset_ppm(),
        })
    }
}

impl Control for Receiving {
    fn readings(&self) -> Readings {
        let (messages, assembler) = (&self.messages, &self.messages.assembler);
        let mut notices = Vec::new();
        if assembler.ignored_frames > 0 {
            notices.push(
                notice!(
                    "other-transmission",
                    "{} frame(s) of another transmission were passed over",
                    assembler.ignored_frames
                )
                .advise("<bursts=true> gives each transmission in turn"),
            );
        }
        let failure = messages.failure(self.ended);
        // A listener may run for long, so it tells of a loss at once.
        notices.extend(
            failure
                .as_ref()
                .filter(|_| !self.ended)
                .map(|cause| notice!("message-lost", "{cause}").miss()),
        );
        let (good_frames, lost_frames, damaged_frames) = messages.frames(self.ended);
        let partial = (assembler.partial || messages.are_several) && good_frames > 0;
        Readings::Link(LinkReadings {
            good_frames,
            lost_frames,
            damaged_frames,
            messages: messages.are_several.then(|| messages.count()),
            missing: assembler.missing(self.ended),
            quality: self.quality(),
            failure: failure
                .filter(|_| self.ended)
                .map(|cause| LinkFailure { cause, partial }),
            notices,
        })
    }

    fn view(&self) -> View<'_> {
        View::Receiver(&self.receiver)
    }
}

impl Stage for Receiving {
    type Input = C32;
    type Output = u8;

    fn process(&mut self, input: &[C32], out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        self.receiver
            .process(input, |frame| self.messages.take(frame, out))?;
        if self.messages.are_several {
            self.receiver
                .look_ahead(|frame| self.messages.take(frame, out))?;
        }
        self.written += (out.len() - start) as u64;
        if self.messages.assembler.ended
            && let Some(radio) = &self.radio
        {
            radio.request();
        }
        Ok(())
    }

    fn flush(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.receiver
            .finish(|frame| self.messages.take(frame, out))?;
        self.ended = true;
        self.messages
            .failure(true)
            .filter(|_| !self.supervised && !self.messages.assembler.partial)
            .map_or(Ok(()), |failure| Err(failed!("{failure}")))
    }

    fn end_burst(&mut self, out: &mut Vec<u8>) -> Result<()> {
        (self.messages.are_several, self.written) = (true, 0);
        self.receiver.finish(|frame| self.messages.take(frame, out))
    }

    fn output_index(&self, _: u64) -> u64 {
        self.written
    }
}
