//! Carriers to samples and back.

use super::layout::Layout;
use crate::dsp::C32;
use crate::dsp::grid::Transform;
use crate::error::Result;
use crate::stage::{Stage, SymbolBuffer};

/// The IFFT and FFT of one symbol, without its cyclic prefix. Before PAPR reduction, symbols have a
/// mean power of one.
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
        let len = layout.body_samples();
        Self {
            forward: Transform::forward(len),
            inverse: Transform::inverse(len),
            spectrum: vec![C32::ZERO; len],
            padded: vec![C32::ZERO; len],
            scale: layout.symbol_power().sqrt().recip(),
        }
    }

    /// Samples in a symbol without its prefix.
    pub fn body_samples(&self) -> usize {
        self.padded.len()
    }

    pub fn modulate(&mut self, carriers: &[C32], body: &mut [C32]) {
        let (negative, positive) = carriers.split_at(carriers.len() / 2);
        let first_negative_bin = self.body_samples() - negative.len();
        for (bin, x) in self.padded.iter_mut().zip(positive) {
            *bin = x * self.scale;
        }
        for (bin, x) in self.padded[first_negative_bin..].iter_mut().zip(negative) {
            *bin = x * self.scale;
        }
        self.inverse.run(&self.padded, body);
    }

    pub fn demodulate(&mut self, body: &[C32], carriers: &mut [C32]) {
        self.forward.run(body, &mut self.spectrum);
        let scale = 1.0 / (self.scale * self.body_samples() as f32);
        let (negative, positive) = carriers.split_at_mut(carriers.len() / 2);
        let first_negative_bin = self.body_samples() - negative.len();
        for (x, bin) in positive.iter_mut().zip(&self.spectrum) {
            *x = bin * scale;
        }
        for (x, bin) in negative
            .iter_mut()
            .zip(&self.spectrum[first_negative_bin..])
        {
            *x = bin * scale;
        }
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

/// Modulates symbols, with a cyclic prefix and windowed overlap-add: each symbol has a cyclic
/// suffix that fades out while the prefix of the next fades in.
pub struct Modulator {
    modem: Modem,
    buffer: SymbolBuffer<C32>,
    prefix_samples: usize,
    ramp: Vec<f32>,
    /// The faded suffix of the last symbol.
    tail: Vec<C32>,
}

impl Modulator {
    pub fn new(layout: &Layout) -> Self {
        let ramp = ramp(layout);
        Self {
            modem: Modem::new(layout),
            buffer: SymbolBuffer::new(layout.fft),
            prefix_samples: layout.cp * layout.oversample,
            tail: vec![C32::ZERO; ramp.len()],
            ramp,
        }
    }

    fn symbol_samples(&self) -> usize {
        self.prefix_samples + self.modem.body_samples()
    }
}

impl Stage for Modulator {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], out: &mut Vec<C32>) -> Result<()> {
        let fft = self.buffer.symbol_len();
        let symbol_samples = self.symbol_samples();
        self.buffer.feed(input, |symbols| {
            for carriers in symbols.chunks_exact(fft) {
                let start = out.len();
                out.resize(start + symbol_samples, C32::ZERO);
                let (prefix, body) = out[start..].split_at_mut(self.prefix_samples);
                self.modem.modulate(carriers, body);
                prefix.copy_from_slice(&body[body.len() - self.prefix_samples..]);
                for (n, &rise) in self.ramp.iter().enumerate() {
                    prefix[n] = prefix[n] * rise + self.tail[n];
                    self.tail[n] = body[n] * (1.0 - rise);
                }
            }
            Ok(())
        })
    }

    /// Appends the faded suffix of the last symbol.
    fn flush(&mut self, out: &mut Vec<C32>) -> Result<()> {
        out.extend_from_slice(&self.tail);
        self.buffer.check_complete("carriers")
    }

    fn end_burst(&mut self, output: &mut Vec<C32>) -> Result<()> {
        self.flush(output)?;
        self.tail.fill(C32::ZERO);
        Ok(())
    }

    fn latency(&self) -> usize {
        self.buffer.symbol_len() - 1
    }

    fn preferred_multiple(&self) -> usize {
        self.buffer.symbol_len()
    }

    fn output_index(&self, index: u64) -> u64 {
        index / self.buffer.symbol_len() as u64 * self.symbol_samples() as u64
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
            let carriers = noise(6, fft);
            let mut samples = Vec::new();
            Modulator::new(&layout)
                .process(&carriers, &mut samples)
                .unwrap();
            for (n, sample) in samples.iter().enumerate() {
                let phase_rad =
                    std::f32::consts::TAU * (n as f32 / oversample as f32 - 2.0) / fft as f32;
                let sum: C32 = carriers
                    .iter()
                    .enumerate()
                    .map(|(k, x)| x * C32::cis(phase_rad * layout.number(k) as f32))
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
