//! What a radio or a file of integers does to the samples that it is given.

use bytemuck::cast_slice_mut;

use super::simd::kernel;
use super::{C32, append};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Conversion {
    /// The steps from zero to full scale. The highest value is one step under it.
    pub steps: f32,
    pub rounds: bool,
    /// Only the real part is kept.
    pub is_real: bool,
}

kernel! {
    /// The compiler vectorizes the loops.
    fn convert[_s](values: &'a mut [f32], steps: f32, rounds: bool) {
        let step = steps.recip();
        if rounds {
            for x in values.iter_mut() {
                *x = (*x * steps + 0.5f32.copysign(*x)).trunc() * step;
            }
        }
        for x in values {
            *x = x.clamp(-1.0, 1.0 - step);
        }
    }
}

impl Conversion {
    /// Some drivers multiply by 32768, and would wrap 1 itself. How each rounds is not known.
    pub const RADIO: Self = Self {
        steps: 32768.0,
        rounds: false,
        is_real: false,
    };

    /// Appends the samples as they leave. Of real ones, the imaginary part stays as it is.
    pub fn apply(self, samples: &[C32], output: &mut Vec<C32>) {
        let start = output.len();
        append(output, samples);
        let converted = &mut output[start..];
        convert(cast_slice_mut(converted), self.steps, self.rounds);
        if self.is_real {
            converted
                .iter_mut()
                .zip(samples)
                .for_each(|(y, x)| y.im = x.im);
        }
    }
}
