//! Lays what was heard over what was sent, and takes out what the receiver added: delay, offsets, gain and DC.

use std::ops::Range;

use crate::dsp::envelope::peak_power;
use crate::dsp::{C32, C64, narrow, widen};
use crate::error::{Result, failed};
use crate::measure::acquisition::{acquire, rough_delay};
use crate::measure::delay::Delay;
use crate::measure::drift::{Aligner, Drift};
use crate::measure::evm::Sums;

/// A simpler drift is taken if its EVM is within this factor of the best.
const TOLERANCE: f64 = 1.005;
/// A fraction of a sample under this is left to the model's own taps, so that no filter stands in the measurement.
const SMALL_FRACTION: f64 = 0.25;

/// A capture whose two signals stand sample for sample.
pub struct Aligned {
    pub sent: Vec<C32>,
    /// Without DC, and divided by `gain`.
    pub heard: Vec<C32>,
    pub gain: C64,
    /// The power of the DC that was taken out, at the scale of what was heard.
    pub dc_power: f64,
}

/// The first two thirds are fitted, and the last is held out.
pub fn split(samples: usize) -> usize {
    samples * 2 / 3
}

pub struct Overlay {
    aligner: Aligner,
    sent: Vec<C32>,
    /// The mean that was taken out of what was heard.
    mean: C64,
    pub drift: Drift,
}

impl Overlay {
    pub fn new(sent: &[C32], heard: &[C32]) -> Result<Self> {
        if let Some(overlay) = Self::find(sent, heard) {
            return Ok(overlay);
        }
        let mirrored: Vec<C32> = heard.iter().map(C32::conj).collect();
        Err(match Self::find(sent, &mirrored) {
            Some(_) => failed!("the output is the mirror image of the input; swap its I and Q"),
            None => failed!(
                "the output is not like the input at any delay; both must be at one rate, and start within 196608 samples of each other"
            ),
        })
    }

    fn find(sent: &[C32], heard: &[C32]) -> Option<Self> {
        let mean = heard.iter().map(|&y| widen(y)).sum::<C64>() / heard.len() as f64;
        let mut aligner = Aligner::default();
        aligner.reference.samples = sent.to_vec();
        aligner.signal.samples = heard.iter().map(|y| y - narrow(mean)).collect();
        let steady = Delay::find(sent, &aligner.signal.samples).map(|delay| Drift {
            delay: delay.whole as f64 + delay.fraction,
            ..Drift::default()
        });
        let drifting =
            rough_delay(&aligner, usize::MAX).and_then(|rough| acquire(&mut aligner, rough));
        let enough = sent.len().min(heard.len()) as i64 / 4;
        let fitted = steady.into_iter().chain(drifting).filter_map(|drift| {
            let places = aligner.shared(&drift);
            (places.end - places.start >= enough).then(|| aligner.fit(drift, places, None))
        });
        let (drift, _) = fitted
            .filter(|(_, evm)| *evm < 1.0)
            .min_by(|a, b| a.1.total_cmp(&b.1))?;
        let mut overlay = Self {
            aligner,
            sent: sent.to_vec(),
            mean,
            drift,
        };
        overlay.simplify();
        Some(overlay)
    }

    /// The places that every drift near the present one can reach.
    fn inner_places(&self) -> Range<i64> {
        let shared = self.aligner.shared(&self.drift);
        let edge = 64.min((shared.end - shared.start) / 4);
        shared.start + edge..shared.end - edge
    }

    /// Drops the parts of the drift that cannot be told from chance.
    fn simplify(&mut self) {
        let places = self.inner_places();
        let middle = (places.start + places.end) / 2;
        let most_evm = TOLERANCE * self.aligner.evm(&self.drift, places.clone(), None) + 1e-6;
        let mut try_out = |simplified: &dyn Fn(Drift) -> Drift| {
            let simpler = simplified(self.drift);
            if self.aligner.evm(&simpler, places.clone(), None) <= most_evm {
                self.drift = simpler;
            }
        };
        try_out(&|drift| Drift {
            delay: drift.delay_at(middle),
            delay_slope: 0.0,
            ..drift
        });
        try_out(&|drift| Drift {
            phase: 0.0,
            phase_slope: 0.0,
            ..drift
        });
        try_out(&|drift| Drift {
            delay: drift.delay.round(),
            ..drift
        });
    }

    pub fn leave_small_fraction(&mut self) {
        let drift = &mut self.drift;
        if drift.delay_slope == 0.0 && (drift.delay - drift.delay.round()).abs() < SMALL_FRACTION {
            drift.delay = drift.delay.round();
        }
    }

    /// Aligns it again with what a model makes of the signal that was sent, which the distortion no longer blurs.
    pub fn refine(&mut self, model: impl FnOnce(&[C32]) -> Vec<C32>) {
        self.aligner.reference.samples = model(&self.sent);
        (self.drift, _) = self.aligner.fit(self.drift, self.inner_places(), None);
        self.simplify();
    }

    pub fn aligned(&mut self) -> Aligned {
        let drift = self.drift;
        let mut places = Vec::new();
        let (mut expected, mut heard) = (Vec::new(), Vec::new());
        let shared = self.aligner.shared(&drift);
        // Silence at either end says nothing of the amplifier.
        let floor = 1e-6 * peak_power(&self.sent);
        let is_on = |x: &C32| x.norm_sqr() > floor;
        let first = self.sent.iter().position(is_on).unwrap_or(0) as i64;
        let last = self.sent.iter().rposition(is_on).unwrap_or(0) as i64;
        for place in shared.start.max(first)..shared.end.min(last + 1) {
            if let Some((x, y)) = self.aligner.pair(&drift, place) {
                places.push(place);
                expected.push(x);
                heard.push(y);
            }
        }
        // The receiver's DC turns when the frequency offset is taken out. The transmitter's then stands still.
        let mut dc = [self.mean, C64::ZERO];
        let mut gain = Sums::of(&expected, &heard).gain();
        for which in [0, 1, 0, 1] {
            let tone = |place: i64| {
                if which == 0 {
                    C64::cis(-drift.phase_at(place))
                } else {
                    C64::ONE
                }
            };
            let mut level = C64::ZERO;
            for ((&x, &y), &place) in expected.iter().zip(&heard).zip(&places) {
                level += (widen(y) - gain * widen(x)) * tone(place).conj();
            }
            level /= places.len() as f64;
            for (y, &place) in heard.iter_mut().zip(&places) {
                *y -= narrow(level * tone(place));
            }
            dc[which] += level;
            gain = Sums::of(&expected, &heard).gain();
        }
        let scale = narrow(gain.inv());
        Aligned {
            sent: places
                .iter()
                .map(|&place| self.sent[place as usize])
                .collect(),
            heard: heard.iter().map(|y| y * scale).collect(),
            gain,
            dc_power: dc.iter().map(C64::norm_sqr).sum(),
        }
    }
}
