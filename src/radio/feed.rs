//! Decides when samples go to a transmitter, so that no gap falls inside a burst or a frame.

use crate::dsp::conversion::Conversion;
use std::time::Duration;

use super::transmit::Transmitter;
use super::{Counting, Counts, Radio, SILENT};
use crate::dsp::{C32, check_finite};
use crate::error::Result;
use crate::measure::peaks::overs;
use crate::runner::Mark;

/// No more samples than this wait for the rest of their burst or frame.
const MOST_GATHERED: usize = 1 << 24;
/// With this little left in the device and no frame to follow, the burst is ended. It covers a late wake-up.
const MARGIN: Duration = Duration::from_millis(20);
/// How long the first frames wait for others to fill the driver's packet.
const FIRST_PACKET_WAIT: Duration = Duration::from_millis(100);

pub struct Feed {
    transmitter: Transmitter,
    /// Saturated samples that are still to be written.
    pending: Vec<C32>,
    /// Nothing is written until this many are pending.
    gathering: usize,
    /// What is gathered of a burst whose length is not known. Its end comes only after the source has been idle.
    lead: usize,
    /// The samples left in the burst, once that is known.
    left: Option<u64>,
    /// Samples are written only up to the start of a frame.
    has_frames: bool,
    may_pause: bool,
    is_silent: bool,
    /// Whether anything but the zeros of a silence has come since a burst was last ended.
    has_signal: bool,
    /// The zeros that padded the last burst. They stand for the first of a silence, so that the next keeps its place.
    padding: usize,
    taken: u64,
    overs: u64,
}

impl Feed {
    /// The source ends a burst after `burst_idle`. Only if it `may_pause` is a wait between frames made a gap.
    pub fn new(radio: &Radio, burst_idle: Duration, may_pause: bool) -> Result<Self> {
        Ok(Self {
            transmitter: Transmitter::new(radio)?,
            pending: Vec::new(),
            gathering: 0,
            lead: ((2 * burst_idle + MARGIN).as_secs_f64() * radio.rate_hz()) as usize,
            left: None,
            has_frames: false,
            may_pause,
            is_silent: false,
            has_signal: false,
            padding: 0,
            taken: 0,
            overs: 0,
        })
    }

    /// Takes a mark of the next sample.
    pub fn mark(&mut self, mark: Mark) -> Result<()> {
        match mark {
            Mark::Length(len @ 1..) => {
                self.end_burst()?;
                (self.gathering, self.left) = (usize::MAX, Some(len));
            }
            Mark::Start => {
                self.end_burst()?;
                self.gathering = self.lead;
            }
            Mark::Silence => {
                self.end_burst()?;
                self.is_silent = true;
            }
            Mark::Last => self.left = Some(1),
            // A burst of a stated length goes whole in any case.
            Mark::Frame if self.left.is_none() => {
                (self.has_frames, self.gathering) = (true, 0);
                self.write_pending()?;
            }
            _ => {}
        }
        Ok(())
    }

    /// The next sample is to go out at this time on the device's clock.
    pub fn set_time(&mut self, nanos: i64) -> Result<()> {
        self.write_pending()?;
        self.transmitter.set_time(nanos);
        Ok(())
    }

    pub fn write(&mut self, samples: &[C32]) -> Result<()> {
        check_finite(samples, self.taken)?;
        let count = self
            .left
            .map_or(samples.len(), |left| (left as usize).min(samples.len()));
        let (mut own, rest) = samples.split_at(count);
        self.taken += count as u64;
        self.overs += overs(own);
        self.left = self.left.map(|left| left - count as u64);
        let zeros = own
            .iter()
            .take_while(|x| self.is_silent && **x == C32::ZERO)
            .count();
        self.has_signal |= zeros < own.len();
        let skipped = zeros.min(self.padding);
        self.padding = if self.has_signal {
            0
        } else {
            self.padding - skipped
        };
        own = &own[skipped..];
        Conversion::RADIO.apply(own, &mut self.pending);
        let wanted = match self.has_frames {
            true => usize::MAX,
            false => self.gathering.max(self.transmitter.least_write()),
        };
        if self.left == Some(0) {
            self.end_burst()?;
        } else if self.pending.len() >= wanted.min(MOST_GATHERED) {
            self.gathering = 0;
            self.write_pending()?;
        }
        if rest.is_empty() {
            Ok(())
        } else {
            self.write(rest)
        }
    }

    pub fn silence(&mut self) {
        self.pending.fill(C32::ZERO);
    }

    fn write_pending(&mut self) -> Result<()> {
        let written = self.transmitter.write(&self.pending, self.is_silent);
        self.pending.clear();
        written
    }

    fn end_burst(&mut self) -> Result<()> {
        let is_open = self.transmitter.is_in_burst() || !self.pending.is_empty();
        let padding = match is_open && std::mem::take(&mut self.has_signal) {
            true => self.transmitter.end_burst(&self.pending),
            false => self.write_pending().map(|()| self.padding),
        };
        self.pending.clear();
        (self.gathering, self.left) = (0, None);
        (self.has_frames, self.is_silent) = (false, false);
        self.padding = padding?;
        Ok(())
    }

    /// How long it can wait for more samples before [`Self::pause`] must be called, if it ever must.
    pub fn patience(&self) -> Option<Duration> {
        let own = &self.transmitter;
        (self.has_frames && self.may_pause && own.is_in_burst()).then(|| match own.has_started() {
            true => own.time_left().saturating_sub(MARGIN),
            false => FIRST_PACKET_WAIT,
        })
    }

    /// Pushes the last whole frame out of the driver, so that the gap falls after it.
    pub fn pause(&mut self) -> Result<()> {
        self.transmitter.end_burst(&[]).map(drop)
    }

    pub fn finish(&mut self) -> Result<()> {
        let written = self.write_pending();
        written.and(self.transmitter.end(SILENT))
    }
}

impl Counting for Feed {
    fn counts(&self) -> Counts {
        let mut counts = self.transmitter.counts();
        if let Counts::Transmit {
            samples, saturated, ..
        } = &mut counts
        {
            (*samples, *saturated) = (self.taken - self.pending.len() as u64, self.overs);
        }
        counts
    }
}
