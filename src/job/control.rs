//! What a host needs of a stage beside its samples: live settings, readings, and a say in when it runs.

use crate::reduce::Method;
use std::time::Duration;

use super::readings::Readings;
use crate::error::Result;
use crate::measure::Meter;
use crate::ofdm::frame::Receiver;
use crate::settings::Settings;
use crate::stage::Stage;
use crate::standards::StandardReducer;

/// State that plots need, which is too large to copy into readings.
pub enum View<'a> {
    None,
    Meter(&'a Meter),
    Receiver(&'a Receiver),
    Standard(&'a StandardReducer),
}

/// How much input a block will take now.
pub enum Demand {
    UpTo(usize),
    NoneFor(Duration),
}

/// What a block does to a waveform, which tells where an EVM means something.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effect {
    /// Its output is its input, or a multiple of it.
    Keeps,
    /// It adds what receivers ignore or undo, such as reserved tones. That is no error.
    Adds,
    /// Its output is its input with an error added.
    Distorts,
    /// It raises the rate by this factor, and adds an error that an amplifier is to take out again.
    Predistorts(usize),
    /// It turns carriers into samples.
    Modulates,
    /// It is the root-raised-cosine upsampler.
    Shapes,
    Other,
}

impl Effect {
    pub fn adds_error(self) -> bool {
        matches!(self, Self::Distorts | Self::Predistorts(_))
    }
}

/// Work that is done beside the stream.
pub type SlowPart = Box<dyn FnOnce() -> Result<()> + Send>;
pub type MethodTest = Box<dyn Fn(&Method) -> bool + Send>;

pub trait Control: Send + 'static {
    /// Takes on changed settings, or refuses them and stays as it was.
    fn apply(&mut self, _settings: &Settings) -> Result<()> {
        Ok(())
    }

    /// The slow part of [`Self::apply`], if it has one. A host does it first, beside the stream.
    fn prepare(&self, _settings: &Settings) -> Option<SlowPart> {
        None
    }

    /// For a reducer, what tells whether a method could take over in this stream. That may be slow too.
    fn method_test(&self) -> Option<MethodTest> {
        None
    }

    /// Whether a replay of its output needs it.
    fn changes_samples(&self) -> bool {
        true
    }

    fn readings(&self) -> Readings {
        Readings::None {}
    }

    fn view(&self) -> View<'_> {
        View::None
    }

    fn effect(&self) -> Effect {
        Effect::Other
    }

    fn demand(&mut self) -> Demand {
        Demand::UpTo(usize::MAX)
    }

    /// Whether it is time to post the readings. They are posted at the end in any case.
    fn readings_due(&mut self) -> bool {
        false
    }

    /// The items in a frame of its output, if it makes frames that a gap must not split.
    fn frame_items(&self) -> Option<u64> {
        None
    }

    /// Whether a flush tells the receiver that the payload is complete. It is then left out if that is not so.
    fn flush_ends_payload(&self) -> bool {
        false
    }
}

/// A stage together with its control.
pub trait Hosted: Control {
    type Input;
    type Output;

    fn stage(&mut self) -> &mut dyn Stage<Input = Self::Input, Output = Self::Output>;

    fn stage_ref(&self) -> &dyn Stage<Input = Self::Input, Output = Self::Output>;
}

impl<S: Stage + Control> Hosted for S {
    type Input = S::Input;
    type Output = S::Output;

    fn stage(&mut self) -> &mut dyn Stage<Input = S::Input, Output = S::Output> {
        self
    }

    fn stage_ref(&self) -> &dyn Stage<Input = S::Input, Output = S::Output> {
        self
    }
}

/// Makes [`Hosted`] a type that holds its stage in a field.
macro_rules! hosts {
    ($type:ty, $field:tt: $stage:ty $(, <$generic:ident>)?) => {
        impl$(<$generic: $crate::stage::Stage + 'static>)? $crate::job::control::Hosted for $type {
            type Input = <$stage as $crate::stage::Stage>::Input;
            type Output = <$stage as $crate::stage::Stage>::Output;

            fn stage(&mut self) -> &mut dyn $crate::stage::Stage<Input = Self::Input, Output = Self::Output> {
                &mut self.$field
            }

            fn stage_ref(&self) -> &dyn $crate::stage::Stage<Input = Self::Input, Output = Self::Output> {
                &self.$field
            }
        }
    };
}
pub(crate) use hosts;
