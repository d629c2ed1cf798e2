//! Compares methods on the same seeded symbols, as `lowcrest simulate` does.
//!
//! Symbols come in numbered chunks, each from its own seed, and every sum is a whole number. So the result is the same
//! on any number of threads.
//!
//! ```
//! use lowcrest::simulate::Simulation;
//!
//! let mut simulation = Simulation::new("fft=64".parse()?, vec!["extend".parse()?]);
//! simulation.symbols = 2000;
//! let results = simulation.run(1e-2)?;
//! assert!(results.methods[0].gain_db > 3.0);
//! # Ok::<(), lowcrest::Error>(())
//! ```

mod amplified;
mod case;
#[cfg(feature = "plot")]
mod charts;
mod link;
mod plan;
mod results;
mod shard;
mod sizes;
mod tally;
mod worker;

pub(crate) use plan::Plan;
pub use results::{BitErrors, Results, Row};
pub(crate) use shard::Part;
pub(crate) use sizes::FEWEST;

use crate::amplifier::{self, AmplifierOptions};
use crate::error::Result;
use crate::ofdm::{CodeRate, Layout};
use crate::reduce::Method;
use crate::settings::Settings;

/// What to simulate.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Simulation {
    /// The shape of the symbols.
    pub layout: Layout,
    /// The methods. Each gives one [`Row`].
    pub methods: Vec<Method>,
    /// Symbols for each method. The default is 100000.
    pub symbols: u64,
    /// The seed of the symbols and the noise. The default is 1.
    pub seed: u64,
    /// An amplifier after the method. It needs `backoff_db`.
    pub amplifier: Option<AmplifierOptions>,
    /// The values of Eb/N0 at which to add noise and count bit errors.
    pub ebn0_db: Vec<f64>,
    /// The receiver does not make up for the amplifier's compression.
    pub nominal_gain: bool,
    /// Counts bit errors on the whole framed link, after a code of this rate. An amplifier then needs an `oversample` of 4.
    pub fec: Option<CodeRate>,
}

impl Simulation {
    /// With no amplifier and no noise.
    pub fn new(layout: Layout, methods: Vec<Method>) -> Self {
        Self {
            layout,
            methods,
            symbols: 100_000,
            seed: 1,
            amplifier: None,
            ebn0_db: Vec::new(),
            nominal_gain: false,
            fec: None,
        }
    }

    /// Runs it on all cores. Gains are of the peak that `probability` of the symbols exceed, so there must be ten
    /// over `probability` symbols.
    pub fn run(&self, probability: f64) -> Result<Results> {
        let amplifier = self
            .amplifier
            .as_ref()
            .map(|options| options.write(Settings::new(amplifier::options::PARAMS)));
        let plan = Plan {
            layout: self.layout.settings.to_string(),
            methods: self.methods.iter().map(Method::to_string).collect(),
            symbols: self.symbols,
            seed: self.seed,
            amplifier: amplifier.transpose()?.map(|settings| settings.to_string()),
            channel: self.fec.map(|_| String::new()),
            fec: self.fec.map(|rate| rate.name().into()),
            ebn0_db: self.ebn0_db.clone(),
            nominal_gain: self.nominal_gain,
        };
        plan.probability(Some(probability))?;
        Part::merge(vec![plan.run((1, 1), |_| {})?], Some(probability))
    }
}
