//! The block that lowers the peaks of any waveform.

use super::prelude::*;
use super::reducer::{REDUCER, chosen};
use crate::measure::bands::span;
use crate::measure::{CROWDED, TOO_CROWDED};
use crate::reduce::blind::{Aim, Blind, LATENCY, PREVIEW, Survey};
use crate::reduce::{Family, Method};

block! {
    /// Lowers the peaks of any waveform by `peak-cancel` or `clip-filter`, keeping the error inside the spectrum
    /// that the signal occupies. It finds and follows that spectrum and the level by itself.
    ///
    /// # Stream inputs
    /// `input`: samples at any scale, filling up to 90% of their rate.
    ///
    /// # Stream outputs
    /// `output`: as many samples, each in its place, with their tags. Up to 7200 are held back, and 65536 more
    /// while a new signal is surveyed. Runs of zeros stay zeros.
    ///
    /// # Settings
    /// The method takes `papr-db` 2 to 30 dB (7), `max-evm` 0.01 to 100% (none), `bandwidth` as a share of the rate
    /// (found) and `iterations`. The `set` message takes them too, and `method` and `bypass`.
    ///
    /// # Readings
    /// `method`, `threshold_db`, `evm_percent`, `evm_limited` (whether `max-evm` won), `bands` (in cycles a sample) and `latency_samples`.
    ///
    /// # Usage
    /// ```
    /// let reducer = lowcrest::blocks::BlindReducer::new(&"peak-cancel:papr-db=7,max-evm=4".parse()?)?;
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    BlindReducer: C32 => C32, REDUCER, Cancelling::plan, new(method: &Method) (REDUCER.settings(&[("method", &method.to_string())], "")?, Context::default())
}

struct Cancelling {
    blind: Blind,
    method: Method,
    rate_hz: Option<f64>,
    surveyed: bool,
}

impl Cancelling {
    fn plan(settings: &Settings, context: &mut Context) -> Result<Self> {
        let (method, rate_hz) = (chosen(settings)?, context.info.rate_hz);
        let aim = Aim::of(&method, rate_hz)?;
        if context
            .layout
            .as_ref()
            .is_some_and(|layout| layout.preamble > 0 && !layout.framed)
        {
            return Err(usage!(
                "{} knows nothing of symbols, and cannot spare a preamble",
                method.name()
            ));
        }
        let mut survey = None;
        if let Some((recording, gain)) = context.recording.as_ref().filter(|_| context.unchanged) {
            let (survey, gain, mut scaled) = (
                survey.insert(Survey::default()),
                gain.sqrt() as f32,
                Vec::new(),
            );
            recording.survey(|chunk| {
                scaled.clear();
                scaled.extend(chunk.iter().map(|x| x * gain));
                survey.push(&scaled);
            })?;
            survey.complete = true;
        }
        context.note(method.to_string());
        let mut block = Self {
            surveyed: survey.is_some(),
            blind: Blind::new(aim, survey),
            method,
            rate_hz,
        };
        block.retune(settings)?;
        Ok(block)
    }
}

impl Control for Cancelling {
    fn retune(&mut self, settings: &Settings) -> Result<()> {
        let method = chosen(settings)?;
        if method.family() != Family::None {
            self.blind.retune(Aim::of(&method, self.rate_hz)?);
        }
        (self.blind.bypass, self.method) = (
            settings.flag("bypass") || method.family() == Family::None,
            method,
        );
        Ok(())
    }

    fn readings(&self) -> Value {
        let (blind, aim) = (&self.blind, self.blind.aim());
        let crowded = (!blind.bands().is_empty() && span(blind.bands()).width() > CROWDED)
            .then(|| TOO_CROWDED.into());
        let readings = json!({
            "method": self.method.to_string(),
            "threshold_db": aim.papr_db,
            "max_evm_percent": aim.max_evm.map(|most| 100.0 * most),
            "evm_percent": 100.0 * blind.sums.evm(),
            "evm_limited": blind.limited,
            "bypass": blind.bypass,
            "bands": blind.bands().iter().map(|band| [band.low, band.high]).collect::<Vec<_>>(),
            "latency_samples": LATENCY,
            "preview_samples": if self.surveyed { 0 } else { PREVIEW },
        });
        with_warnings(readings, crowded)
    }
}

impl Stage<C32, C32> for Cancelling {
    fn process(&mut self, input: &[C32], out: &mut Vec<C32>) -> Result<()> {
        self.blind.process(input, out);
        Ok(())
    }

    fn finish(&mut self, _: &[C32], out: &mut Vec<C32>) -> Result<()> {
        self.blind.finish(out);
        Ok(())
    }
}
