//! Sends every sample once, and leaves the air clean however the stream ends.

use std::time::{Duration, Instant};

use super::play_out::PlayOut;
use super::soapy::{Fault, Stream};
use super::{Counting, Counts, MOST_EVENTS, Radio, SILENT};
use crate::dsp::{C32, check_finite};
use crate::error::{Result, failed};
use crate::measure::peaks::overs;

/// Some drivers multiply by 32768, and would wrap 1 itself.
const FULL_SCALE: f32 = 32767.0 / 32768.0;
const WRITE_TIMEOUT: Duration = Duration::from_millis(100);
/// Time for the queue before the radio to fill, before the first sample goes.
const HEAD_START: Duration = Duration::from_millis(50);
/// A device has failed if this many writes in a row each take no more than a few samples. One driver returns a log
/// level of 3 in place of an error.
const MOST_DRIBBLES: u32 = 16;
const DRIBBLE: usize = 8;
/// A larger packet is not gathered to test a device that has dribbled.
const LARGEST_GATHERED_PACKET: usize = 1 << 14;

/// Packets of zeros after the signal. HackRF's library keeps four on their way, and drops them when it stops.
const TAIL_PACKETS: usize = 5;

pub struct Transmitter {
    stream: Stream,
    /// Saturated samples that are still to be written.
    pending: Vec<C32>,
    play_out: PlayOut,
    /// The last write took only a few samples at some point.
    has_dribbled: bool,
    has_events: bool,
    ended: bool,
    pub sent: u64,
    pub overs: u64,
    pub underflows: u64,
    pub timeouts: u64,
    /// Other trouble that the driver has told of, such as a corrupt packet.
    pub faults: u64,
}

impl Transmitter {
    /// Nothing goes on the air before the first write.
    pub fn new(radio: &Radio) -> Result<Self> {
        Ok(Self {
            stream: radio.stream()?,
            pending: Vec::new(),
            play_out: PlayOut::new(radio.rate_hz()),
            has_dribbled: false,
            has_events: true,
            ended: false,
            sent: 0,
            overs: 0,
            underflows: 0,
            timeouts: 0,
            faults: 0,
        })
    }

    pub fn write(&mut self, samples: &[C32]) -> Result<()> {
        check_finite(samples, self.sent)?;
        if !self.stream.is_active() {
            std::thread::sleep(HEAD_START);
            self.stream.activate()?;
        }
        let saturate =
            |x: &C32| C32::new(x.re.clamp(-1.0, FULL_SCALE), x.im.clamp(-1.0, FULL_SCALE));
        self.pending.extend(samples.iter().map(saturate));
        self.overs += overs(samples);
        // A few samples may honestly complete a packet. Only a write of several packets tells that from a failure.
        let packet = self.stream.packet();
        if self.has_dribbled && packet <= LARGEST_GATHERED_PACKET && self.pending.len() < 3 * packet
        {
            return Ok(());
        }
        self.play_out.wait_for_room();
        // Until it has had a whole packet, a device that runs dry makes no gap in the signal.
        let has_started = self.sent >= packet as u64;
        let underflows = self.underflows;
        self.send_pending(SILENT)?;
        self.take_events();
        if !has_started {
            self.underflows = underflows;
        }
        Ok(())
    }

    fn send_pending(&mut self, patience: Duration) -> Result<()> {
        let mut pending = std::mem::take(&mut self.pending);
        self.send(&pending, false, patience)?;
        self.sent += pending.len() as u64;
        pending.clear();
        self.pending = pending;
        Ok(())
    }

    fn take_events(&mut self) {
        for _ in 0..MOST_EVENTS {
            if !self.has_events {
                break;
            }
            match self.stream.event(Duration::ZERO) {
                Ok(_) => {}
                Err(Fault::Timeout) => break,
                Err(Fault::NotSupported) => self.has_events = false,
                Err(Fault::Underflow) => self.underflows += 1,
                Err(_) => self.faults += 1,
            }
        }
    }

    fn send(&mut self, mut samples: &[C32], end_burst: bool, patience: Duration) -> Result<()> {
        let mut progress = Instant::now();
        let mut dribbles = 0;
        self.has_dribbled = false;
        while !samples.is_empty() {
            match self.stream.write(samples, end_burst, WRITE_TIMEOUT) {
                Ok(count @ 1..) => {
                    samples = &samples[count..];
                    progress = Instant::now();
                    self.play_out.add(count);
                    let is_dribble = count <= DRIBBLE && !samples.is_empty();
                    self.has_dribbled |= is_dribble;
                    dribbles = if is_dribble { dribbles + 1 } else { 0 };
                    if dribbles == MOST_DRIBBLES {
                        return Err(failed!(
                            "the radio takes only {count} samples at a time, after {}; is it still plugged in?",
                            self.sent
                        ));
                    }
                }
                _ if progress.elapsed() > patience => {
                    return Err(failed!(
                        "the radio has taken no sample for {} s, after {}; is it still plugged in?",
                        patience.as_secs(),
                        self.sent
                    ));
                }
                Ok(_) | Err(Fault::Timeout) => self.timeouts += 1,
                Err(Fault::Underflow) => self.underflows += 1,
                Err(fault) => {
                    return Err(failed!(
                        "the radio failed after {} samples ({fault}); is it still plugged in?",
                        self.sent
                    ));
                }
            }
        }
        Ok(())
    }

    /// Zeros push out the packets that the driver still holds. The end of the burst goes on a lone zero,
    /// which no driver can take in part.
    pub fn end(&mut self, patience: Duration) -> Result<()> {
        if std::mem::replace(&mut self.ended, true) || !self.stream.is_active() {
            return Ok(());
        }
        let signal = self.send_pending(patience);
        let zeros = self.send(
            &vec![C32::ZERO; TAIL_PACKETS * self.stream.packet().clamp(256, 1 << 18)],
            false,
            patience,
        );
        signal
            .and(zeros)
            .and(self.send(&[C32::ZERO], true, patience))?;
        while let Some(left) =
            (self.play_out.end() + HEAD_START).checked_duration_since(Instant::now())
        {
            match self.stream.event(left.min(WRITE_TIMEOUT)) {
                Ok(true) => break,
                _ => std::thread::sleep(Duration::from_millis(1)),
            }
        }
        Ok(())
    }

    pub fn finish(&mut self) -> Result<()> {
        self.end(SILENT)
    }
}

impl Drop for Transmitter {
    fn drop(&mut self) {
        drop(self.end(Duration::from_secs(1)));
    }
}

impl Counting for Transmitter {
    fn counts(&self) -> Counts {
        Counts::Transmit {
            samples: self.sent,
            saturated: self.overs,
            underflows: (self.has_events || self.underflows > 0).then_some(self.underflows),
            timeouts: self.timeouts,
            faults: self.faults,
        }
    }
}
