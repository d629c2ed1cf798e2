//! The blocks that lower peaks.

use super::prelude::*;
use crate::job::configure::required_method;
use crate::job::stages::symbols::{PARAMS, Reducing, build};
use crate::reduce::{DerandomizeOptions, Family, Method, ToneOptions};

pub const REDUCER: Signature = Signature {
    name: "reduce",
    summary: "Lowers peaks by any method; it takes the keys that `lowcrest methods` lists too. The default is peak-cancel, or tr with reserved tones",
    params: PARAMS,
    ports: &[
        (Some(Port::Carriers), Some(Port::Carriers)),
        (Some(Port::Samples), Some(Port::Samples)),
    ],
    role: Role::Plain,
};

block! {
    /// Lowers the peak of each OFDM symbol by any [`Method`], on all cores, with the same result on any number.
    ///
    /// # Stream inputs
    /// `input`: carriers from a [`Mapper`](super::Mapper), or any at that scale: a mean power of one on each.
    ///
    /// # Stream outputs
    /// `output`: as many carriers, with their tags.
    ///
    /// # Message inputs
    /// `set` takes `method`, any of the method's keys, and `bypass`. A method that the receiver of the first one
    /// could not decode is refused.
    ///
    /// # Readings
    /// `method`, `symbols`, `skipped_symbols`, and `threshold_db` if the method has one.
    ///
    /// # Usage
    /// ```
    /// let reducer = lowcrest::blocks::Reducer::new(&"fft=64".parse()?, &"extend:effort=best".parse()?)?;
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    Reducer: C32 => C32, signature: REDUCER, plan: plan, numbers: threshold_db;

    /// Makes the block.
    pub fn new(layout: &Layout, method: &Method) -> Result<Self> {
        Self::build(
            REDUCER.with_method(method)?,
            StreamFacts::coded(layout, method, Port::Carriers)?,
        )
    }
}

block! {
    /// A [`Reducer`] for symbols that are already samples, by a method that leaves the receiver unchanged.
    ///
    /// # Stream inputs
    /// `input`: aligned symbols at any scale, the first starting at the first sample. Their mean power is tracked.
    ///
    /// # Stream outputs
    /// `output`: as many samples, with their tags. A symbol that needs nothing keeps every bit.
    SampleReducer: C32 => C32, signature: REDUCER, plan: plan, numbers: threshold_db;

    /// Makes the block.
    pub fn new(layout: &Layout, method: &Method) -> Result<Self> {
        Self::build(
            REDUCER.with_method(method)?,
            StreamFacts::coded(layout, method, Port::Samples)?,
        )
    }
}

block! {
    /// The constellation-extension derandomizer of Kou, Lu and Antoniou: a [`Reducer`] with `derandomize`.
    ///
    /// # Stream inputs
    /// `input`: carriers of QPSK to 256-QAM.
    ///
    /// # Stream outputs
    /// `output`: the same with some outer points extended, and their tags. The receiver must fold.
    ///
    /// # Settings
    /// `estimator` (`polynomial` or `chernoff`), `rotations` 1 to 64 (4), `flips` 0 to 2 (1), `candidates` 1 to 256
    /// (1) and `oversample` 1 to 16 (4). The `set` message takes them too.
    ///
    /// # Usage
    /// ```
    /// let derandomizer = lowcrest::blocks::Derandomizer::new(&"fft=64,qam=16".parse()?, "rotations=4,flips=1")?;
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    Derandomizer: C32 => C32, signature: REDUCER, plan: plan;

    /// Makes the block from `key=value,...`. Refuses settings that are out of range.
    pub fn new(layout: &Layout, settings: &str) -> Result<Self> {
        let method = &format!("derandomize:{settings}").parse()?;
        Self::build(
            REDUCER.with_method(method)?,
            StreamFacts::coded(layout, method, Port::Carriers)?,
        )
    }

    /// Makes the block from typed options. Refuses any that are out of range.
    pub fn with_options(layout: &Layout, options: &DerandomizeOptions) -> Result<Self> {
        let method = &options.try_into()?;
        Self::build(
            REDUCER.with_method(method)?,
            StreamFacts::coded(layout, method, Port::Carriers)?,
        )
    }
}

block! {
    /// The tone-reservation scaler: a [`Reducer`] with one of the `tr` methods, such as Wang and Tellambura's
    /// `tr-constant` and `tr-adaptive`.
    ///
    /// # Stream inputs
    /// `input`: carriers, of a layout with `reserved` tones.
    ///
    /// # Stream outputs
    /// `output`: the same with those tones filled, and their tags. Receivers are unchanged.
    ///
    /// # Settings
    /// The method takes `threshold-db` 0 to 20 dB (chosen to suit the number of tones), `iterations` 1 to 10000,
    /// `tone-limit-db` -20 to 60 dB (no limit) and `oversample` 1 to 16 (4). The `set` message takes them too.
    ///
    /// # Usage
    /// ```
    /// let layout = "fft=512,qam=64,reserved=25".parse()?;
    /// let scaler = lowcrest::blocks::ToneReserver::new(&layout, "tr-adaptive:threshold-db=6.2,tone-limit-db=10")?;
    /// # Ok::<(), lowcrest::Error>(())
    /// ```
    ToneReserver: C32 => C32, signature: REDUCER, plan: plan, numbers: threshold_db;

    /// Makes the block.
    pub fn new(layout: &Layout, method: &str) -> Result<Self> {
        let method = &tone_method(method)?;
        Self::build(
            REDUCER.with_method(method)?,
            StreamFacts::coded(layout, method, Port::Carriers)?,
        )
    }

    /// Makes the block from typed options. Refuses any that are out of range.
    pub fn with_options(layout: &Layout, options: &ToneOptions) -> Result<Self> {
        let method = &options.try_into()?;
        Self::build(
            REDUCER.with_method(method)?,
            StreamFacts::coded(layout, method, Port::Carriers)?,
        )
    }
}

fn tone_method(text: &str) -> Result<Method> {
    let method: Method = text.parse()?;
    if method.family() == Family::Tones {
        Ok(method)
    } else {
        Err(usage!(
            "{} reserves no tones; use a `Reducer`",
            method.name()
        ))
    }
}

fn plan(settings: &Settings, stream: &mut StreamFacts, _: &RunOptions) -> Result<Reducing> {
    applied(build(&required_method(settings)?, stream)?, settings)
}
