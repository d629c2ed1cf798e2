//! One method on its layout, ready to be simulated.

use crate::amplifier::device::Device;
use crate::dsp::C32;
use crate::error::{About, Result, usage};
use crate::ofdm::coding::Signs;
use crate::ofdm::layout::Role;
use crate::ofdm::mapper::SymbolMap;
use crate::ofdm::{Coding, Layout};
use crate::reduce::{Family, Method};

use super::amplified::SymbolAmplifier;
use super::plan::Plan;

/// One method on its layout.
pub struct Case {
    pub method: Method,
    pub layout: Layout,
    pub map: SymbolMap,
    /// The mapping that the method is judged against, where that is not its own.
    pub baseline: Option<SymbolMap>,
    pub amplifier: Option<Device>,
    pub with_memory: Option<SymbolAmplifier>,
    /// What undoes the amplifier's gain at each carrier, and the energy sent for each bit.
    pub equalizer: Vec<C32>,
    pub bit_energy: f64,
}

impl Case {
    pub fn new(plan: &Plan, method: &str) -> Result<Self> {
        let method = method.parse::<Method>()?;
        let layout = Layout::for_method(&plan.layout, &method)?;
        let coding = method.coding(&layout)?;
        let model = |text: &String| match Device::parse(text)? {
            (device, options) if options.backoff_db.is_some() => Ok(device),
            _ => Err(usage!(
                "say how hard it is driven with `backoff-db`, in place of any `saturation-dbfs`"
            )),
        };
        let amplifier = plan
            .amplifier
            .as_ref()
            .map(model)
            .transpose()
            .about("--amplifier")?;
        let is_filled = |k| k == layout.dc() || layout.roles[k] != Role::Unused;
        if layout.reserve_empty && layout.span().all(is_filled) {
            return Err(usage!(
                "these symbols have no empty carrier to reserve; give --reserved a list or a count"
            ));
        }
        Ok(Self {
            map: SymbolMap::new(&layout, coding),
            baseline: (coding.signs == Signs::FreeCross)
                .then(|| SymbolMap::new(&layout, Coding::default())),
            with_memory: amplifier
                .as_ref()
                .and_then(|device| SymbolAmplifier::new(device, &layout)),
            amplifier,
            equalizer: vec![C32::ONE; layout.fft],
            method,
            layout,
            bit_energy: 1.0,
        })
    }

    /// The share of the data rate that the method takes, reserved tones included if it uses them.
    pub fn rate_lost(&self) -> f64 {
        let tones = if self.method.family() == Family::Tones {
            self.layout.count(Role::Reserved)
        } else {
            0
        };
        1.0 - self.map.bits() as f64
            / ((self.layout.count(Role::Data) + tones) * self.layout.constellation.bits as usize)
                as f64
    }
}
