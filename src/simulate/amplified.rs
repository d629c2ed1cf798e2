//! The amplifier that a simulation puts after each symbol.

use super::sizes::OVERSAMPLE;
use crate::amplifier::device::Device;
use crate::amplifier::fit::inversion::linear_response;
use crate::dsp::grid::Transform;
use crate::dsp::random::shaped_noise;
use crate::dsp::{C32, around_loop};
use crate::ofdm::Layout;

/// Takes one symbol at a time through an amplifier with memory, as a signal that repeats.
///
/// The memory holds only at the rate of the capture. So the symbol is placed in the captured band, and as wide.
#[derive(Clone)]
pub struct SymbolAmplifier {
    device: Device,
    forward: Transform,
    inverse: Transform,
    bins: Vec<C32>,
    /// The carrier that lies at zero frequency.
    centre: i64,
    /// The amplifier's linear response at each carrier.
    pub response: Vec<C32>,
}

impl SymbolAmplifier {
    /// `None` for a memoryless amplifier.
    pub fn new(device: &Device, layout: &Layout) -> Option<Self> {
        let Device::Fitted(fitted) = device else {
            return None;
        };
        let band = fitted.band();
        let span = layout.span();
        let middle = (span.start + span.end - 1) as f64 / 2.0;
        let len = (span.len() as f64 / band.width().max(1.0 / 32.0)).ceil() as usize;
        let centre = (middle - band.centre() * len as f64).round() as i64;
        let signal = shaped_noise(1, 1 << 15, |f| {
            f64::from((f - band.centre()).abs() <= band.width().max(0.004) / 2.0)
        });
        let response = linear_response(&fitted.model, &signal, len);
        let bin = |carrier: usize| (carrier as i64 - centre).rem_euclid(len as i64) as usize;
        Some(Self {
            device: device.clone(),
            forward: Transform::forward(len),
            inverse: Transform::inverse(len),
            bins: vec![C32::ZERO; len],
            centre,
            response: (0..layout.fft)
                .map(|carrier| response[bin(carrier)])
                .collect(),
        })
    }

    /// `sent` gets the output's spectrum, `OVERSAMPLE` times as wide as the symbol, with carrier k in bin k. The
    /// amplifier sees the carriers divided by `scale`.
    pub fn send(&mut self, carriers: &[C32], scale: f32, sent: &mut [C32]) {
        let len = self.bins.len() as i64;
        self.bins.fill(C32::ZERO);
        for (x, carrier) in carriers.iter().zip(0..) {
            self.bins[(carrier - self.centre).rem_euclid(len) as usize] += x / scale;
        }
        self.inverse.in_place(&mut self.bins);
        self.bins = around_loop(&self.bins, 128, |input| self.device.transfer().run(input));
        self.forward.in_place(&mut self.bins);
        sent.fill(C32::ZERO);
        let shown = len.min((OVERSAMPLE * carriers.len()) as i64);
        for k in -shown / 2..shown - shown / 2 {
            let bin = self.bins[k.rem_euclid(len) as usize];
            sent[(k + self.centre).rem_euclid(sent.len() as i64) as usize] =
                bin * scale / len as f32;
        }
    }
}
