//! Takes the whole signal through one setting: to judge it, or to write it.

use super::DriveOptions;
use super::search::Setting;
use super::signal::{Source, Visit};
use crate::amplifier::assess::{Assessor, Bench, Quality};
use crate::amplifier::predistorter::LOOP_REACH;
use crate::dsp::{C32, around_loop};
use crate::error::Result;
use crate::measure::peaks::PeakMeter;
use crate::reduce::blind::Foresight;
use crate::reduce::blind::survey::Survey;
use crate::reduce::{BlindReducer, ReduceOptions};
use crate::stage::Stage;
use crate::units::{db, power};

/// Those of the signal as it enters the predistorter.
pub struct Levels {
    pub peak_dbfs: f64,
    pub mean_dbfs: f64,
}

pub struct Renderer<'a> {
    pub bench: &'a Bench<'a>,
    pub setting: Setting,
    pub options: &'a DriveOptions,
}

/// Takes the next samples of the input, of the scaled signal, and of the drive.
type Watch<'a> = dyn FnMut([&[C32]; 3]) -> Result<()> + 'a;

impl Renderer<'_> {
    fn reducer(&self, source: &mut Source) -> Result<Option<BlindReducer>> {
        if self.setting.ceiling_dbfs.is_none() {
            return Ok(None);
        }
        let options = ReduceOptions {
            ceiling_dbfs: self.setting.ceiling_dbfs,
            looped: self.options.looped,
            gate: self.options.gate,
            ..ReduceOptions::default()
        };
        let mut survey = Survey::new(options.gate);
        if !options.looped {
            source.play(&mut |part| {
                survey.push(part);
                Ok(())
            })?;
        }
        BlindReducer::with_foresight(&options, Foresight::Survey(Box::new(survey))).map(Some)
    }

    fn run(&self, source: &mut Source, watch: &mut Watch) -> Result<()> {
        let mut reducer = self.reducer(source)?;
        let gain = power(self.setting.gain_db).sqrt() as f32;
        let mut before = self.bench.before.clone();
        let mut step = |input: &[C32], is_last: bool| {
            let mut scaled = Vec::new();
            match &mut reducer {
                Some(reducer) if is_last => reducer.flush(&mut scaled)?,
                Some(reducer) => reducer.process(input, &mut scaled)?,
                None => scaled.extend(input),
            }
            scaled.iter_mut().for_each(|x| *x *= gain);
            let mut drive = Vec::new();
            if self.options.looped {
                drive = around_loop(&scaled, LOOP_REACH, |period| before.clone().run(period));
            } else {
                before.push(&scaled, &mut drive);
                if is_last {
                    before.finish(&mut drive);
                }
            }
            watch([input, &scaled, &drive])
        };
        source.play(&mut |input| step(input, false))?;
        step(&[], true)
    }

    /// For a signal that is longer than a segment of its spectrum.
    pub fn assess(&self, source: &mut Source) -> Result<Quality> {
        let mut assessor = Assessor::new(usize::MAX);
        let mut amplifier = self.bench.device.transfer();
        self.run(source, &mut |[input, _, drive]| {
            let mut output = Vec::new();
            amplifier.push(drive, &mut output);
            assessor.push([input, drive, &output]);
            Ok(())
        })?;
        Ok(assessor.quality(self.bench.channel, self.bench.rules))
    }

    pub fn write(&self, source: &mut Source, sink: &mut Visit) -> Result<Levels> {
        let mut meter = PeakMeter::new(None, self.options.gate, self.options.looped);
        self.run(source, &mut |[_, scaled, drive]| {
            meter.push(scaled);
            sink(drive)
        })?;
        meter.finish();
        Ok(Levels {
            peak_dbfs: db(meter.peak_power()),
            mean_dbfs: db(meter.on().map_or(0.0, |on| on.mean_power)),
        })
    }
}
