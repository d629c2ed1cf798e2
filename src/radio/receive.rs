//! Takes samples from a radio.

use std::time::{Duration, Instant};

use super::soapy::{Fault, Stream};
use super::{Counting, Counts, MOST_EVENTS, Radio, SILENT};
use crate::dsp::{C32, check_finite};
use crate::error::{Result, failed};

pub struct Receiver {
    stream: Stream,
    /// A fiftieth of a second, so that a slow stream does not wait for a long chunk.
    chunk: usize,
    has_events: bool,
    /// What ended the last read. It is told after the samples that came before it.
    fault: Option<Fault>,
    pub received: u64,
    pub overflows: u64,
}

impl Receiver {
    pub fn new(radio: &Radio) -> Result<Self> {
        Ok(Self {
            stream: radio.stream()?,
            chunk: ((radio.rate_hz() / 50.0) as usize).clamp(256, 1 << 14),
            has_events: true,
            fault: None,
            received: 0,
            overflows: 0,
        })
    }

    pub fn read(&mut self, samples: &mut Vec<C32>) -> Result<()> {
        if !self.stream.is_active() {
            self.stream.activate()?;
        }
        samples.resize(self.chunk, C32::ZERO);
        let mut filled = 0;
        let mut progress = Instant::now();
        while filled < samples.len() {
            let read = match self.fault.take() {
                Some(fault) => Err(fault),
                None => self
                    .stream
                    .read(&mut samples[filled..], Duration::from_millis(100)),
            };
            self.overflows += u64::from(matches!(read, Ok((_, true))));
            match read.map(|(count, _)| count) {
                Ok(count @ 1..) => {
                    filled += count;
                    progress = Instant::now();
                }
                _ if progress.elapsed() > SILENT => {
                    return Err(failed!(
                        "the radio has given no sample for {} s; is it still plugged in?",
                        SILENT.as_secs()
                    ));
                }
                Ok(_) | Err(Fault::Timeout) if filled > 0 => samples.truncate(filled),
                Ok(_) | Err(Fault::Timeout) => {}
                Err(Fault::Overflow | Fault::Packet) => self.overflows += 1,
                Err(fault) if filled > 0 => {
                    self.fault = Some(fault);
                    samples.truncate(filled);
                }
                Err(fault) => {
                    return Err(failed!(
                        "the radio failed after {} samples ({fault}); is it still plugged in?",
                        self.received
                    ));
                }
            }
        }
        self.take_events();
        check_finite(samples, self.received)?;
        self.received += filled as u64;
        Ok(())
    }

    /// Some drivers tell of lost samples only by events.
    fn take_events(&mut self) {
        for _ in 0..MOST_EVENTS {
            if !self.has_events {
                break;
            }
            match self.stream.event(Duration::ZERO) {
                Err(Fault::Overflow | Fault::Packet) => self.overflows += 1,
                Err(Fault::NotSupported | Fault::Other(_)) => self.has_events = false,
                Err(Fault::Timeout) => break,
                Ok(_) | Err(Fault::Underflow) => {}
            }
        }
    }
}

impl Counting for Receiver {
    fn counts(&self) -> Counts {
        Counts::Receive {
            samples: self.received,
            overflows: self.overflows,
        }
    }
}
