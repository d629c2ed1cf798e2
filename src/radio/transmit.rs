//! Sends every sample once, and leaves the air clean however a burst or the stream ends.

use std::time::{Duration, Instant};

use super::play_out::PlayOut;
use super::soapy::{Fault, Stream};
use super::{Counting, Counts, MOST_EVENTS, Radio, SILENT};
use crate::dsp::C32;
use crate::error::{Result, failed};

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
/// A burst's time may lie this far ahead, since the run cannot be stopped while it waits.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

pub struct Transmitter {
    stream: Stream,
    packet: usize,
    play_out: PlayOut,
    /// The device loses its last packets when it stops, even after the end of a burst.
    drops_tail: bool,
    /// Samples that the device has taken: in all, and since it last ended a burst.
    written: u64,
    in_burst: u64,
    /// When the next sample is to go out, in nanoseconds on the device's clock.
    time: Option<i64>,
    /// The last write took only a few samples at some point.
    has_dribbled: bool,
    has_events: bool,
    ended: bool,
    /// Those that the driver has told of, and those that the clock has shown.
    underflows: u64,
    gaps: u64,
    timeouts: u64,
    /// Other trouble that the driver has told of, such as a corrupt packet.
    faults: u64,
    /// Those with a time, for a device that has no clock.
    untimed_bursts: u64,
}

impl Transmitter {
    /// Nothing goes on the air before the first write.
    pub fn new(radio: &Radio) -> Result<Self> {
        let stream = radio.stream()?;
        Ok(Self {
            packet: stream.packet().clamp(1, 1 << 18),
            stream,
            play_out: PlayOut::new(radio.rate_hz()),
            drops_tail: radio.is_hackrf(),
            written: 0,
            in_burst: 0,
            time: None,
            has_dribbled: false,
            has_events: true,
            ended: false,
            underflows: 0,
            gaps: 0,
            timeouts: 0,
            faults: 0,
            untimed_bursts: 0,
        })
    }

    /// The fewest samples to write at a time. A few may honestly complete a packet, and only a write of several packets
    /// tells that from a failure.
    pub fn least_write(&self) -> usize {
        match self.has_dribbled && self.packet <= LARGEST_GATHERED_PACKET {
            true => 3 * self.packet,
            false => 0,
        }
    }

    /// Until it has had a whole packet, a device that runs dry makes no gap in the signal.
    pub fn has_started(&self) -> bool {
        self.in_burst >= self.packet as u64
    }

    pub fn is_in_burst(&self) -> bool {
        self.in_burst > 0
    }

    /// How long the whole packets that the device holds will last.
    pub fn time_left(&self) -> Duration {
        self.play_out.time_left(self.written % self.packet as u64)
    }

    /// The next sample is to go out at this time on the device's clock.
    pub fn set_time(&mut self, nanos: i64) {
        self.time = Some(nanos);
    }

    /// A gap before or among these samples is a fault unless they `may_break`.
    pub fn write(&mut self, samples: &[C32], may_break: bool) -> Result<()> {
        if samples.is_empty() {
            return Ok(());
        }
        self.activate()?;
        let counts_gaps = self.has_started() && !may_break;
        self.gaps += u64::from(counts_gaps && self.play_out.has_run_dry());
        self.play_out.wait_for_room();
        let underflows = self.underflows;
        self.send(samples, false, SILENT)?;
        // A driver may have counted underflows all the time that it was idle.
        self.take_events(if counts_gaps {
            MOST_EVENTS
        } else {
            MOST_EVENTS.pow(2)
        });
        if !counts_gaps {
            self.underflows = underflows;
        }
        Ok(())
    }

    /// Sends the `last` samples of a burst, and zeros up to the end of their packet. Gives how many zeros.
    pub fn end_burst(&mut self, last: &[C32]) -> Result<usize> {
        let mut padded = last.to_vec();
        let filled = self.written as usize % self.packet + last.len();
        let zeros = filled.next_multiple_of(self.packet) - filled;
        let zeros = if zeros + last.len() == 0 {
            self.packet
        } else {
            zeros
        };
        padded.resize(last.len() + zeros, C32::ZERO);
        // The end goes on a lone sample, which no driver can take in part.
        let (most, lone) = padded.split_at(padded.len() - 1);
        self.write(most, last.is_empty())?;
        self.activate()?;
        self.send(lone, true, SILENT)?;
        self.in_burst = 0;
        Ok(zeros)
    }

    fn activate(&mut self) -> Result<()> {
        if !self.stream.is_active() {
            std::thread::sleep(HEAD_START);
            self.stream.activate()?;
        }
        Ok(())
    }

    fn take_events(&mut self, most: usize) {
        for _ in 0..most {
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

    /// How long the device will hold the next sample for its time.
    fn wait_for_time(&mut self) -> Result<Duration> {
        let Some(time) = self.time else {
            return Ok(Duration::ZERO);
        };
        let now = self.stream.device_time();
        self.untimed_bursts += u64::from(now.is_none());
        let wait =
            Duration::from_nanos(now.map_or(0, |now| time.saturating_sub(now).max(0)) as u64);
        if wait > LONGEST_WAIT {
            return Err(failed!(
                "a burst's time is {} s ahead of the radio's clock, and the limit is {} s",
                wait.as_secs(),
                LONGEST_WAIT.as_secs()
            ));
        }
        self.play_out.postpone(wait);
        Ok(wait)
    }

    fn send(&mut self, mut samples: &[C32], end_burst: bool, patience: Duration) -> Result<()> {
        let patience = patience + self.wait_for_time()?;
        let mut progress = Instant::now();
        let mut dribbles = 0;
        self.has_dribbled = false;
        while !samples.is_empty() {
            match self
                .stream
                .write(samples, self.time, end_burst, WRITE_TIMEOUT)
            {
                Ok(count @ 1..) => {
                    samples = &samples[count..];
                    (progress, self.time) = (Instant::now(), None);
                    self.written += count as u64;
                    self.in_burst += count as u64;
                    self.play_out.add(count);
                    let is_dribble = count <= DRIBBLE && !samples.is_empty();
                    self.has_dribbled |= is_dribble;
                    dribbles = if is_dribble { dribbles + 1 } else { 0 };
                    if dribbles == MOST_DRIBBLES {
                        return Err(failed!(
                            "the radio takes only {count} samples at a time, after {}; is it still plugged in?",
                            self.written
                        ));
                    }
                }
                _ if progress.elapsed() > patience => {
                    return Err(failed!(
                        "the radio has taken no sample for {} s, after {}; is it still plugged in?",
                        patience.as_secs(),
                        self.written
                    ));
                }
                Ok(_) | Err(Fault::Timeout) => self.timeouts += 1,
                Err(Fault::Underflow) => self.underflows += 1,
                Err(fault) => {
                    return Err(failed!(
                        "the radio failed after {} samples ({fault}); is it still plugged in?",
                        self.written
                    ));
                }
            }
        }
        Ok(())
    }

    /// Zeros push out the packets that the driver still holds. Then it waits until all has gone out.
    pub fn end(&mut self, patience: Duration) -> Result<()> {
        if std::mem::replace(&mut self.ended, true) || !self.stream.is_active() {
            return Ok(());
        }
        let is_open = self.is_in_burst();
        if is_open || self.drops_tail {
            let filled = self.written as usize % self.packet;
            let total =
                (filled + TAIL_PACKETS * self.packet.max(256)).next_multiple_of(self.packet);
            let zeros = self.send(&vec![C32::ZERO; total - filled - 1], false, patience);
            zeros.and(self.send(&[C32::ZERO], is_open, patience))?;
        }
        // Only the clock is sure: one driver tells of a burst's end too early if there was a gap in it.
        let end = self.play_out.end() + HEAD_START;
        std::thread::sleep(end.saturating_duration_since(Instant::now()));
        Ok(())
    }
}

impl Drop for Transmitter {
    fn drop(&mut self) {
        drop(self.end(Duration::from_secs(1)));
    }
}

impl Counting for Transmitter {
    /// The samples are those that the device took, and none is counted as saturated.
    fn counts(&self) -> Counts {
        let underflows = self.underflows.max(self.gaps);
        Counts::Transmit {
            samples: self.written,
            saturated: 0,
            underflows: (self.has_events || underflows > 0).then_some(underflows),
            timeouts: self.timeouts,
            faults: self.faults,
            untimed_bursts: self.untimed_bursts,
        }
    }
}
