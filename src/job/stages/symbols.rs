//! The reducer for the symbols of a known layout.

use crate::error::{About, Result, usage};
use crate::job::configure::{BYPASS, METHOD, required_method};
use crate::job::control::{Control, Effect, MethodTest, hosts};
use crate::job::facts::{Facts, Port};
use crate::job::readings::Readings;
use crate::notice::{Notice, notice};
use crate::ofdm::coding::Signs;
use crate::ofdm::{Coding, Layout};
use crate::reduce::{Method, SymbolForm, SymbolOptions, SymbolReducer};
use crate::settings::{Param, Settings};
use crate::stage::Stage;

/// The keys of either kind of reducer.
pub const PARAMS: &[Param] = &[METHOD.live().param, BYPASS.param];

pub struct Reducing {
    reducer: SymbolReducer,
    /// What the receiver is set up for.
    coding: Coding,
    /// The methods before this one.
    earlier: Vec<Method>,
    /// That the method takes bits which no mapper has left free.
    doubt: Option<Notice>,
}

pub fn build(method: &Method, facts: &mut Facts) -> Result<Reducing> {
    let layout = facts.layout().about(format!("method {}", method.name()))?;
    if facts.looped && layout.window > 0 {
        return Err(usage!(
            "{} cannot join the last symbol's window to the first; in a loop, use peak-cancel",
            method.name()
        ));
    }
    let form = if facts.port == Port::Carriers {
        SymbolForm::Carriers
    } else {
        SymbolForm::Samples
    };
    let mut reducer = SymbolReducer::new(
        &layout,
        method,
        &SymbolOptions {
            form,
            ..SymbolOptions::default()
        },
    )?;
    // This may read a whole file, so it comes after the method has been checked.
    reducer.set_mean_power(facts.mean_power()?);
    let coding = method.coding(&layout)?;
    let takes_bits = coding.label_bits > 0 || coding.signs != Signs::Data;
    let doubt = (takes_bits && !facts.coding.decodes(&coding)).then(|| {
        notice!("data-overwritten", "{method} takes bits that only lowcrest's mapper leaves free, so these symbols lose data")
            .advise("use `ace`, `extend` with one candidate, or reserved tones")
            .miss()
    });
    let earlier = facts.methods.clone();
    facts.record_reduction(method.to_string());
    facts.latency += reducer.latency();
    facts.methods.push(method.clone());
    Ok(Reducing {
        reducer,
        coding: facts.coding,
        earlier,
        doubt,
    })
}

impl Control for Reducing {
    fn apply(&mut self, settings: &Settings) -> Result<()> {
        let decodable = |method: &Method, layout: &Layout| {
            method.check_decodable(&self.earlier, self.coding, layout)
        };
        self.reducer
            .set_method(required_method(settings)?, decodable)?;
        self.reducer.set_bypass(settings.get(&BYPASS));
        Ok(())
    }

    fn method_test(&self) -> Option<MethodTest> {
        let (layout, form) = self.reducer.stream();
        let (earlier, coding) = (self.earlier.clone(), self.coding);
        let options = SymbolOptions {
            form,
            ..SymbolOptions::default()
        };
        Some(Box::new(move |method| {
            method.check_decodable(&earlier, coding, &layout).is_ok()
                && SymbolReducer::new(&layout, method, &options).is_ok()
        }))
    }

    fn effect(&self) -> Effect {
        if self.reducer.distorts() {
            Effect::Distorts
        } else {
            Effect::Adds
        }
    }

    fn readings(&self) -> Readings {
        let mut readings = self.reducer.readings();
        readings.notices.extend(self.doubt.clone());
        Readings::Symbols(readings)
    }
}

hosts!(Reducing, reducer: SymbolReducer);
