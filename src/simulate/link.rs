//! Bit errors through the whole framed link: modulator, amplifier, channel and the real receiver.

use super::case::Case;
use super::plan::Plan;
use crate::dsp::C32;
use crate::dsp::channel::{Channel, ChannelOptions, PARAMS, SNR};
use crate::dsp::envelope::energy;
use crate::dsp::random::{Random, hash};
use crate::error::{About, Result, usage};
use crate::ofdm::Layout;
use crate::ofdm::fec::{CodeRate, FEC};
use crate::ofdm::frame::{Receiver, Sender};
use crate::ofdm::modem::Modulator;
use crate::reduce::symbol_method::{SymbolInfo, SymbolMethod};
use crate::settings::Settings;
use crate::signal::spectrum::Band;
use crate::stage::Stage;
use crate::units::power;

/// The amplifier needs at least this many samples for each of the symbol's own.
const OVERSAMPLE: usize = 4;

pub struct Link {
    layout: Layout,
    sender: Sender,
    channel: Channel,
    /// Data symbols in a frame.
    pub symbols: u64,
}

impl Link {
    pub fn new(plan: &Plan, case: &Case, channel: &str) -> Result<Self> {
        let channel = Settings::parse(PARAMS, channel).about("--channel")?;
        if channel.is_given(&SNR.param) || plan.ebn0_db.is_empty() {
            return Err(usage!("with --channel, the noise is set by --ebn0"));
        }
        if case.amplifier.is_some() && case.layout.oversample < OVERSAMPLE {
            return Err(usage!(
                "--amplifier with --channel needs --oversample {OVERSAMPLE} or more, or its distortion would alias"
            ));
        }
        let layout = case.layout.in_frames()?;
        if let Some(device) = case.amplifier.as_ref().filter(|device| device.has_memory()) {
            let span = layout.span().len() as f64 / layout.body_samples() as f64;
            device
                .check_band(Band::around(0.0, span), 1)
                .about("--amplifier")?;
        }
        let channel = ChannelOptions::from_settings(&channel).about("--channel")?;
        let spacing = 1.0 / layout.body_samples() as f64;
        let channel = Channel::new(&channel, Some(spacing), Some(1.0)).about("--channel")?;
        let mut code = Settings::new(&[FEC.param]);
        if let Some(rate) = &plan.fec {
            code.set(FEC.param.key, rate).about("--fec")?;
        }
        let symbols = layout.frame.map_or(1, |frame| frame - layout.preamble) as u64;
        Ok(Self {
            sender: Sender::new(&layout, case.method.coding(&layout)?, code.get(&FEC))?,
            layout,
            channel,
            symbols,
        })
    }

    pub fn frame_bits(&self) -> u64 {
        8 * self.sender.capacity as u64
    }

    /// Sends frame `index`, and adds its bit errors at each Eb/N0. A frame that is not found has half its bits wrong.
    pub fn run(
        &mut self,
        plan: &Plan,
        case: &Case,
        method: &mut dyn SymbolMethod,
        index: u64,
        errors: &mut [u128],
    ) -> Result<()> {
        let layout = &self.layout;
        let mut random = Random::new(hash(plan.seed ^ 1, index));
        let payload: Vec<u8> = (0..self.sender.capacity)
            .map(|_| random.bits() as u8)
            .collect();
        let mut carriers = Vec::new();
        let mut sent = Vec::new();
        // A fresh sender, so that the frame does not depend on which were sent before it.
        self.sender = Sender::new(layout, self.sender.header.coding, self.sender.header.fec)?;
        self.sender.process(&payload, &mut carriers)?;
        self.sender.flush(&mut carriers)?;
        let mean_power = layout.symbol_power();
        for (symbol, index) in carriers
            .chunks_mut(layout.fft)
            .zip(0..)
            .skip(layout.preamble)
        {
            method.reduce(symbol, SymbolInfo { index, mean_power });
        }
        let mut modulator = Modulator::new(layout);
        modulator.process(&carriers, &mut sent)?;
        if let Some(device) = &case.amplifier {
            sent = device.transfer().run(&sent);
        }
        // Eb counts the data symbols without their prefixes, as it does with no channel.
        let data = &sent[layout.preamble * layout.symbol_samples()..];
        let bit_energy = energy(data) / data.len() as f64 * layout.body_samples() as f64
            / (case.map.bits() as f64 * self.sender.header.fec.map_or(1.0, CodeRate::value));
        modulator.flush(&mut sent)?;
        for (errors, ebn0_db) in errors.iter_mut().zip(&plan.ebn0_db) {
            let mut channel = self.channel.clone();
            let mut heard = Vec::<C32>::new();
            let mut receiver = Receiver::new(layout)?;
            channel.noise_power = bit_energy / power(*ebn0_db);
            channel.random = random.clone();
            channel.process(&sent, &mut heard)?;
            channel.flush(&mut heard)?;
            heard.resize(heard.len() + 2 * layout.symbol_samples(), C32::ZERO);
            let mut wrong = self.frame_bits() / 2;
            receiver.process(&heard, |frame| {
                wrong = frame
                    .payload
                    .iter()
                    .zip(&payload)
                    .map(|(a, b)| u64::from((a ^ b).count_ones()))
                    .sum();
                Ok(())
            })?;
            *errors += u128::from(wrong);
        }
        Ok(())
    }
}
