//! Keeps a symbol method from harming a symbol that is not what its layout says.

use bytemuck::cast_slice;

use super::method::Method;
use super::symbol_method::{Family, SymbolInfo, SymbolMethod};
use crate::dsp::C32;
use crate::dsp::envelope::energy;
use crate::dsp::simd::kernel;
use crate::error::{Result, failed};
use crate::ofdm::Layout;
use crate::ofdm::coding::Signs;
use crate::ofdm::layout::Role;

/// A tone with this share of a carrier's power, -15 dB, holds something, unless it is one high draw of noise.
const OCCUPIED_SHARE: f32 = 0.03;
/// Noise on one tone stays under this multiple of its mean on the others.
const NOISE_RATIO: f32 = 30.0;
/// A symbol with under this share of the mean power, -20 dB, is silence.
pub const SILENT_SHARE: f64 = 0.01;
/// A point belongs to a constellation if it is within this share of the way to the edge of its decision region.
pub const ON_POINT: f32 = 1.0 / 3.0;

/// A layout's constellation, for testing a whole symbol at once.
struct Points {
    /// One over half the distance between neighbours.
    scale: f32,
    /// For each carrier's I and Q: the highest level that it may have, and how far from a level it may lie.
    outermost: Vec<f32>,
    tolerance: Vec<f32>,
}

kernel! {
    /// Whether every data carrier holds one of the points. The compiler vectorizes the loop.
    fn are_points[_s](points: &'a Points, carriers: &'a [C32]) -> bool {
        let parts = cast_slice::<C32, f32>(carriers).iter().zip(&points.outermost).zip(&points.tolerance);
        parts.fold(true, |all, ((x, &outermost), &tolerance)| {
            let x = x.abs() * points.scale;
            // Adding and taking 1.5·2²³ rounds to a whole number. Levels are the odd ones.
            let odd = 2.0 * ((0.5 * x - 0.5 + 12_582_912.0) - 12_582_912.0) + 1.0;
            let level = if odd < outermost { odd } else { outermost };
            all & ((x - level).abs() <= tolerance)
        })
    }
}

impl Points {
    fn of(layout: &Layout) -> Self {
        let qam = layout.constellation;
        let outermost = (qam.side() - 1) as f32;
        let tolerance = |role: &Role| match role {
            Role::Data => [ON_POINT; 2],
            _ => [f32::INFINITY; 2],
        };
        Self {
            scale: qam.unit.recip(),
            outermost: [outermost, if qam.bits == 1 { 0.0 } else { outermost }].repeat(layout.fft),
            tolerance: layout.roles.iter().flat_map(tolerance).collect(),
        }
    }
}

/// A method that counts the symbols which it had to leave alone.
pub struct GuardedMethod {
    pub inner: Box<dyn SymbolMethod>,
    pub skipped: u64,
    layout: Layout,
    symbol_power: f32,
    uses_tones: bool,
    /// The data carriers that the method fills.
    dummies: Vec<usize>,
    /// What the data must be, for a method that moves one point to another.
    points: Option<Points>,
    /// The first symbol that had data where the method would write, and the carrier.
    occupied: Option<(u64, usize)>,
}

impl GuardedMethod {
    pub fn new(method: &Method, layout: &Layout) -> Result<Self> {
        let (inner, coding) = (method.plan(layout)?, method.coding(layout)?);
        let data = layout.carriers(Role::Data);
        let moves_points =
            method.family() == Family::Choice && coding.signs == Signs::Data && coding.dummies == 0;
        Ok(Self {
            inner,
            skipped: 0,
            layout: layout.clone(),
            symbol_power: layout.symbol_power(),
            uses_tones: method.family() == Family::Tones,
            dummies: data[data.len() - coding.dummies..].to_vec(),
            points: moves_points.then(|| Points::of(layout)),
            occupied: None,
        })
    }

    /// The strongest of `tones`, if they hold data. `total` is the power of the whole symbol.
    fn occupied_tone(&self, carriers: &[C32], tones: &[usize], total: f32) -> Option<usize> {
        let line = OCCUPIED_SHARE * total / self.symbol_power;
        let power = |k: &&usize| carriers[**k].norm_sqr();
        let sum: f32 = tones.iter().map(|k| power(&k)).sum();
        let strongest = tones.iter().filter(|_| sum > line);
        let strongest = strongest.max_by(|a, b| power(a).total_cmp(&power(b)))?;
        let (highest, count) = (power(&strongest), tones.len() as f32);
        let stands_out = highest > line && highest * (count - 1.0) > NOISE_RATIO * (sum - highest);
        (sum > line * count || stands_out).then_some(*strongest)
    }

    /// As [`SymbolMethod::reduce`].
    pub fn reduce(&mut self, carriers: &mut [C32], info: SymbolInfo) -> bool {
        let tones = match self.uses_tones {
            true => self.layout.reserved_tones(info.index),
            false => &self.dummies,
        };
        if tones.iter().any(|&k| carriers[k] != C32::ZERO) {
            let total = energy(carriers);
            if total < SILENT_SHARE * f64::from(info.mean_power) {
                return true;
            }
            if let Some(carrier) = self.occupied_tone(carriers, tones, total as f32) {
                self.occupied.get_or_insert((info.index, carrier));
                return false;
            }
        }
        let is_foreign = |points| !are_points(points, carriers);
        let worked =
            !self.points.as_ref().is_some_and(is_foreign) && self.inner.reduce(carriers, info);
        self.skipped += u64::from(!worked && carriers.iter().any(|x| *x != C32::ZERO));
        worked
    }

    /// Fails if any of these workers has met data where it would write.
    pub fn check<'a>(workers: impl IntoIterator<Item = &'a Self>) -> Result<()> {
        let found = workers
            .into_iter()
            .filter_map(|own| Some((own.occupied?, own)));
        let Some(((symbol, carrier), own)) = found.min_by_key(|found| found.0) else {
            return Ok(());
        };
        Err(failed!(
            "the {} are not empty, and reducing would destroy what they carry (carrier {} of symbol {symbol}): check `fft`, `cp`, `reserved` and `preamble`, and that the stream starts with a symbol",
            if own.uses_tones {
                "reserved tones"
            } else {
                "dummy carriers"
            },
            own.layout.number(carrier)
        ))
    }
}

#[test]
fn the_test_for_points_agrees_with_the_nearest_point() {
    for count in [2, 4, 16, 64, 256] {
        let layout: Layout = format!("fft=3,qam={count},carriers=1").parse().unwrap();
        let (points, qam) = (Points::of(&layout), layout.constellation);
        for x in crate::dsp::random::noise(count, 4000) {
            let error = (x - qam.point(qam.word(x))) / qam.unit;
            let is_near = error.re.abs().max(error.im.abs()) <= ON_POINT;
            assert_eq!(are_points(&points, &[x, C32::I, C32::ONE]), is_near, "{x}");
        }
    }
}
