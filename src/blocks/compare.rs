//! EVM against a reference recording.

use std::path::Path;

use super::files::{AUDIO, CHANNEL, CHANNELS, FORMAT, PATH, VARIABLE, choice, with_path};
use super::prelude::*;
use crate::iq::Reader;
use crate::measure::comparison::Comparison;

pub const COMPARE: Signature = Signature {
    name: "compare",
    summary: "Measures EVM against a reference, with delay, gain and phase aligned",
    params: &[
        PATH.doc("the reference recording").param,
        FORMAT.doc("its format; unset, the extension tells").param,
        VARIABLE.param,
        CHANNELS.param,
        CHANNEL.param,
        AUDIO.param,
    ],
    ports: &[(Some(Port::Samples), None)],
    role: Role::Plain,
};

endpoint! {
    /// Measures EVM against a reference recording, after aligning delay (to a fraction of a sample), gain and phase,
    /// and taking out any offset of frequency or clock.
    ///
    /// # Stream inputs
    /// `input`: samples, early or late by under 196608.
    ///
    /// # Settings
    /// `format`: the reference's, if its extension does not tell. `variable`, `channels`, `channel` and `audio` choose
    /// the signal in a file that holds several.
    ///
    /// # Readings
    /// `evm_percent`, `evm_worst_percent`, `delay_samples`, `gain_db`, `phase_deg`, `frequency_offset` (in cycles a
    /// sample), `clock_offset_ppm` and `compared_samples`.
    EvmMeter: Sink<C32>, signature: COMPARE, plan: plan;

    /// Makes the block from `key=value,...`. Refuses settings that are out of range.
    pub fn new(reference: impl AsRef<Path>, settings: &str) -> Result<Self> {
        Self::build(
            with_path(&COMPARE, reference.as_ref(), settings)?,
            StreamFacts::default(),
        )
    }
}

struct Comparing {
    reference: Reader,
    comparison: Comparison,
}

fn plan(settings: &Settings, stream: &mut StreamFacts, _: &RunOptions) -> Result<Comparing> {
    let mut reference = Reader::open(settings.required(&PATH)?.as_ref(), &choice(settings))?;
    reference.verify()?;
    reference.looped = stream.looped;
    // A smaller difference is taken out as a clock offset.
    if let (Some(ours), Some(theirs)) = (stream.info.rate_hz, reference.info.rate_hz)
        && (ours / theirs - 1.0).abs() > 5e-4
    {
        return Err(failed!(
            "the reference's rate is {theirs} Hz, and the input's {ours} Hz; resample one first"
        ));
    }
    Ok(Comparing {
        comparison: Comparison::new(
            stream.layout.clone(),
            reference.info.samples,
            stream.info.rate_hz.or(reference.info.rate_hz),
        ),
        reference,
    })
}

impl Endpoint for Comparing {
    fn readings(&self) -> Readings {
        let Some(evm) = self.comparison.readings() else {
            return Readings::None {};
        };
        Readings::Evm {
            evm,
            notices: [self.reference.notices.clone(), self.comparison.notices()].concat(),
        }
    }
}

impl Consumer<C32> for Comparing {
    fn write(&mut self, samples: &[C32]) -> Result<()> {
        self.comparison
            .push(samples, &mut |chunk| self.reference.read(chunk))
    }

    fn finish(&mut self) -> Result<Vec<Commit>> {
        self.comparison
            .finish(&mut |chunk| self.reference.read(chunk))?;
        Ok(Vec::new())
    }
}
