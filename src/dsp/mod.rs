//! Signal-processing kernels. Nothing here knows of OFDM layouts, files or the runtime.

pub mod channel;
mod check;
pub mod conversion;
pub mod envelope;
pub mod grid;
pub mod interpolate;
mod lanes;
pub mod long_dft;
pub mod random;
pub mod rrc;
pub mod simd;
pub mod sparse;
pub mod taps;
pub mod upsample;

pub use check::{LARGEST, check_finite};

/// A complex sample in single precision.
pub type C32 = num_complex::Complex32;
pub type C64 = num_complex::Complex64;

pub fn widen(x: C32) -> C64 {
    C64::new(x.re.into(), x.im.into())
}

pub fn narrow(x: C64) -> C32 {
    C32::new(x.re as f32, x.im as f32)
}

/// `extend_from_slice` as one `memcpy`, which the compiler does not make of it for complex numbers.
pub fn append<T: Copy>(to: &mut Vec<T>, items: &[T]) {
    to.reserve(items.len());
    to.spare_capacity_mut()[..items.len()].write_copy_of_slice(items);
    // SAFETY: that many items past the end have just been written.
    unsafe { to.set_len(to.len() + items.len()) }
}

/// Appends `items`, and gives the copy, to be changed in place.
pub fn appended<'a, T: Copy>(to: &'a mut Vec<T>, items: &[T]) -> &'a mut [T] {
    let start = to.len();
    append(to, items);
    &mut to[start..]
}

/// The `len` roots of unity, w⁰ to wˡᵉⁿ⁻¹, where w = exp(2πj/len).
pub fn roots(len: usize) -> Vec<C32> {
    let root = |n| C64::cis(std::f64::consts::TAU * n as f64 / len as f64);
    (0..len).map(root).map(narrow).collect()
}

/// One period of a signal, with the `before` samples that lead up to it and the `after` that follow.
pub fn wrapped(period: &[C32], before: usize, after: usize) -> Vec<C32> {
    let start = before.next_multiple_of(period.len().max(1)) - before;
    let endless = period.iter().cycle().skip(start);
    endless
        .take(before + period.len() + after)
        .copied()
        .collect()
}

/// Applies `filter`, which gives a whole number of samples for each and reads up to `reach` on each side, to one
/// period of a signal.
pub fn around_loop(
    period: &[C32],
    reach: usize,
    filter: impl FnOnce(&[C32]) -> Vec<C32>,
) -> Vec<C32> {
    let mut output = filter(&wrapped(period, reach, reach));
    let factor = output.len() / (period.len() + 2 * reach);
    output.truncate((reach + period.len()) * factor);
    output.drain(..reach * factor);
    output
}
