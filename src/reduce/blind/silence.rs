//! Keeps runs of zeros as they are, since a transmitter may be switched off in them.

use std::ops::Range;

use crate::dsp::C32;

/// This many zeros in a row are silence.
const RUN: usize = 8;

/// Takes pulses back out of the silence in `range`, and gives whether there were any. Of `real` samples, only the
/// real part counts.
pub fn restore(original: &[C32], changed: &mut [C32], range: Range<usize>, real: bool) -> bool {
    let is_zero = |x: &&C32| x.re == 0.0 && (real || x.im == 0.0);
    let mut restored = false;
    // Every run that is long enough covers one of these places.
    for n in (range.start..range.end + RUN).step_by(RUN) {
        if !is_zero(&&original[n]) {
            continue;
        }
        let before = original[..n]
            .iter()
            .rev()
            .take(RUN)
            .take_while(is_zero)
            .count();
        let after = original[n..].iter().take(RUN).take_while(is_zero).count();
        if before + after < RUN {
            continue;
        }
        for (y, x) in changed[n - before..n + after]
            .iter_mut()
            .zip(&original[n - before..])
        {
            restored |= y.re != x.re || !real && y.im != x.im;
            *y = C32::new(x.re, if real { y.im } else { x.im });
        }
    }
    restored
}
