//! Signal-processing kernels. Nothing here knows of OFDM layouts, files or the runtime.

pub mod amplifier;
pub mod channel;
pub mod envelope;
pub mod grid;
pub mod interpolate;
mod lanes;
pub mod random;
pub mod rrc;
pub mod simd;
pub mod sparse;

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
