//! Takes symbols through a method, an amplifier and noise.

use std::ops::Range;

use cpu_time::ThreadTime;

use super::amplified::SymbolAmplifier;
use super::case::Case;
use super::link::Link;
use super::plan::Plan;
use super::sizes::{CHUNK, OVERSAMPLE};
use super::tally::{Tally, fixed};
use crate::amplifier::device::Device;
use crate::dsp::envelope::energy;
use crate::dsp::grid::{Grid, Transform};
use crate::dsp::random::{Random, hash, noise};
use crate::dsp::{C32, C64, narrow, widen};
use crate::error::{Error, Result};
use crate::reduce::symbol_method::{SymbolInfo, SymbolMethod};
use crate::units::power;

/// Carriers from which the receiver learns the gain and the power that it sees.
const CALIBRATION: usize = 1 << 17;

/// The case for `method`, with the gain and the bit energy that its receiver sees.
pub fn calibrated_case(plan: &Plan, method: &str) -> Result<Case> {
    let mut case = Case::new(plan, method)?;
    let mut simulator = Simulator::new(plan, &case)?;
    if !plan.ebn0_db.is_empty() {
        let (gain, symbol_energy) = simulator.calibrate();
        if !plan.nominal_gain {
            case.equalizer.fill(narrow(gain.inv()));
        }
        if let Some(amplifier) = case.with_memory.as_ref().filter(|_| !plan.nominal_gain) {
            // The mean gain has been measured, so the response gives only the shape.
            let response = &amplifier.response;
            let used = case.layout.used();
            let mean = used.iter().map(|&k| response[k]).sum::<C32>() / used.len() as f32;
            for (equalizer, response) in case.equalizer.iter_mut().zip(response) {
                *equalizer *= mean / response;
            }
        }
        case.bit_energy = symbol_energy / case.map.bits() as f64;
    }
    Ok(case)
}

pub struct Simulator<'a> {
    plan: &'a Plan,
    case: &'a Case,
    method: Box<dyn SymbolMethod>,
    grid: Grid,
    forward: Transform,
    /// A chunk's words and carriers.
    words: Vec<u8>,
    carriers: Vec<C32>,
    /// The spectrum of the last symbol sent.
    sent: Vec<C32>,
    spectrum: Vec<f64>,
    with_memory: Option<SymbolAmplifier>,
    link: Option<Link>,
    pub tally: Tally,
    pub failure: Option<Error>,
}

impl<'a> Simulator<'a> {
    pub fn new(plan: &'a Plan, case: &'a Case) -> Result<Self> {
        let fft = case.layout.fft;
        let tally = Tally::new(case, plan);
        Ok(Self {
            plan,
            case,
            method: case.method.plan(&case.layout)?,
            grid: Grid::new(fft, OVERSAMPLE),
            forward: Transform::forward(fft * OVERSAMPLE),
            words: vec![0; CHUNK as usize * fft],
            carriers: vec![C32::ZERO; CHUNK as usize * fft],
            sent: vec![C32::ZERO; fft * OVERSAMPLE],
            spectrum: vec![0.0; tally.spectrum.len()],
            with_memory: case.with_memory.clone(),
            link: plan
                .channel
                .as_ref()
                .map(|channel| Link::new(plan, case, channel))
                .transpose()?,
            tally,
            failure: None,
        })
    }

    /// Draws the symbols, tallies them as they are, and reduces them.
    fn reduce(&mut self, seed: u64, symbols: Range<u64>) {
        let Case {
            map,
            baseline,
            layout,
            ..
        } = self.case;
        let fft = layout.fft;
        let mean_power = layout.symbol_power();
        for ((index, words), carriers) in symbols
            .clone()
            .zip(self.words.chunks_mut(fft))
            .zip(self.carriers.chunks_mut(fft))
        {
            let mut random = Random::new(hash(seed, index));
            words.chunks_mut(8).for_each(|words| {
                words.copy_from_slice(&random.bits().to_le_bytes()[..words.len()])
            });
            carriers.fill(C32::ZERO);
            baseline.as_ref().unwrap_or(map).map(words, index, carriers);
            self.tally.peaks[0].add(self.grid.peak(carriers) / mean_power);
            self.tally.power[0] += fixed(energy(carriers) / f64::from(mean_power));
            if baseline.is_some() {
                map.map(words, index, carriers);
            }
        }
        let started = ThreadTime::now();
        for (carriers, index) in self.carriers.chunks_mut(fft).zip(symbols) {
            // The symbols of a framed layout are its data alone.
            if layout.framed || !layout.is_protected(index) {
                self.method
                    .reduce(carriers, SymbolInfo { index, mean_power });
            }
        }
        self.tally.nanos += started.elapsed().as_nanos() as u64;
    }

    /// Takes symbol `i` of the chunk through the amplifier into `sent`. Gives its peak power before that.
    fn send(&mut self, i: usize) -> f32 {
        let fft = self.case.layout.fft;
        let scale = self.case.layout.symbol_power().sqrt();
        let carriers = &self.carriers[i * fft..][..fft];
        if let Some(amplifier) = &mut self.with_memory {
            amplifier.send(carriers, scale, &mut self.sent);
        } else if let Some(Device::Memoryless(model)) = &self.case.amplifier {
            for (scaled, x) in self.grid.carriers().iter_mut().zip(carriers) {
                *scaled = x / scale;
            }
            let waveform = self.grid.waveform();
            model.apply(waveform);
            self.forward.run(waveform, &mut self.sent);
            self.sent
                .iter_mut()
                .for_each(|bin| *bin *= scale / waveform.len() as f32);
        } else {
            self.sent[..fft].copy_from_slice(carriers);
        }
        self.grid.peak(carriers) / self.case.layout.symbol_power()
    }

    /// The amplifier's complex gain and a symbol's energy after it, from symbols that every shard shares.
    fn calibrate(&mut self) -> (C64, f64) {
        let fft = self.case.layout.fft;
        let count = CALIBRATION.div_ceil(fft) as u64;
        let mut along = C64::ZERO;
        let mut input = 0.0;
        let mut output = 0.0;
        for first in (0..count).step_by(CHUNK as usize) {
            let symbols = first..count.min(first + CHUNK);
            self.reduce(!self.plan.seed, symbols.clone());
            for i in 0..symbols.count() {
                self.send(i);
                let carriers = &self.carriers[i * fft..][..fft];
                let pairs = self.sent.iter().zip(carriers);
                along += pairs.map(|(y, x)| widen(y * x.conj())).sum::<C64>();
                input += energy(carriers);
                output += energy(&self.sent);
            }
        }
        (along / input, output / count as f64)
    }

    fn count_errors(&mut self, i: usize, seed: u64) {
        let (case, fft) = (self.case, self.case.layout.fft);
        let noise = noise(seed, fft);
        let (mut received, mut found) = (noise.clone(), vec![0; fft]);
        for (errors, ebn0_db) in self.tally.bit_errors.iter_mut().zip(&self.plan.ebn0_db) {
            let deviation = (case.bit_energy / power(*ebn0_db)).sqrt() as f32;
            for (k, y) in received.iter_mut().enumerate() {
                *y = (self.sent[k] + noise[k] * deviation) * case.equalizer[k];
            }
            case.map.demap(&received, &mut found);
            let words = self.words[i * fft..].iter().zip(&found);
            for (&(_, bits), (sent, found)) in case.map.slots.iter().zip(words) {
                let wrong = u32::from(sent ^ found) & ((1 << bits) - 1);
                *errors += u128::from(wrong.count_ones());
            }
        }
    }

    /// Runs one chunk.
    pub fn run(&mut self, symbols: Range<u64>) -> Result<()> {
        let fft = self.case.layout.fft;
        let mean_power = f64::from(self.case.layout.symbol_power());
        self.reduce(self.plan.seed, symbols.clone());
        for (i, index) in symbols.enumerate() {
            let peak = self.send(i);
            self.tally.symbols += 1;
            self.tally.peaks[1].add(peak);
            self.tally.power[1] += fixed(energy(&self.carriers[i * fft..][..fft]) / mean_power);
            for (sum, bin) in self.spectrum.iter_mut().zip(&self.sent) {
                *sum += f64::from(bin.norm_sqr());
            }
            match &mut self.link {
                // Each frame stands for as many of the run's symbols as it holds.
                Some(link) if index.is_multiple_of(link.symbols) => {
                    link.run(
                        self.plan,
                        self.case,
                        &mut *self.method,
                        index,
                        &mut self.tally.bit_errors,
                    )?;
                    self.tally.bits += link.frame_bits();
                }
                None if !self.plan.ebn0_db.is_empty() => {
                    self.count_errors(i, !hash(self.plan.seed, index));
                    self.tally.bits += self.case.map.bits() as u64;
                }
                _ => {}
            }
        }
        for (total, sum) in self.tally.spectrum.iter_mut().zip(&mut self.spectrum) {
            *total += fixed(std::mem::take(sum) / mean_power);
        }
        Ok(())
    }
}
