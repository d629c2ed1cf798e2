//! Removes the channel from a frame's data symbols, in two passes.
//!
//! The first pass tracks two phase errors, from the pilots and then from its own decisions:
//!
//! - the *common phase* of all carriers, which comes from carrier offset and phase noise;
//! - the *phase slope* across the carriers, which comes from the offset of the sample clock.
//!
//! The same decisions refine the channel estimate. The second pass divides by the refined estimate,
//! so the first symbols of a frame benefit from the last.

use super::TRAINING;
use super::estimate::Estimate;
use crate::dsp::envelope::energy;
use crate::dsp::{C32, C64, narrow};
use crate::ofdm::Layout;
use crate::ofdm::coding::Signs;
use crate::ofdm::mapper::SymbolMap;

/// The fraction of the pilots' phase error that is corrected before the first decisions.
const PILOT_GAIN: f64 = 0.5;
/// The fraction of each symbol's phase error that is added to the frequency estimate.
const FREQUENCY_GAIN: f64 = 0.1;
/// Rounds of decision and correction for the first symbol, whose slope cannot be predicted. Its
/// outer carriers are decided wrongly until the inner ones have corrected most of the slope.
const FIRST_SYMBOL_ROUNDS: usize = 16;
const PILOTS_FOR_A_SLOPE: usize = 16;
/// A usual offset of the sample clock. In noise, a drift of the slope far beyond that is doubted.
const USUAL_CLOCK_OFFSET: f64 = 50e-6;
/// Wrong decisions hide noise and add their own, so a slope's variance is this many times what its errors suggest.
const DECISION_PENALTY: f64 = 10.0;

/// Sums over all frames, from which SNR and EVM follow.
#[derive(Debug, Clone, Copy, Default)]
pub struct Quality {
    /// The energy that the channel estimate predicts on the pilots.
    pub pilot_signal: f64,
    /// The energy of the pilots' difference from that prediction.
    pub pilot_noise: f64,
    /// The summed squared distance from the data carriers to their nearest points.
    pub error: f64,
    /// The number of points in `error`. One with an unknown I or Q counts as a half.
    pub points: f64,
    /// How much the phase slope grew per symbol in the last frame, in radians per carrier.
    pub slope_drift: f64,
}

impl Quality {
    /// Takes in the sums of the next frame.
    pub fn add(&mut self, frame: Self) {
        self.pilot_signal += frame.pilot_signal;
        self.pilot_noise += frame.pilot_noise;
        self.error += frame.error;
        self.points += frame.points;
        self.slope_drift = frame.slope_drift;
    }
}

/// What was learnt in equalizing a frame.
pub struct Equalized {
    /// Each carrier's gain, times `scale`, which makes them about one.
    pub gains: Vec<C32>,
    pub scale: f32,
    /// The phase error that was taken from each symbol.
    pub ramps: Vec<PhaseRamp>,
    /// Each carrier's squared distance to its nearest points, summed over the symbols.
    pub errors: Vec<f32>,
    pub quality: Quality,
}

/// Equalizes `symbols` in place. `phase_rad` is how far the carrier has rotated since `estimate`
/// was measured.
pub fn equalize(
    layout: &Layout,
    map: &SymbolMap,
    estimate: &Estimate,
    phase_rad: f64,
    symbols: &mut [C32],
) -> Equalized {
    // Working at unit gain keeps the products of very weak or strong samples in range.
    let scale = (map.slots.len() as f64 / energy(&estimate.gains)).sqrt() as f32;
    for x in symbols.iter_mut() {
        *x *= scale;
    }
    let mut equalizer = Equalizer {
        layout,
        map,
        channel: ChannelAverage::new(estimate, scale),
        common_phase: PhaseLoop {
            phase_rad,
            rad_per_symbol: 0.0,
        },
        slope: SlopeFit::new(layout),
        decisions: Vec::with_capacity(layout.fft),
    };
    let each_symbol = symbols.chunks_exact_mut(layout.fft).enumerate();
    let ramps = each_symbol
        .map(|(index, carriers)| equalizer.track(index, carriers))
        .collect();

    let mut quality = Quality {
        slope_drift: equalizer.slope.drift,
        ..Quality::default()
    };
    let mut errors = vec![0.0; layout.fft];
    let inverse_gains = equalizer.channel.inverse_gains();
    for (index, carriers) in symbols.chunks_exact_mut(layout.fft).enumerate() {
        equalizer.measure_pilots(index, carriers, &mut quality);
        for (x, inverse_gain) in carriers.iter_mut().zip(&inverse_gains) {
            *x *= inverse_gain;
        }
        equalizer.measure_data(carriers, &mut errors, &mut quality);
    }
    quality.error = errors.iter().map(|&error| f64::from(error)).sum();
    Equalized {
        gains: (0..layout.fft).map(|k| equalizer.channel.gain(k)).collect(),
        scale,
        ramps,
        errors,
        quality,
    }
}

/// The state for one frame. An `index` counts the frame's data symbols from zero.
struct Equalizer<'a> {
    layout: &'a Layout,
    map: &'a SymbolMap,
    channel: ChannelAverage,
    common_phase: PhaseLoop,
    slope: SlopeFit,
    /// Each data and pilot carrier of the current symbol, and the point that was probably sent on
    /// it.
    decisions: Vec<(usize, C32)>,
}

impl Equalizer<'_> {
    /// The first pass for one symbol: removes its phase errors, and updates the estimates. Gives what it removed.
    fn track(&mut self, index: usize, carriers: &mut [C32]) -> PhaseRamp {
        let predicted = PhaseRamp {
            common_rad: self.common_phase.advance(),
            slope_rad_per_carrier: match index {
                0 => self.first_slope(carriers),
                _ => self.slope.predict(index),
            },
        };
        predicted.remove_from(carriers);
        let Some(error) = self.remove_residual_phase(index, carriers) else {
            return predicted;
        };
        if index == 0 {
            self.slope.doubt(self.slope_variance(carriers));
        }
        self.channel.update(carriers, &self.decisions);
        self.common_phase.correct(error.common_rad);
        let removed = PhaseRamp {
            common_rad: predicted.common_rad + error.common_rad,
            slope_rad_per_carrier: predicted.slope_rad_per_carrier + error.slope_rad_per_carrier,
        };
        self.slope.update(index, removed.slope_rad_per_carrier);
        removed
    }

    /// Removes the phase error that the prediction left, and returns it. `None` if it is not
    /// finite.
    fn remove_residual_phase(&mut self, index: usize, carriers: &mut [C32]) -> Option<PhaseRamp> {
        let rounds = if index == 0 { FIRST_SYMBOL_ROUNDS } else { 1 };
        let mut guess_rad = PILOT_GAIN * self.pilot_phase_rad(index, carriers);
        let mut total = PhaseRamp::default();
        for _ in 0..rounds {
            let derotation = C32::cis(-guess_rad as f32);
            self.decide_symbol(index, carriers, derotation);
            let mut error = self.phase_against_decisions(carriers, derotation);
            error.common_rad += guess_rad;
            if !(error.common_rad + error.slope_rad_per_carrier).is_finite() {
                return None;
            }
            error.remove_from(carriers);
            total.common_rad += error.common_rad;
            total.slope_rad_per_carrier += error.slope_rad_per_carrier;
            // The guess has now been removed from the carriers themselves.
            guess_rad = 0.0;
        }
        Some(total)
    }

    /// The first symbol's phase slope by its pilots, if there are enough to tell. Decisions alone can settle on a
    /// wrong one, when the constellation is dense.
    fn first_slope(&mut self, carriers: &[C32]) -> f64 {
        if self.map.pilots.len() < PILOTS_FOR_A_SLOPE {
            return 0.0;
        }
        self.decisions.clear();
        self.decisions.extend(sent_pilots(self.map, 0));
        let derotation = C32::cis(-self.pilot_phase_rad(0, carriers) as f32);
        let slope = self
            .phase_against_decisions(carriers, derotation)
            .slope_rad_per_carrier;
        if slope.is_finite() { slope } else { 0.0 }
    }

    /// The common phase error that the pilots show.
    fn pilot_phase_rad(&self, index: usize, carriers: &[C32]) -> f64 {
        let correlation: C32 = sent_pilots(self.map, index)
            .map(|(k, pilot)| carriers[k] * (self.channel.gain(k) * pilot).conj())
            .sum();
        f64::from(correlation.arg())
    }

    /// Fills `decisions` from the carriers times `derotation`.
    fn decide_symbol(&mut self, index: usize, carriers: &[C32], derotation: C32) {
        let data = self.map.slots.iter().map(|&(k, _)| {
            let equalized = self.channel.divide(k, carriers[k] * derotation);
            (k, decide(self.map, equalized).point)
        });
        self.decisions.clear();
        self.decisions
            .extend(data.chain(sent_pilots(self.map, index)));
    }

    /// The phase error of the carriers times `derotation`, if the decisions are right. The slope is
    /// a weighted least-squares fit that assumes small angles.
    fn phase_against_decisions(&self, carriers: &[C32], derotation: C32) -> PhaseRamp {
        let mut correlation = C32::ZERO;
        let mut slope_numerator = 0.0;
        let mut slope_denominator = 1e-20;
        for &(k, point) in &self.decisions {
            let product = carriers[k] * derotation * (self.channel.gain(k) * point).conj();
            let frequency = self.layout.number(k) as f32;
            correlation += product;
            slope_numerator += frequency * product.im;
            slope_denominator += frequency * frequency * product.re.abs();
        }
        PhaseRamp {
            common_rad: f64::from(correlation.arg()),
            slope_rad_per_carrier: f64::from(slope_numerator / slope_denominator),
        }
    }

    /// The variance of a slope that is fitted to the decisions on these carriers.
    fn slope_variance(&self, carriers: &[C32]) -> f64 {
        let (mut error, mut leverage) = (0.0, 1e-20);
        for &(k, point) in &self.decisions {
            let expected = self.channel.gain(k) * point;
            error += (carriers[k] - expected).norm_sqr();
            leverage += (self.layout.number(k) as f32).powi(2) * expected.norm_sqr();
        }
        let noise_power = f64::from(error) / self.decisions.len() as f64;
        DECISION_PENALTY * noise_power / f64::from(2.0 * leverage)
    }

    /// Adds to the sums for the SNR. `carriers` have not yet been divided by the channel.
    fn measure_pilots(&self, index: usize, carriers: &[C32], quality: &mut Quality) {
        for &(k, pilot) in &self.map.pilots {
            let expected = self.channel.gain(k) * pilot * SymbolMap::polarity(index as u64);
            quality.pilot_signal += f64::from(expected.norm_sqr());
            quality.pilot_noise += f64::from((carriers[k] - expected).norm_sqr());
        }
    }

    /// Adds to the sums for the EVM. `carriers` have been divided by the channel.
    fn measure_data(&self, carriers: &[C32], errors: &mut [f32], quality: &mut Quality) {
        for &(k, _) in &self.map.slots {
            let decision = decide(self.map, carriers[k]);
            errors[k] += (carriers[k] - decision.point).norm_sqr();
            quality.points += decision.known_fraction;
        }
    }
}

/// Each pilot carrier, and its value in data symbol `index`.
fn sent_pilots(map: &SymbolMap, index: usize) -> impl Iterator<Item = (usize, C32)> {
    let polarity = SymbolMap::polarity(index as u64);
    map.pilots
        .iter()
        .map(move |&(k, pilot)| (k, C32::from(pilot * polarity)))
}

/// A phase that is linear across the carriers.
#[derive(Clone, Copy, Default)]
pub struct PhaseRamp {
    /// The phase at DC.
    common_rad: f64,
    slope_rad_per_carrier: f64,
}

impl PhaseRamp {
    pub fn remove_from(self, carriers: &mut [C32]) {
        let dc = (carriers.len() / 2) as f64;
        let mut rotation = C64::cis(self.slope_rad_per_carrier * dc - self.common_rad);
        let step = C64::cis(-self.slope_rad_per_carrier);
        for x in carriers {
            *x *= narrow(rotation);
            rotation *= step;
        }
    }
}

/// A second-order phase-locked loop for the common phase.
struct PhaseLoop {
    phase_rad: f64,
    rad_per_symbol: f64,
}

impl PhaseLoop {
    /// Moves on by one symbol, and returns its predicted phase.
    fn advance(&mut self) -> f64 {
        self.phase_rad += self.rad_per_symbol;
        self.phase_rad
    }

    fn correct(&mut self, error_rad: f64) {
        self.phase_rad += error_rad;
        self.rad_per_symbol += FREQUENCY_GAIN * error_rad;
    }
}

/// A least-squares line through the phase slope over time, because a clock offset makes the slope
/// grow at a constant rate.
///
/// Times are in symbols from the middle of the two chirps that measured the channel. Those chirps
/// count as two points with time zero and slope zero. Slopes are in radians per carrier.
#[derive(Default)]
struct SlopeFit {
    /// The time of the first data symbol.
    first_time: f64,
    /// The symbols that have given a point.
    symbols: f64,
    sum_time: f64,
    sum_time_squared: f64,
    sum_slope: f64,
    sum_time_slope: f64,
    /// The gradient of the line: how much the slope grows per symbol.
    drift: f64,
    usual_drift: f64,
    /// Holds the gradient towards zero while the points are few and noisy, or the first could lead the rest astray.
    ridge: f64,
}

impl SlopeFit {
    const CHIRP_POINTS: f64 = 2.0;

    fn new(layout: &Layout) -> Self {
        let header_symbols = layout.preamble - TRAINING;
        // The second chirp is at time 0.5, and the header follows it.
        Self {
            first_time: header_symbols as f64 + 1.5,
            usual_drift: std::f64::consts::TAU
                * USUAL_CLOCK_OFFSET
                * (layout.fft + layout.cp) as f64
                / layout.fft as f64,
            ..Self::default()
        }
    }

    /// Tells the variance of each point.
    fn doubt(&mut self, variance: f64) {
        self.ridge = variance / self.usual_drift.powi(2);
    }

    /// The slope on the line at symbol `index`.
    fn predict(&self, index: usize) -> f64 {
        if self.symbols == 0.0 {
            return 0.0;
        }
        let time = self.first_time + index as f64;
        let points = self.symbols + Self::CHIRP_POINTS;
        (self.sum_slope + self.drift * (time * points - self.sum_time)) / points
    }

    /// Adds the point of symbol `index`.
    fn update(&mut self, index: usize, slope: f64) {
        let time = self.first_time + index as f64;
        self.symbols += 1.0;
        let points = self.symbols + Self::CHIRP_POINTS;
        self.sum_time += time;
        self.sum_time_squared += time * time;
        self.sum_slope += slope;
        self.sum_time_slope += time * slope;
        let covariance = points * self.sum_time_slope - self.sum_time * self.sum_slope;
        let variance = points * self.sum_time_squared - self.sum_time * self.sum_time;
        self.drift = covariance / (variance + points * self.ridge);
    }
}

/// A running least-squares estimate of each carrier's gain.
struct ChannelAverage {
    /// Σ received·conj(sent).
    correlations: Vec<C32>,
    /// Σ |sent|².
    energies: Vec<f32>,
}

impl ChannelAverage {
    /// Starts from the estimate of the training symbols, times `scale`.
    fn new(estimate: &Estimate, scale: f32) -> Self {
        let weight = estimate.weight_symbols;
        Self {
            correlations: estimate
                .gains
                .iter()
                .map(|gain| gain * scale * weight)
                .collect(),
            energies: vec![weight; estimate.gains.len()],
        }
    }

    fn gain(&self, k: usize) -> C32 {
        self.correlations[k] / self.energies[k]
    }

    /// `x` divided by the gain of carrier `k`.
    fn divide(&self, k: usize, x: C32) -> C32 {
        x * self.energies[k] / self.correlations[k]
    }

    fn update(&mut self, carriers: &[C32], decisions: &[(usize, C32)]) {
        for &(k, point) in decisions {
            self.correlations[k] += carriers[k] * point.conj();
            self.energies[k] += point.norm_sqr();
        }
    }

    /// The zero-forcing equalizer. It is zero on carriers where nothing was received.
    fn inverse_gains(&self) -> Vec<C32> {
        let inverse = |(correlation, energy): (&C32, &f32)| {
            if correlation.norm_sqr() > 1e-20 {
                correlation.inv() * energy
            } else {
                C32::ZERO
            }
        };
        self.correlations
            .iter()
            .zip(&self.energies)
            .map(inverse)
            .collect()
    }
}

pub struct Decision {
    pub point: C32,
    /// The fraction of the point's coordinates that are known: 0, 1/2 or 1.
    known_fraction: f64,
}

/// The nearest point that could have been sent. If the method moves outer points outwards, an outer
/// I or Q is unknown, and is taken as it was received.
#[inline]
pub fn decide(map: &SymbolMap, received: C32) -> Decision {
    let (qam, coding) = (map.constellation, map.coding);
    // Level i of an axis is at ±(2i + 1) units. The 32-point cross has one level more than 16-QAM.
    let outer_level = qam.side() as f32 / 2.0 + f32::from(coding.signs == Signs::FreeCross) - 1.0;
    // Extended points lie one level further out. They are rare, so their threshold is beyond the
    // midpoint. At the midpoint, noise would often pass for one, and the gain estimate could drift.
    let extended_threshold = if coding.fold {
        (qam.side() as f32 + 0.6) * qam.unit
    } else {
        f32::INFINITY
    };
    let nearest = |x: f32| {
        let highest_level = outer_level + f32::from(x.abs() > extended_threshold);
        let level = (x.abs() * (0.5 / qam.unit)).min(highest_level) as i32 as f32;
        (2.0 * level + 1.0).copysign(x) * qam.unit
    };
    let is_unknown = |x: f32| coding.outward && x.abs() >= 2.0 * outer_level * qam.unit;
    let decided = |x: f32| if is_unknown(x) { x } else { nearest(x) };
    if qam.bits == 1 {
        return Decision {
            point: decided(received.re).into(),
            known_fraction: 1.0,
        };
    }
    let unknown = u8::from(is_unknown(received.re)) + u8::from(is_unknown(received.im));
    Decision {
        point: C32::new(decided(received.re), decided(received.im)),
        known_fraction: 1.0 - 0.5 * f64::from(unknown),
    }
}
