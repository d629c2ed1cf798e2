//! A stream that can be played through before it is run, as one from a file can.

use std::sync::{Arc, OnceLock};

use bytemuck::{Pod, cast_slice};

use super::control::Hosted;
use crate::dsp::C32;
use crate::dsp::envelope::peak_power;
use crate::error::{Error, Result, failed};
use crate::interrupt::in_chunks;
use crate::measure::doubts::ONLY_ZEROS;
use crate::measure::peaks::PeakMeter;
use crate::reduce::blind::survey::{Extent, Survey, Surveyor};
use crate::signal::gate::{Gate, Gating};

/// Is shown the next items, and answers whether to go on.
pub type Visit<'v, T> = dyn FnMut(&[T]) -> Result<bool> + 'v;
/// Shows a visitor the stream from its start, as bytes. The flag says that a source which repeats may do so, since the
/// visitor will stop it.
type Play<'a> = dyn Fn(bool, &mut Visit<u8>) -> Result<()> + Send + Sync + 'a;

/// What one quick pass over a stream tells.
#[derive(Debug, Clone, Copy)]
pub struct Levels {
    pub samples: usize,
    /// While the signal is on.
    pub mean_power: f64,
    /// Of the samples themselves.
    pub peak_power: f32,
}

/// What has been learnt of a stream, so that no pass is made twice. Each array is by [`Gating`].
#[derive(Default)]
struct Learnt {
    levels: [OnceLock<Levels>; 2],
    surveys: [OnceLock<Arc<Survey>>; 2],
    true_peak_power: OnceLock<f64>,
}

#[derive(Clone)]
pub struct Replay<'a> {
    /// What messages call its source.
    name: Arc<str>,
    play: Arc<Play<'a>>,
    learnt: Arc<Learnt>,
}

fn once<T: Clone>(cell: &OnceLock<T>, learn: impl FnOnce() -> Result<T>) -> Result<T> {
    match cell.get() {
        Some(known) => Ok(known.clone()),
        None => learn().map(|value| cell.get_or_init(|| value).clone()),
    }
}

impl<'a> Replay<'a> {
    /// `play` is as [`Play`], with items of its own type.
    pub fn new<T: Pod>(
        name: &str,
        play: impl Fn(bool, &mut Visit<T>) -> Result<()> + Send + Sync + 'a,
    ) -> Self {
        Self {
            name: name.into(),
            play: Arc::new(move |repeats, visit| {
                play(repeats, &mut |items| visit(cast_slice(items)))
            }),
            learnt: Arc::default(),
        }
    }

    pub fn of_slice(samples: &'a [C32]) -> Self {
        Self::new("the signal", move |_, visit: &mut Visit<C32>| {
            let mut goes_on = true;
            in_chunks(samples, |chunk| {
                goes_on = goes_on && visit(chunk)?;
                Ok(())
            })
        })
    }

    fn play_as<T: Pod>(&self, repeats: bool, visit: &mut Visit<T>) -> Result<()> {
        (self.play)(repeats, &mut |bytes| visit(cast_slice(bytes)))
    }

    /// Shows `visit` the samples for as long as it answers true.
    pub fn play_while(&self, mut visit: impl FnMut(&[C32]) -> Result<bool>) -> Result<()> {
        self.play_as(false, &mut visit)
    }

    pub fn play(&self, mut visit: impl FnMut(&[C32])) -> Result<()> {
        self.play_while(|chunk| {
            visit(chunk);
            Ok(true)
        })
    }

    /// The same stream after a stage, which `make` makes afresh for each pass.
    pub fn through<S>(self, make: impl Fn() -> Result<S> + Send + Sync + 'a) -> Self
    where
        S: Hosted<Input: Pod, Output: Pod>,
    {
        Self::new(
            &self.name.clone(),
            move |repeats, visit: &mut Visit<S::Output>| {
                let mut hosted = make()?;
                let (mut output, mut goes_on) = (Vec::new(), true);
                self.play_as(repeats, &mut |input: &[S::Input]| {
                    output.clear();
                    hosted.stage().process(input, &mut output)?;
                    goes_on = output.is_empty() || visit(&output)?;
                    Ok(goes_on)
                })?;
                output.clear();
                if goes_on {
                    hosted.stage().flush(&mut output)?;
                }
                if !output.is_empty() {
                    visit(&output)?;
                }
                Ok(())
            },
        )
    }

    /// Its first `count` samples. With `repeats`, a source that repeats does so until there are as many.
    pub fn cut(self, count: u64, repeats: bool) -> Self {
        Self::new(&self.name.clone(), move |_, visit: &mut Visit<C32>| {
            let mut left = count;
            self.play_as(repeats, &mut |samples: &[C32]| {
                let used = left.min(samples.len() as u64);
                left -= used;
                Ok(visit(&samples[..used as usize])? && left > 0)
            })
        })
    }

    fn only_zeros(&self) -> Error {
        failed!("{}: {ONLY_ZEROS}", self.name)
    }

    /// A stream of zeros has a mean and a peak of zero.
    pub fn any_levels(&self, gating: Gating) -> Result<Levels> {
        once(&self.learnt.levels[gating as usize], || {
            let (mut gate, mut peak) = (Gate::new(gating), 0f32);
            self.play(|chunk| {
                gate.push(chunk);
                peak = peak.max(peak_power(chunk));
            })?;
            Ok(Levels {
                samples: gate.samples() as usize,
                mean_power: gate.on().map_or(0.0, |on| on.mean_power),
                peak_power: peak,
            })
        })
    }

    /// A stream of zeros is an error.
    pub fn levels(&self, gating: Gating) -> Result<Levels> {
        let levels = Some(self.any_levels(gating)?).filter(|levels| levels.mean_power > 0.0);
        levels.ok_or_else(|| self.only_zeros())
    }

    pub fn survey(&self, gating: Gating) -> Result<Arc<Survey>> {
        once(&self.learnt.surveys[gating as usize], || {
            let mut surveyor = Surveyor::new(gating);
            self.play(|chunk| surveyor.push(chunk))?;
            surveyor
                .finish(Extent::Whole)
                .ok_or_else(|| self.only_zeros())
        })
    }

    pub fn true_peak_power(&self, looped: bool) -> Result<f64> {
        once(&self.learnt.true_peak_power, || {
            let mut meter = PeakMeter::new(None, Gating::Off, looped);
            self.play(|chunk| meter.push(chunk))?;
            meter.finish();
            let peak_power = Some(meter.peak_power()).filter(|&power| power > 0.0);
            peak_power.ok_or_else(|| self.only_zeros())
        })
    }
}
