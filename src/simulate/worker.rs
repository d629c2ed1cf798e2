//! Takes symbols through a method, an amplifier and noise.

use std::ops::Range;

use cpu_time::ThreadTime;

use super::link::Link;
use super::tally::{Tally, fixed};
use super::{CHUNK, Plan};
use crate::amplifier::model::Model;
use crate::amplifier::{self, AmplifierOptions};
use crate::dsp::envelope::energy;
use crate::dsp::grid::{Grid, Transform};
use crate::dsp::random::{Random, hash};
use crate::dsp::{C32, C64, narrow, widen};
use crate::error::{About, Error, Result, usage};
use crate::ofdm::coding::Signs;
use crate::ofdm::layout::{self, Role, set_tones_aside};
use crate::ofdm::mapper::SymbolMap;
use crate::ofdm::{Coding, Layout};
use crate::reduce::symbol_method::{SymbolInfo, SymbolMethod};
use crate::reduce::{Family, Method};
use crate::settings::Settings;
use crate::units::power;

/// Peaks are measured, and the amplifier works, at this many samples for each of the symbol's own.
pub const OVERSAMPLE: usize = 8;
/// Carriers from which the receiver learns the gain and the power that it sees.
const CALIBRATION: usize = 1 << 17;

/// One method on its layout.
pub struct Case {
    pub method: Method,
    pub layout: Layout,
    pub map: SymbolMap,
    /// The mapping that the method is judged against, where that is not its own.
    baseline: Option<SymbolMap>,
    pub amplifier: Option<Model>,
    /// What undoes the amplifier's gain, and the energy sent for each bit.
    equalizer: C32,
    bit_energy: f64,
}

impl Case {
    pub fn new(plan: &Plan, method: &str) -> Result<Self> {
        let (method, mut settings) = (
            method.parse::<Method>()?,
            Settings::parse(layout::PARAMS, &plan.layout)?,
        );
        if method.family() == Family::Tones {
            set_tones_aside(&mut settings)?;
        }
        let layout = Layout::new(&settings)?;
        let coding = method.coding(&layout)?;
        let model = |text: &String| match AmplifierOptions::read(&Settings::parse(
            amplifier::options::PARAMS,
            text,
        )?) {
            options if options.backoff_db.is_some() => Model::new(&options, Some(1.0)),
            _ => Err(usage!(
                "say how hard it is driven with `backoff-db`, in place of any `saturation-dbfs`"
            )),
        };
        let mut case = Self {
            map: SymbolMap::new(&layout, coding),
            baseline: (coding.signs == Signs::FreeCross)
                .then(|| SymbolMap::new(&layout, Coding::default())),
            amplifier: plan
                .amplifier
                .as_ref()
                .map(model)
                .transpose()
                .about("--amplifier")?,
            method,
            layout,
            equalizer: C32::ONE,
            bit_energy: 1.0,
        };
        let mut worker = Simulator::new(plan, &case)?;
        let used = case.layout.used();
        if case.layout.reserve_empty
            && (used[0]..used[used.len() - 1])
                .all(|k| k == case.layout.dc() || used.binary_search(&k).is_ok())
        {
            return Err(usage!(
                "these symbols have no empty carrier to reserve; give --reserved a list or a count"
            ));
        }
        if !plan.ebn0_db.is_empty() {
            let (gain, symbol_energy) = worker.calibrate();
            case.equalizer = if plan.nominal_gain {
                C32::ONE
            } else {
                narrow(gain.inv())
            };
            case.bit_energy = symbol_energy / case.map.bits() as f64;
        }
        Ok(case)
    }

    /// The share of the data rate that the method takes, reserved tones included if it uses them.
    pub fn rate_lost(&self) -> f64 {
        let tones = if self.method.family() == Family::Tones {
            self.layout.count(Role::Reserved)
        } else {
            0
        };
        1.0 - self.map.bits() as f64
            / ((self.layout.count(Role::Data) + tones) * self.layout.constellation.bits as usize)
                as f64
    }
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
    link: Option<Link>,
    pub tally: Tally,
    pub failure: Option<Error>,
}

impl<'a> Simulator<'a> {
    pub fn new(plan: &'a Plan, case: &'a Case) -> Result<Self> {
        let (fft, tally) = (case.layout.fft, Tally::new(case, plan));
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
        let (fft, mean_power) = (layout.fft, layout.symbol_power());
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
            self.method
                .reduce(carriers, SymbolInfo { index, mean_power });
        }
        self.tally.nanos += started.elapsed().as_nanos() as u64;
    }

    /// Takes symbol `i` of the chunk through the amplifier into `sent`. Gives its peak power before that.
    fn send(&mut self, i: usize) -> f32 {
        let (fft, scale) = (self.case.layout.fft, self.case.layout.symbol_power().sqrt());
        let carriers = &self.carriers[i * fft..][..fft];
        if let Some(model) = &self.case.amplifier {
            self.grid
                .carriers()
                .iter_mut()
                .zip(carriers)
                .for_each(|(scaled, x)| *scaled = x / scale);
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
        let (mut along, mut input, mut output) = (C64::ZERO, 0.0, 0.0);
        for first in (0..count).step_by(CHUNK as usize) {
            let symbols = first..count.min(first + CHUNK);
            self.reduce(!self.plan.seed, symbols.clone());
            for i in 0..symbols.count() {
                self.send(i);
                along += self
                    .sent
                    .iter()
                    .zip(&self.carriers[i * fft..][..fft])
                    .map(|(y, x)| widen(y * x.conj()))
                    .sum::<C64>();
                (input, output) = (
                    input + energy(&self.carriers[i * fft..][..fft]),
                    output + energy(&self.sent),
                );
            }
        }
        (along / input, output / count as f64)
    }

    fn count_errors(&mut self, i: usize, random: &mut Random) {
        let (case, fft) = (self.case, self.case.layout.fft);
        let noise: Vec<C32> = (0..fft).map(|_| random.gaussian()).collect();
        let (mut received, mut found) = (noise.clone(), vec![0; fft]);
        for (errors, ebn0_db) in self.tally.bit_errors.iter_mut().zip(&self.plan.ebn0_db) {
            let deviation = (case.bit_energy / power(*ebn0_db)).sqrt() as f32;
            received
                .iter_mut()
                .zip(self.sent.iter().zip(&noise))
                .for_each(|(y, (x, noise))| *y = (x + noise * deviation) * case.equalizer);
            case.map.demap(&received, &mut found);
            let wrong = |((slot, sent), found): ((&(usize, u32), &u8), &u8)| {
                (u32::from(sent ^ found) & ((1 << slot.1) - 1)).count_ones()
            };
            *errors += u128::from(
                case.map
                    .slots
                    .iter()
                    .zip(&self.words[i * fft..])
                    .zip(&found)
                    .map(wrong)
                    .sum::<u32>(),
            );
        }
    }

    /// Runs one chunk.
    pub fn run(&mut self, symbols: Range<u64>) -> Result<()> {
        let (fft, mean_power) = (
            self.case.layout.fft,
            f64::from(self.case.layout.symbol_power()),
        );
        self.reduce(self.plan.seed, symbols.clone());
        for (i, index) in symbols.enumerate() {
            let peak = self.send(i);
            self.tally.symbols += 1;
            self.tally.peaks[1].add(peak);
            self.tally.power[1] += fixed(energy(&self.carriers[i * fft..][..fft]) / mean_power);
            self.spectrum
                .iter_mut()
                .zip(&self.sent)
                .for_each(|(sum, bin)| *sum += f64::from(bin.norm_sqr()));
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
                    self.count_errors(i, &mut Random::new(!hash(self.plan.seed, index)));
                    self.tally.bits += self.case.map.bits() as u64;
                }
                _ => {}
            }
        }
        self.tally
            .spectrum
            .iter_mut()
            .zip(&mut self.spectrum)
            .for_each(|(total, sum)| *total += fixed(std::mem::take(sum) / mean_power));
        Ok(())
    }
}
