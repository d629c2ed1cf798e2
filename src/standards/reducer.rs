//! Runs a standard's framing along a stream, and the search on each symbol that it places.

use super::framing::{Entry, Framing, Placed, Step, ToneUse};
use super::readings::{StandardReadings, ToneCensus, Tones};
use super::search::{Search, Surroundings, history};
use super::view::Cells;
use super::{STANDARD, STANDARD_PAPR, StandardOptions};
use crate::dsp::envelope::peak_power;
use crate::dsp::{C32, append, check_finite};
use crate::error::{Error, Result, failed, usage};
use crate::measure::peaks::true_peak_power;
use crate::notice::{MISS_DB, Notice, notice, warnings};
use crate::settings::Settings;
use crate::stage::Stage;
use crate::units::db;

/// It gives up if this many samples pass before the first that it can work on.
pub const MOST_SEARCHED: usize = 1 << 25;
/// Input is taken this much at a time, so that the buffer stays small.
const PIECE: usize = 1 << 16;

/// A [`Stage`] that follows the frames of a broadcast signal, and lowers its peaks with the reserved tones.
///
/// It finds the frames from any sample and at any level, at the standard's rate or a whole multiple. A frame's output
/// depends on that frame alone. Preambles, frames of other systems, and whatever it cannot place pass bit for bit.
///
/// It gives no output until it has found a symbol to work on, apart from leading zeros. If the stream ends first, or
/// 2²⁵ samples pass, that is an error which says what is wrong with the signal.
///
/// ```
/// use lowcrest::standards::{StandardOptions, StandardReducer};
/// use lowcrest::{Complex32, Stage};
///
/// let mut reducer = StandardReducer::new(&StandardOptions::default())?;
/// let refusal = reducer.process_all(&[Complex32::ONE; 50_000]).unwrap_err();
/// assert!(refusal.to_string().contains("not DVB-T2"));
/// # Ok::<(), lowcrest::Error>(())
/// ```
pub struct StandardReducer {
    options: StandardOptions,
    bypass: bool,
    entry: &'static Entry,
    framing: Box<dyn Framing>,
    search: Option<Search>,
    /// The samples from `start` on have yet to be placed. Before them are the last ones that were.
    buffer: Vec<C32>,
    start: usize,
    /// The samples that the framing waits for.
    needed: usize,
    taken: u64,
    /// A burst has ended. Its framing stays for the readings, until the next comes.
    has_ended: bool,
    /// The output so far, until there has been a symbol to work on.
    withheld: Option<Vec<C32>>,
    counts: StandardReadings,
    census: ToneCensus,
    error_power: f64,
    /// The highest power of a tone in data cells, of a peak over its ceiling, and of a sample that was not placed.
    highest_tone: f32,
    worst_excess: f64,
    unplaced_peak: f32,
    /// The latest symbol's ceiling, if there is a target.
    ceiling_dbfs: Option<f64>,
}

fn check(options: &StandardOptions) -> Result<()> {
    options
        .write(Settings::new(&[STANDARD.param, STANDARD_PAPR.param]))
        .map(drop)
}

impl StandardReducer {
    /// Refuses options that are out of range.
    pub fn new(options: &StandardOptions) -> Result<Self> {
        check(options)?;
        let entry = options.standard.entry();
        Ok(Self {
            options: options.clone(),
            bypass: false,
            entry,
            framing: (entry.framing)(),
            search: None,
            buffer: Vec::new(),
            start: 0,
            needed: 1,
            taken: 0,
            has_ended: false,
            withheld: Some(Vec::new()),
            counts: StandardReadings::default(),
            census: ToneCensus::default(),
            error_power: 0.0,
            highest_tone: 0.0,
            worst_excess: 0.0,
            unplaced_peak: 0.0,
            ceiling_dbfs: None,
        })
    }

    /// Changes `papr_db` while the stream runs. Refused options change nothing.
    pub fn set_options(&mut self, options: &StandardOptions) -> Result<()> {
        check(options)?;
        if options.standard != self.options.standard {
            return Err(usage!("the standard cannot change while the stream runs"));
        }
        self.options = options.clone();
        Ok(())
    }

    /// While it is bypassed, it follows the frames and changes nothing. Tones that are of no use are then no error.
    pub fn set_bypass(&mut self, bypass: bool) {
        self.bypass = bypass;
    }

    /// What it has found and done so far.
    pub fn readings(&self) -> StandardReadings {
        let mode = self.framing.mode();
        let error = self.error_power / self.counts.symbols.max(1) as f64;
        let tones = self.census.verdict();
        let has_tones = self.highest_tone > 0.0 && tones != Some(Tones::NotReserved);
        let notices = self.notices();
        StandardReadings {
            mode: mode.cloned(),
            mode_text: mode.map(ToString::to_string),
            tones,
            highest_tone_db: has_tones.then(|| db(self.highest_tone.into())),
            papr_db: self.options.papr_db,
            evm_percent: 100.0 * error.sqrt(),
            mer_db: (error > 0.0).then(|| -db(error)),
            bypass: self.bypass,
            latency_samples: self.framing.latency(),
            warnings: warnings(&notices),
            notices,
            ..self.counts.clone()
        }
    }

    fn notices(&self) -> Vec<Notice> {
        // To one who only measures, filled tones are no fault.
        let is_expected = self.bypass && self.census.verdict() == Some(Tones::Filled);
        let mut notices =
            Vec::from_iter(self.census.complaint(self.entry).filter(|_| !is_expected));
        if let (Some(peak), Some(ceiling)) = (self.counts.preamble_peak_dbfs, self.ceiling_dbfs)
            && peak - ceiling > MISS_DB
        {
            notices.push(notice!("target-missed", "the target lies {:.1} dB under the peak of P1, which must not change, so the stream's highest peak stays over it", peak - ceiling).figure("miss_db", peak - ceiling).miss());
        }
        if self.unplaced_peak > 0.0 && !self.bypass {
            notices.push(notice!("unframed", "{} samples are not in a frame that could be followed from its start, so they keep their peaks",
                self.counts.unplaced_samples
            ));
        }
        if db(self.worst_excess) > MISS_DB {
            notices.push(
                notice!(
                    "target-missed",
                    "the target was not reached, by {:.2} dB",
                    db(self.worst_excess)
                )
                .figure("miss_db", db(self.worst_excess))
                .advise("raise it")
                .miss(),
            );
        }
        notices
    }

    /// The cells of the latest symbol.
    pub(crate) fn cells(&self) -> Option<Cells> {
        (self.counts.symbols > 0 && self.framing.mode().is_some())
            .then(|| Cells::of(self.framing.last_symbol()))
    }

    fn refusal(&self) -> Error {
        match self.census.complaint(self.entry) {
            Some(complaint) => failed!("{complaint}. Or give --papr, which adds error"),
            None => failed!("it is not {}: {}", self.entry.name, self.entry.not_found),
        }
    }

    /// Lowers the peaks of the symbol that has been placed at `start`, and gives its length.
    fn reduce_symbol(&mut self) -> usize {
        let Placed {
            symbol,
            next,
            preamble,
        } = self.framing.placed();
        let shape = symbol.shape;
        let papr_db = self.options.papr_db;
        let can_change = |tone_use| tone_use == ToneUse::Empty || papr_db.is_some();
        self.census.count(symbol);
        self.counts.symbols += 1;
        self.counts.taken_symbols += u64::from(symbol.tone_use == ToneUse::Taken);
        if can_change(symbol.tone_use) && !self.bypass {
            self.search.take_if(|search| search.waveform.shape != shape);
            let search = self.search.get_or_insert_with(|| Search::new(shape));
            let (before, rest) = self.buffer.split_at(self.start);
            let (own, after) = rest.split_at(shape.samples());
            let around = Surroundings {
                before,
                own,
                after: if next.is_some() { after } else { preamble },
                goes_on: next.is_some_and(can_change),
            };
            let outcome = search.run(symbol, &around, papr_db);
            if outcome.is_changed {
                let samples = &mut self.buffer[self.start..];
                search.waveform.add_change_to(samples, symbol.rms);
                self.counts.changed_symbols += 1;
            }
            self.error_power += outcome.error_power;
            self.worst_excess = self.worst_excess.max(outcome.excess);
            self.ceiling_dbfs = outcome
                .ceiling
                .map(|ceiling| 2.0 * db((ceiling * symbol.rms).into()));
        }
        self.highest_tone = symbol.tone_powers().fold(self.highest_tone, f32::max);
        shape.samples()
    }

    fn note_preamble(&mut self, samples: usize, is_new_mode: bool) {
        let counts = &mut self.counts;
        counts.mode_changes += u64::from(is_new_mode && counts.frames > 0);
        counts.frames += 1;
        counts.preamble_samples += samples as u64;
        if is_new_mode {
            let preamble = &self.buffer[self.start..][..samples];
            let dbfs = db(true_peak_power(preamble, false));
            let highest = counts.preamble_peak_dbfs.get_or_insert(dbfs);
            *highest = highest.max(dbfs);
        }
    }

    /// Takes one step. Gives how many samples are done, unless more must come first.
    fn step(&mut self, ended: bool) -> Option<usize> {
        let coming = &self.buffer[self.start..];
        Some(match self.framing.step(coming, ended) {
            Step::Wait(needed) => {
                self.needed = needed;
                return None;
            }
            Step::Unplaced(samples) => {
                self.unplaced_peak = self.unplaced_peak.max(peak_power(&coming[..samples]));
                self.counts.unplaced_samples += samples as u64;
                samples
            }
            Step::OtherFrame { samples, is_start } => {
                self.counts.other_frames += u64::from(is_start);
                self.counts.other_frame_samples += samples as u64;
                samples
            }
            Step::Preamble {
                samples,
                is_new_mode,
            } => {
                self.note_preamble(samples, is_new_mode);
                samples
            }
            Step::Symbol => self.reduce_symbol(),
        })
    }

    fn release(&mut self, samples: usize, output: &mut Vec<C32>) -> Result<()> {
        let takes_any_symbol = self.bypass || self.options.papr_db.is_some();
        let has_started = self.census.empty > 0 || takes_any_symbol && self.counts.symbols > 0;
        if let Some(withheld) = self.withheld.take_if(|_| has_started) {
            append(output, &withheld);
        }
        let done = &self.buffer[self.start..self.start + samples];
        self.start += samples;
        match &mut self.withheld {
            Some(withheld) if withheld.len() + samples > MOST_SEARCHED => {
                return Err(self.refusal());
            }
            Some(withheld) if !withheld.is_empty() || peak_power(done) > 0.0 => {
                append(withheld, done)
            }
            _ => append(output, done),
        }
        Ok(())
    }

    fn run(&mut self, ended: bool, output: &mut Vec<C32>) -> Result<()> {
        self.needed = 1;
        while self.start < self.buffer.len()
            && let Some(samples) = self.step(ended)
        {
            self.release(samples, output)?;
        }
        let oversample = self.framing.mode().map_or(0, |mode| mode.oversample);
        let old = self.start.saturating_sub(history(oversample));
        self.buffer.drain(..old);
        self.start -= old;
        Ok(())
    }
}

impl Stage for StandardReducer {
    type Input = C32;
    type Output = C32;

    fn process(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        check_finite(input, self.taken)?;
        self.taken += input.len() as u64;
        if !input.is_empty() && std::mem::take(&mut self.has_ended) {
            (self.framing, self.search) = ((self.entry.framing)(), None);
            self.buffer.clear();
            self.start = 0;
        }
        for piece in input.chunks(PIECE) {
            append(&mut self.buffer, piece);
            if self.buffer.len() - self.start >= self.needed {
                self.run(false, output)?;
            }
        }
        Ok(())
    }

    fn flush(&mut self, output: &mut Vec<C32>) -> Result<()> {
        self.run(true, output)?;
        match self.withheld {
            Some(_) if self.taken > 0 => Err(self.refusal()),
            _ => Ok(()),
        }
    }

    fn end_burst(&mut self, output: &mut Vec<C32>) -> Result<()> {
        self.flush(output)?;
        self.has_ended = true;
        Ok(())
    }

    fn pass_silence(&mut self, input: &[C32], output: &mut Vec<C32>) -> Result<()> {
        check_finite(input, self.taken)?;
        append(output, input);
        Ok(())
    }

    fn latency(&self) -> usize {
        self.framing
            .latency()
            .filter(|_| self.withheld.is_none())
            .unwrap_or(MOST_SEARCHED)
    }
}
