//! Sends every sample once, and leaves the air clean however the stream ends.

use std::time::{Duration, Instant};

use super::soapy::{Fault, Stream};
use super::{Counting, Counts, Radio, SILENT};
use crate::dsp::C32;
use crate::dsp::check_finite;
use crate::error::{Result, failed};
use crate::measure::peaks::overs;

/// Some drivers multiply by 32768, and would wrap 1 itself.
const FULL_SCALE: f32 = 32767.0 / 32768.0;
const WRITE_TIMEOUT: Duration = Duration::from_millis(100);
/// Time for the queue before the radio to fill, before the first sample goes.
const HEAD_START: Duration = Duration::from_millis(50);
/// The longest wait for the last samples to leave the device.
const PLAY_OUT: Duration = Duration::from_secs(2);

/// Packets of zeros after the signal. HackRF's library keeps four on their way, and drops them when it stops.
const TAIL_PACKETS: usize = 5;

pub struct Transmitter {
    stream: Stream,
    rate_hz: f64,
    saturated: Vec<C32>,
    /// When all that has been written will have gone out.
    drained: Instant,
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
        let stream = radio.stream()?;
        let drained = Instant::now();
        Ok(Self {
            stream,
            rate_hz: radio.rate_hz(),
            saturated: Vec::new(),
            drained,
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
        let mut saturated = std::mem::take(&mut self.saturated);
        saturated.clear();
        saturated.extend(
            samples
                .iter()
                .map(|x| C32::new(x.re.clamp(-1.0, FULL_SCALE), x.im.clamp(-1.0, FULL_SCALE))),
        );
        self.overs += overs(samples);
        self.send(&saturated, false, SILENT)?;
        self.sent += samples.len() as u64;
        self.saturated = saturated;
        // A driver may have any number of events waiting, and must not keep us here.
        for _ in 0..64 {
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
        Ok(())
    }

    fn send(&mut self, mut samples: &[C32], end_burst: bool, patience: Duration) -> Result<()> {
        let mut progress = Instant::now();
        while !samples.is_empty() {
            match self.stream.write(samples, end_burst, WRITE_TIMEOUT) {
                Ok(count @ 1..) => {
                    samples = &samples[count..];
                    progress = Instant::now();
                    self.drained = self.drained.max(progress).min(progress + PLAY_OUT)
                        + Duration::from_secs_f64(count as f64 / self.rate_hz);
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
        let zeros = self.send(
            &vec![C32::ZERO; TAIL_PACKETS * self.stream.packet().clamp(256, 1 << 18)],
            false,
            patience,
        );
        zeros.and(self.send(&[C32::ZERO], true, patience))?;
        while let Some(left) = (self.drained + HEAD_START).checked_duration_since(Instant::now()) {
            match self.stream.event(left) {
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
            underflows: self.underflows,
            timeouts: self.timeouts,
            faults: self.faults,
        }
    }
}
