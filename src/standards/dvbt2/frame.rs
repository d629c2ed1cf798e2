//! Works out a frame's mode and level from its first symbols, and then places each of its symbols.

use super::cells::{Demodulator, guard_error, has_guard};
use super::layout::{COMMON_P2_PILOTS, GUARDS, Kind, Layout, PATTERNS};
use crate::dsp::C32;
use crate::dsp::envelope::energy;
use crate::standards::Mode;
use crate::standards::framing::{Shape, Symbol, ToneUse};

/// Two data symbols in a row tell the pilot pattern, and every frame has them.
const DATA_SYMBOLS_NEEDED: usize = 2;
/// The most by which the symbols may lie off the place that P1 gives them, in periods,
const MOST_DELAY: f32 = 2.0;
/// and the most by which one may lie off the others. More shows that samples were lost.
const MOST_SLIP: f32 = 0.6;
/// A tone may have ten times the power of a data cell (9.6.2.1). The rest of the margin is for rounding.
const TONE_AMPLITUDE: f32 = 3.1622 * 0.9995;
/// Tones stay this many standard deviations of the input's noise under the limit, as the output may get as much noise.
const NOISE_MARGIN: f32 = 4.0;
/// Tones are empty if their mean power is under this share of a data cell's: -17 dB.
const EMPTY_POWER: f32 = 0.02;
/// A filter has smoothed the symbols' edges if it leaves this share of error at an end of a guard, and more than noise would.
const SMOOTHED_ERROR: f64 = 0.001;

pub struct Frame {
    layout: Layout,
    pub shape: Shape,
    delay: f32,
    /// The RMS of a normal symbol's samples, with its tones empty.
    rms: f32,
    /// As a share of that symbol's power.
    cell_power: f32,
    /// Some normal symbol has had empty tones, so those of P2 and the closing symbol are of use.
    is_reserved: bool,
}

/// Buffers that outlast a frame.
#[derive(Default)]
pub struct Analyser {
    demodulator: Demodulator,
    bins: [Vec<C32>; DATA_SYMBOLS_NEEDED],
    /// The amplitude of a data cell at each P2 pilot, over its mean. A modulator may tilt it against a DAC's droop.
    tilt: Vec<f32>,
}

/// The samples after P1 from which the mode is told.
pub fn samples_needed(layout: &Layout, oversample: usize) -> usize {
    (layout.p2_symbols() + DATA_SYMBOLS_NEEDED) * (layout.fft + layout.fft / 4) * oversample
}

impl Frame {
    pub fn mode(&self) -> Mode {
        let Self { layout, shape, .. } = self;
        let guard = GUARDS
            .iter()
            .find(|guard| guard.0 * shape.fft == 256 * shape.guard);
        Mode {
            profile: if layout.lite { "T2-Lite" } else { "DVB-T2" },
            fft: shape.fft,
            guard: guard.map_or("", |guard| guard.1),
            guard_samples: shape.guard * shape.oversample,
            extended: layout.extended,
            pilot_pattern: layout.pattern.number,
            miso: layout.miso,
            oversample: shape.oversample,
            tones: layout.tones(Kind::P2, 0).count(),
            closing_symbol: None,
            frame_symbols: None,
        }
    }
}

impl Analyser {
    /// The frame whose first P2 symbol starts at the first sample, if it is as P1 has signalled.
    pub fn frame(&mut self, samples: &[C32], layout: Layout, oversample: usize) -> Option<Frame> {
        GUARDS.iter().find_map(|guard| {
            let shape = Shape {
                fft: layout.fft,
                guard: guard.0 * layout.fft / 256,
                oversample,
                smoothed: false,
            };
            let first =
                samples.get(..(layout.p2_symbols() + DATA_SYMBOLS_NEEDED) * shape.samples())?;
            let has_guards = shape.guard >= 64
                && first
                    .chunks(shape.samples())
                    .all(|symbol| has_guard(symbol, shape));
            has_guards.then(|| self.frame_of_shape(first, layout, shape))?
        })
    }

    fn frame_of_shape(
        &mut self,
        samples: &[C32],
        mut layout: Layout,
        mut shape: Shape,
    ) -> Option<Frame> {
        let symbols = samples.chunks(shape.samples());
        let noise = guard_error(samples, shape, shape.guard / 4..3 * shape.guard / 4);
        let end_errors = |symbol| {
            [0..4, shape.guard - 4..shape.guard].map(|end| guard_error(symbol, shape, end))
        };
        shape.smoothed = symbols
            .clone()
            .flat_map(end_errors)
            .any(|error| error > SMOOTHED_ERROR.max(8.0 * noise));

        let rough_rms = (energy(samples) / samples.len() as f64).sqrt() as f32;
        self.demodulator
            .demodulate(samples, shape, rough_rms, &mut self.bins[0]);
        let delay = self
            .demodulator
            .pilot_delay(&self.bins[0], &layout, shape, COMMON_P2_PILOTS);
        let delay = delay.filter(|delay| delay.abs() < MOST_DELAY)?;
        let cell_amplitude = self.measure_cells(&layout);
        let added = &self.bins[0][layout.first_bin()..][..layout.extension()];
        layout.extended = energy(added) as f32 > 0.1 * added.len() as f32 * cell_amplitude.powi(2);

        for (bins, symbol) in self.bins.iter_mut().zip(symbols.skip(layout.p2_symbols())) {
            self.demodulator.demodulate(symbol, shape, rough_rms, bins);
        }
        let data_symbols = || self.bins.iter().zip(layout.p2_symbols()..);
        // A pattern's pilots include those of some sparser ones, which come after it in the table.
        let layout = PATTERNS
            .iter()
            .map(|&pattern| Layout { pattern, ..layout })
            .find(|layout| {
                data_symbols().all(|(bins, index)| {
                    let comb = layout.scattered_pilots(index);
                    let found = self.demodulator.pilot_delay(bins, layout, shape, comb);
                    found.is_some_and(|found| (found - delay).abs() < MOST_SLIP)
                })
            })?;
        let is_reserved = data_symbols().any(|(bins, index)| {
            let tones = layout
                .tones(Kind::Normal, index)
                .map(|k| layout.first_bin() + k);
            mean_power(bins, tones) < EMPTY_POWER * cell_amplitude.powi(2)
        });
        let tilt_power =
            self.tilt.iter().map(|gain| gain * gain).sum::<f32>() / self.tilt.len() as f32;
        let cell_power = 1.0 / (layout.symbol_power() * tilt_power);
        let rms = rough_rms * cell_amplitude / cell_power.sqrt();
        Some(Frame {
            layout,
            shape,
            delay,
            rms,
            cell_power,
            is_reserved,
        })
    }

    /// The mean amplitude of a data cell, from the pilots of the P2 symbol in the first buffer. It sets the tilt too.
    fn measure_cells(&mut self, layout: &Layout) -> f32 {
        let pilots = self
            .demodulator
            .pilots(&self.bins[0], layout, COMMON_P2_PILOTS);
        self.tilt.clear();
        self.tilt
            .extend(pilots.map(|(_, pilot)| pilot.norm_sqr().sqrt()));
        let mean =
            (self.tilt.iter().copied().map(f64::from).sum::<f64>() / self.tilt.len() as f64) as f32;
        self.tilt.iter_mut().for_each(|gain| *gain /= mean);
        mean / layout.p2_pilot_amplitude()
    }

    /// The tilt at a carrier, averaged over a few pilots against noise.
    fn tilt_at(&self, layout: &Layout, carrier: usize) -> f32 {
        let reach = (self.tilt.len() / 256).max(2);
        let nearest = carrier.saturating_sub(layout.extension()) / COMMON_P2_PILOTS.step;
        let middle = nearest.clamp(reach, self.tilt.len() - 1 - reach);
        self.tilt[middle - reach..=middle + reach]
            .iter()
            .sum::<f32>()
            / (2 * reach + 1) as f32
    }

    /// What symbol `index` of the frame is, if its pilots are in their place.
    fn kind(&self, frame: &Frame, index: usize, bins: &[C32]) -> Option<Kind> {
        let Frame { layout, shape, .. } = frame;
        let has_pilots = |comb| {
            let delay = self.demodulator.pilot_delay(bins, layout, *shape, comb);
            delay.is_some_and(|delay| (delay - frame.delay).abs() < MOST_SLIP)
        };
        if index < layout.p2_symbols() {
            return has_pilots(COMMON_P2_PILOTS).then_some(Kind::P2);
        }
        // A closing symbol has the pilots of every normal one.
        let is_closing = has_pilots(layout.scattered_pilots(index + 1));
        has_pilots(layout.scattered_pilots(index)).then_some(if is_closing {
            Kind::Closing
        } else {
            Kind::Normal
        })
    }

    /// Fills in `symbol` and gives its kind, if symbol `index` of the frame starts at the first sample.
    pub fn place(
        &mut self,
        frame: &mut Frame,
        index: usize,
        samples: &[C32],
        symbol: &mut Symbol,
    ) -> Option<Kind> {
        if !has_guard(samples, frame.shape) {
            return None;
        }
        self.demodulator
            .demodulate(samples, frame.shape, frame.rms, &mut symbol.bins);
        let kind = self.kind(frame, index, &symbol.bins)?;
        let layout = &frame.layout;
        let first_bin = layout.first_bin();
        let pilots = layout.pilots(kind, index);
        symbol.shape = frame.shape;
        symbol.rms = frame.rms;
        symbol.cell_power = frame.cell_power;
        symbol.band = first_bin + layout.band().start..first_bin + layout.band().end;
        symbol.first_pilot = first_bin + pilots.first;
        symbol.pilot_step = pilots.step;
        symbol.is_data = kind == Kind::Normal;
        symbol.has_unmodulated_cells = kind == Kind::Closing;
        symbol.tones.clear();
        symbol
            .tones
            .extend(layout.tones(kind, index).map(|k| first_bin + k));

        let tone_power = mean_power(&symbol.bins, symbol.tones.iter().copied());
        let is_empty = tone_power < EMPTY_POWER * symbol.cell_power;
        frame.is_reserved |= is_empty && kind == Kind::Normal;
        symbol.tone_use = if is_empty && frame.is_reserved {
            ToneUse::Empty
        } else {
            ToneUse::Taken
        };
        // The limit holds against the mean data cell, and against the cells beside the tone.
        let limit = |k| {
            let cell = symbol.cell_power.sqrt() * self.tilt_at(layout, k).min(1.0);
            (TONE_AMPLITUDE * cell - NOISE_MARGIN * tone_power.sqrt()).max(0.0)
        };
        symbol.limits.clear();
        symbol.limits.extend(layout.tones(kind, index).map(limit));
        Some(kind)
    }
}

fn mean_power(bins: &[C32], places: impl Iterator<Item = usize>) -> f32 {
    let (sum, count) = places.fold((0.0, 0.0), |(sum, count), k| {
        (sum + bins[k].norm_sqr(), count + 1.0)
    });
    sum / count
}
