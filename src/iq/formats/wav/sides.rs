//! Tells a sound card's two sides from I and Q.

use crate::dsp::C32;
use crate::dsp::grid::Transform;
use crate::iq::format::{Audio, Decoder};
use crate::notice::{Notice, notice};

const BLOCK: usize = 1024;
/// How many samples are judged, from the first that sounds.
const JUDGED: usize = 32 * BLOCK;
/// Fewer may be alike by chance.
const FEWEST: usize = 64;

/// The start of a stereo signal.
#[derive(Default)]
pub struct Sides(Vec<C32>);

impl Sides {
    /// Gives whether there is enough to judge.
    pub fn push(&mut self, samples: &[C32]) -> bool {
        let is_first = self.0.is_empty();
        let sounding = samples.iter().skip_while(|x| is_first && **x == C32::ZERO);
        self.0.extend(sounding.take(JUDGED - self.0.len()));
        self.0.len() == JUDGED
    }

    /// The power of each side at each frequency from 0 Hz up.
    fn spectra(&self) -> [Vec<f64>; 2] {
        let len = self.0.len().clamp(1, BLOCK);
        let mut transform = Transform::forward(len);
        let hann = |n: usize| (std::f32::consts::PI * n as f32 / len as f32).sin().powi(2);
        [|x: &C32| x.re, |x: &C32| x.im].map(|side| {
            let mut powers = vec![0.0; len / 2 + 1];
            for block in self.0.windows(len).step_by(len.div_ceil(2)) {
                let windowed = block.iter().enumerate();
                let mut bins: Vec<C32> =
                    windowed.map(|(n, x)| (side(x) * hann(n)).into()).collect();
                transform.in_place(&mut bins);
                for (power, bin) in powers.iter_mut().zip(bins) {
                    *power += f64::from(bin.norm_sqr());
                }
            }
            powers
        })
    }

    fn is_too_short(&self) -> bool {
        self.0.iter().filter(|x| **x != C32::ZERO).count() < FEWEST
    }

    /// For sides that are read as I and Q, and do not look like them.
    pub fn doubt(&self) -> Option<Notice> {
        if self.is_too_short() {
            return None;
        }
        let spectra = self.spectra();
        let [left, right] = spectra.each_ref().map(|side| side.iter().sum::<f64>());
        // I and Q have one spectrum, unless the signal was made at 0 Hz.
        let pairs = spectra[0].iter().zip(&spectra[1]);
        let overlap: f64 = pairs.map(|(l, r)| (l / left).min(r / right)).sum();
        let what = if self
            .0
            .iter()
            .fold(Alike::ALL, Alike::with)
            .audio()
            .is_some()
        {
            "its two channels are the same, or one is silent"
        } else if has_power_at_zero(&spectra) {
            return None;
        } else if overlap < 0.4 {
            "its two sides have different spectra, so they are not I and Q"
        } else if self.is_nearly_one_signal() {
            "its two channels are nearly the same, or one is nearly silent"
        } else {
            return None;
        };
        let doubt = notice!(
            "format-doubtful",
            "{what}; it is likely real audio, but is read as IQ"
        );
        Some(doubt.advise("<audio> with left, right or both reads it as audio, and with off as IQ"))
    }

    /// Whether a side, their sum or their difference is 30 dB under the whole.
    fn is_nearly_one_signal(&self) -> bool {
        let energy =
            |l: f32, r: f32| -> f32 { self.0.iter().map(|x| (l * x.re + r * x.im).powi(2)).sum() };
        let whole = energy(1.0, 0.0) + energy(0.0, 1.0);
        let mixes = [(1.0, 0.0), (0.0, 1.0), (1.0, 1.0), (1.0, -1.0)];
        mixes.iter().any(|&(l, r)| energy(l, r) < 1e-3 * whole)
    }
}

/// Whether the density at 0 Hz is over a quarter of the mean. A sound card passes nothing there.
fn has_power_at_zero([left, right]: &[Vec<f64>; 2]) -> bool {
    let whole: f64 = left.iter().chain(right).sum();
    left[0] + right[0] > 0.25 * whole / left.len() as f64
}

/// Whether all samples so far have a silent right side, a silent left side, and equal sides.
#[derive(Clone, Copy)]
struct Alike([bool; 3]);

impl Alike {
    const ALL: Self = Self([true; 3]);

    fn with(self, x: &C32) -> Self {
        let [left, right, both] = self.0;
        Self([
            left && x.im == 0.0,
            right && x.re == 0.0,
            both && x.re == x.im,
        ])
    }

    fn audio(self) -> Option<Audio> {
        let found = self.0.iter().position(|&holds| holds)?;
        Some([Audio::Left, Audio::Right, Audio::Both][found])
    }
}

/// Where the signal is, if there is only one from start to end, and whether it is like audio.
pub fn only_signal(stereo: &mut impl Decoder) -> Option<(Audio, bool)> {
    let (mut alike, mut sides, mut chunk) = (Alike::ALL, Sides::default(), Vec::new());
    loop {
        chunk.clear();
        stereo.read(&mut chunk, &mut Vec::new()).ok()?;
        alike = chunk.iter().fold(alike, Alike::with);
        let audio = alike.audio()?;
        sides.push(&chunk);
        if chunk.is_empty() {
            return Some((
                audio,
                !sides.is_too_short() && !has_power_at_zero(&sides.spectra()),
            ));
        }
    }
}
