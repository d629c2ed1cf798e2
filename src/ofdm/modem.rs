//! Carriers to samples and back.

use super::layout::Layout;
use crate::dsp::C32;
use crate::dsp::grid::Transform;

/// One symbol's transform pair, without prefix. Unreduced symbols come out with a mean power of one.
#[derive(Clone)]
pub struct Modem {
    forward: Transform,
    inverse: Transform,
    spectrum: Vec<C32>,
    padded: Vec<C32>,
    scale: f32,
}

impl Modem {
    pub fn new(layout: &Layout) -> Self {
        let len = layout.fft * layout.oversample;
        Self {
            forward: Transform::forward(len),
            inverse: Transform::inverse(len),
            spectrum: vec![C32::ZERO; len],
            padded: vec![C32::ZERO; len],
            scale: layout.symbol_power().sqrt().recip(),
        }
    }

    /// Samples in a symbol without its prefix.
    pub fn body(&self) -> usize {
        self.padded.len()
    }

    pub fn modulate(&mut self, carriers: &[C32], body: &mut [C32]) {
        let (negative, positive) = carriers.split_at(carriers.len() / 2);
        let top = self.body() - negative.len();
        self.padded
            .iter_mut()
            .zip(positive)
            .for_each(|(bin, x)| *bin = x * self.scale);
        self.padded[top..]
            .iter_mut()
            .zip(negative)
            .for_each(|(bin, x)| *bin = x * self.scale);
        self.inverse.run(&self.padded, body);
    }

    pub fn demodulate(&mut self, body: &[C32], carriers: &mut [C32]) {
        self.forward.run(body, &mut self.spectrum);
        let scale = 1.0 / (self.scale * self.body() as f32);
        let (negative, positive) = carriers.split_at_mut(carriers.len() / 2);
        let top = self.body() - negative.len();
        positive
            .iter_mut()
            .zip(&self.spectrum)
            .for_each(|(x, bin)| *x = bin * scale);
        negative
            .iter_mut()
            .zip(&self.spectrum[top..])
            .for_each(|(x, bin)| *x = bin * scale);
    }
}

/// The raised cosine by which a symbol fades in.
pub fn ramp(layout: &Layout) -> Vec<f32> {
    let len = layout.window * layout.oversample;
    (0..len)
        .map(|n| {
            (std::f32::consts::FRAC_PI_2 * (n as f32 + 0.5) / len as f32)
                .sin()
                .powi(2)
        })
        .collect()
}

/// Adds the prefix, and fades each symbol's continuation out over the start of the next.
pub struct Modulator {
    modem: Modem,
    fft: usize,
    prefix: usize,
    ramp: Vec<f32>,
    tail: Vec<C32>,
}

impl Modulator {
    pub fn new(layout: &Layout) -> Self {
        let ramp = ramp(layout);
        Self {
            modem: Modem::new(layout),
            fft: layout.fft,
            prefix: layout.cp * layout.oversample,
            tail: vec![C32::ZERO; ramp.len()],
            ramp,
        }
    }

    pub fn process(&mut self, symbols: &[C32], out: &mut Vec<C32>) {
        for carriers in symbols.chunks_exact(self.fft) {
            let start = out.len();
            out.resize(start + self.prefix + self.modem.body(), C32::ZERO);
            let (prefix, body) = out[start..].split_at_mut(self.prefix);
            self.modem.modulate(carriers, body);
            prefix.copy_from_slice(&body[body.len() - self.prefix..]);
            for (n, &rise) in self.ramp.iter().enumerate() {
                prefix[n] = prefix[n] * rise + self.tail[n];
                self.tail[n] = body[n] * (1.0 - rise);
            }
        }
    }

    /// The last symbol's fade.
    pub fn flush(&mut self, out: &mut Vec<C32>) {
        out.extend_from_slice(&self.tail);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::random::noise;

    #[test]
    fn symbols_are_the_sum_of_their_carriers_at_any_size() {
        for (fft, oversample) in [(2, 1), (15, 1), (15, 3), (64, 2), (100, 4)] {
            let layout: Layout = format!("fft={fft},cp=2,oversample={oversample}")
                .parse()
                .unwrap();
            let (carriers, mut samples) = (noise(6, fft), Vec::new());
            Modulator::new(&layout).process(&carriers, &mut samples);
            for (n, sample) in samples.iter().enumerate() {
                let turn =
                    std::f32::consts::TAU * (n as f32 / oversample as f32 - 2.0) / fft as f32;
                let sum: C32 = carriers
                    .iter()
                    .enumerate()
                    .map(|(k, x)| x * C32::cis(turn * layout.number(k) as f32))
                    .sum();
                assert!((sum / (fft as f32).sqrt() - sample).norm() < 1e-3);
            }
            let mut back = vec![C32::ZERO; fft];
            Modem::new(&layout).demodulate(&samples[2 * oversample..], &mut back);
            assert!(
                back.iter()
                    .zip(&carriers)
                    .all(|(a, b)| (a - b).norm() < 1e-5)
            );
        }
    }
}
