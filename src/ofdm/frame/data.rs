//! A frame's data symbols, from samples to bytes.

use super::acquire::{Acquirer, Lock};
use super::equalizer::{Equalized, decide, equalize};
use super::front_end::{Correction, SIGNIFICANCE};
use super::header::Header;
use super::weights::weigh;
use super::{TRAILER, frame_crc, whiten};
use crate::dsp::envelope::energy;
use crate::dsp::{C32, C64, narrow, widen};
use crate::ofdm::Layout;
use crate::ofdm::fec::{Decoder, Interleaver, SoftDemapper};
use crate::ofdm::mapper::{Demapper, SymbolMap};

/// A change of the correction that chance could explain is made only by this share.
const CAUTIOUS_STEP: f64 = 0.1;
/// A DC that falls mostly between the data carriers is hard to measure there. It counts as having this share on them.
const LEAST_SHARE_ON_DATA: f64 = 0.05;

/// A frame whose header has been read.
pub struct Announced {
    pub lock: Lock,
    pub header: Header,
    /// The common phase at the last header symbol.
    pub phase_rad: f64,
    pub layout: Layout,
    pub map: SymbolMap,
    pub data_symbols: usize,
}

/// The buffers for one frame after another.
#[derive(Default)]
pub struct DataReader {
    /// The equalized data symbols, and their bytes.
    pub carriers: Vec<C32>,
    pub bytes: Vec<u8>,
    soft_demapper: Option<SoftDemapper>,
    weights: Vec<f32>,
    soft_bits: Vec<f32>,
    decoder: Decoder,
}

impl DataReader {
    pub fn read(
        &mut self,
        acquirer: &mut Acquirer,
        samples: &[C32],
        frame: &Announced,
    ) -> Equalized {
        let Announced {
            lock,
            header,
            layout,
            map,
            ..
        } = frame;
        self.carriers
            .resize(frame.data_symbols * layout.fft, C32::ZERO);
        let mix = lock.correction.mix();
        acquirer.demodulate(samples, lock, layout.preamble, mix, &mut self.carriers);
        let equalized = equalize(
            layout,
            map,
            &lock.channel,
            frame.phase_rad,
            &mut self.carriers,
        );
        self.bytes.clear();
        match header.fec {
            None => Demapper::new(map.clone()).process(&self.carriers, &mut self.bytes),
            Some(rate) => {
                self.demap_softly(map, &equalized);
                let interleaver = Interleaver::new(frame.data_symbols, map.bits());
                self.decoder.decode(
                    &self.soft_bits,
                    header.payload_bytes + TRAILER,
                    rate,
                    interleaver,
                    &mut self.bytes,
                );
            }
        }
        whiten(&mut self.bytes, header.sequence);
        equalized
    }

    fn demap_softly(&mut self, map: &SymbolMap, equalized: &Equalized) {
        self.soft_demapper.take_if(|demapper| {
            (demapper.constellation, demapper.coding) != (map.constellation, map.coding)
        });
        let demapper = self
            .soft_demapper
            .get_or_insert_with(|| SoftDemapper::new(map.constellation, map.coding));
        weigh(map, equalized, &mut self.weights);
        let bits = map.bits();
        self.soft_bits.resize(equalized.ramps.len() * bits, 0.0);
        for (carriers, soft_bits) in self
            .carriers
            .chunks(map.fft)
            .zip(self.soft_bits.chunks_mut(bits))
        {
            demapper.demap(map, carriers, &self.weights, soft_bits);
        }
    }

    /// The CRC of all payload up to this frame's end, or `None` if the frame is damaged.
    pub fn running_crc(&self, header: &Header) -> Option<u32> {
        let (payload, trailer) = self.bytes.split_at(header.payload_bytes);
        let (crcs, _) = trailer.as_chunks();
        let running_crc = u32::from_le_bytes(crcs[0]);
        (u32::from_le_bytes(crcs[1]) == frame_crc(header.sequence, payload, running_crc))
            .then_some(running_crc)
    }

    /// A better correction, by least squares on the errors of every `stride`th symbol of the frame that was just
    /// read. Also gives whether it differs beyond chance.
    pub fn refine(
        &self,
        acquirer: &mut Acquirer,
        samples: &[C32],
        frame: &Announced,
        equalized: &Equalized,
        stride: usize,
    ) -> (Correction, bool) {
        let Announced {
            lock, layout, map, ..
        } = frame;
        let mut errors = vec![C32::ZERO; map.slots.len()];
        let mut effect = vec![C32::ZERO; layout.fft];
        let mut fits = [Fit::default(); 2];
        let (mut error_energy, mut count) = (0.0, 0.0);
        for (index, carriers) in self.carriers.chunks(layout.fft).enumerate().step_by(stride) {
            for (error, &(k, _)) in errors.iter_mut().zip(&map.slots) {
                *error = (carriers[k] - decide(map, carriers[k]).point) * equalized.gains[k];
            }
            error_energy += energy(&errors);
            count += errors.len() as f64;
            // The DC is measured at the scale of the gains, which keeps its products in range.
            for ((fit, mix), scale) in fits
                .iter_mut()
                .zip(lock.correction.derivatives())
                .zip([1.0, equalized.scale])
            {
                acquirer.demodulate(samples, lock, layout.preamble + index, mix, &mut effect);
                effect.iter_mut().for_each(|x| *x *= scale);
                equalized.ramps[index].remove_from(&mut effect);
                fit.add(map, &errors, &effect);
            }
        }
        let [(dc, dc_is_sure), (image, image_is_sure)] =
            fits.map(|fit| fit.step(error_energy / count));
        let correction = Correction {
            dc: lock.correction.dc + dc / equalized.scale,
            image: lock.correction.image + image,
        };
        if correction.dc.is_finite() && correction.image.norm() < 0.5 {
            (correction, dc_is_sure || image_is_sure)
        } else {
            (lock.correction, false)
        }
    }
}

/// The sums for one unknown.
#[derive(Clone, Copy, Default)]
struct Fit {
    correlation: C64,
    energy_on_data: f64,
    energy: f64,
}

impl Fit {
    /// `errors` are those of the data carriers, and `effect` is what a unit of the unknown does to every carrier.
    fn add(&mut self, map: &SymbolMap, errors: &[C32], effect: &[C32]) {
        let (mut correlation, mut energy_on_data) = (C32::ZERO, 0.0);
        for (error, &(k, _)) in errors.iter().zip(&map.slots) {
            correlation += error * effect[k].conj();
            energy_on_data += effect[k].norm_sqr();
        }
        self.correlation += widen(correlation);
        self.energy_on_data += f64::from(energy_on_data);
        self.energy += energy(effect);
    }

    /// The change to make, and whether it is beyond chance.
    fn step(self, noise_power: f64) -> (C32, bool) {
        let energy = self.energy_on_data.max(LEAST_SHARE_ON_DATA * self.energy);
        let is_sure = self.correlation.norm_sqr() > SIGNIFICANCE * noise_power * energy;
        let share = if is_sure { 1.0 } else { CAUTIOUS_STEP };
        (narrow(share * self.correlation / energy), is_sure)
    }
}
