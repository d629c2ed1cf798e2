//! Every public item of every release, with its type. Later releases must compile this file as it stands.

use std::fmt::{Debug, Display};
use std::path::PathBuf;
use std::str::FromStr;

use futuresdr::prelude::Complex32;
use futuresdr::runtime::Runtime;
use futuresdr::runtime::mocker::{Reader, Writer};
use futuresdr::runtime::scheduler::SmolScheduler;
use lowcrest::blocks::*;
use lowcrest::{
    Error, Gating, Interrupt, Layout, Measurement, MeterOptions, Method, ReduceOptions, Reduced,
    Result, Stage, Ui, UiServer, amplifier, audio, blocks, measure, measure_against, ofdm, plot,
    reduce, rrc, simulate, standards, theory,
};
use serde::Serialize;

type In = Reader<Complex32>;
type Out = Writer<Complex32>;

/// Names both constructors of a block, and its monitor.
macro_rules! pin {
    ($($block:ident<$($buffer:ty),*>($($argument:ty),*);)*) => {$(
        let _: fn($($argument),*) -> Result<$block> = $block::new;
        let _: fn($($argument),*) -> Result<$block<$($buffer),*>> = $block::with_buffers;
        let _: fn(&$block) -> Monitor = $block::monitor;
    )*};
}

#[test]
fn the_first_releases_items_keep_their_names_and_types() -> Result<()> {
    pin! {
        Amplifier<In, Out>(&str);
        BlindReducer<In, Out>(&Method);
        ByteSink<Reader<u8>>(PathBuf);
        ByteSource<Writer<u8>>(PathBuf, &str);
        Channel<In, Out>(&Layout, &str);
        Demapper<In, Writer<u8>>(&Layout, &Method);
        Demodulator<In, Out>(&Layout);
        Derandomizer<In, Out>(&Layout, &str);
        Descrambler<Reader<u8>, Writer<u8>>();
        EvmMeter<In>(PathBuf, &str);
        FrameReceiver<In, Writer<u8>>(&Layout, &str);
        Framer<Reader<u8>, Out>(&Layout, &Method);
        IqSink<In>(PathBuf, &str);
        IqSource<Out>(PathBuf, &str);
        Level<In, Out>(&str);
        Mapper<Reader<u8>, Out>(&Layout, &Method);
        Modulator<In, Out>(&Layout);
        Pace<In, Out>(&str);
        PaprMeter<In, Out>(&str);
        RadioSink<In>(&str, &str);
        RadioSource<Out>(&str, &str);
        Reducer<In, Out>(&Layout, &Method);
        RrcDecimator<In, Out>(&str);
        RrcUpsampler<In, Out>(&str);
        SampleReducer<In, Out>(&Layout, &Method);
        Scrambler<Reader<u8>, Writer<u8>>();
        SymbolMeter<In, Out>(&Layout);
        ToneReserver<In, Out>(&Layout, &str);
    }
    let _: fn() -> Runtime<SmolScheduler> = runtime;
    let _: fn(&Monitor) -> serde_json::Value = Monitor::readings;
    let _: fn(&Monitor, &str) -> Option<f64> = Monitor::reading;
    let _: fn(&Monitor, &str, &str) -> Result<()> = Monitor::set;
    let _: fn(&Monitor) -> u64 = Monitor::items;
    let _: fn(&Monitor) -> bool = Monitor::is_finished;
    let _: fn(&Monitor) -> Option<Error> = Monitor::error;
    let _: fn(&Monitor) = Monitor::stop;
    let _: fn(Ui, &str) -> Result<UiServer> = Ui::serve;
    let _: fn(&UiServer) -> &str = UiServer::url;
    let _: [fn(f64) -> f64; 3] = [
        theory::pulse_rate,
        theory::pulse_duration,
        theory::clipping_noise_density,
    ];
    let _: fn(f64, f64, u32) -> f64 = theory::mean_scaling_factor;
    let _: [fn(String) -> Error; 2] = [Error::Usage, Error::Failed];

    fn shareable<T: Send + Sync + Clone + std::fmt::Debug>(value: T) -> T {
        value
    }
    let layout: Layout = shareable("fft=64,cp=16".parse()?);
    let method: Method = shareable("tr:iterations=3".parse()?);
    assert_eq!((layout.fft_size(), layout.symbol_samples()), (64, 80));
    assert_eq!(
        (method.name(), method.to_string().as_str()),
        ("tr", "tr:iterations=3")
    );
    let monitor = shareable(Level::new("")?.monitor());
    let _: Ui = Ui::new()
        .block("level", monitor)
        .chain(["level", "sink"])
        .token("12345678");
    Ok(())
}

macro_rules! functions {
    ($($function:path: $type:ty;)*) => {$(let _: $type = $function;)*};
}

macro_rules! fields {
    ($($owner:ty { $($field:ident: $type:ty),* })*) => {
        $($(let _: fn(&$owner) -> &$type = |owner| &owner.$field;)*)*
    };
}

macro_rules! variants {
    ($($owner:ty: $($variant:ident $(($value:expr))?),*;)*) => {$($(let _ = <$owner>::$variant $(($value))?;)*)*};
}

macro_rules! traits {
    ($($owner:ty: [$($bounds:tt)*];)*) => {$({
        fn has<T: $($bounds)*>() {}
        has::<$owner>();
    })*};
}

/// The items of the release that brought amplifier files, beyond those above. It is checked by being compiled.
#[allow(dead_code, clippy::type_complexity)]
fn the_second_releases_items() {
    functions! {
        amplifier::drive: fn(&[Complex32], &amplifier::Amplifier, &amplifier::DriveOptions) ->
            Result<amplifier::Driven>;
        amplifier::FittedAmplifier::from_json: fn(&str) -> Result<amplifier::FittedAmplifier>;
        amplifier::FittedAmplifier::to_json: fn(&amplifier::FittedAmplifier) -> String;
        amplifier::Capture::new: fn(&'static [Complex32], &'static [Complex32]) -> amplifier::Capture<'static>;
        amplifier::Fit::amplifier: fn(&amplifier::Fit) -> &amplifier::FittedAmplifier;
        amplifier::Fit::readings: fn(&amplifier::Fit) -> serde_json::Value;
        amplifier::Fit::test: fn(&mut amplifier::Fit, amplifier::Capture) -> Result<f64>;
        amplifier::fit: fn(&[amplifier::Capture], &amplifier::FitOptions) -> Result<amplifier::Fit>;
        amplifier::Predistorter::new: fn(&amplifier::Amplifier, &amplifier::PredistortOptions) ->
            Result<amplifier::Predistorter>;
        amplifier::Predistorter::set_bypass: fn(&mut amplifier::Predistorter, bool);
        amplifier::Predistorter::readings: fn(&amplifier::Predistorter) -> amplifier::PredistorterReadings;
        amplifier::Amplifier::new: fn(&amplifier::AmplifierOptions) -> Result<amplifier::Amplifier>;
        amplifier::Amplifier::fitted: fn(&amplifier::FittedAmplifier) -> amplifier::Amplifier;
        amplifier::Amplifier::set_options: fn(&mut amplifier::Amplifier, &amplifier::AmplifierOptions) ->
            Result<()>;
        amplifier::Amplifier::readings: fn(&amplifier::Amplifier) -> amplifier::AmplifierReadings;
        audio::analytic: fn(&[f32], bool) -> Result<Vec<Complex32>>;
        audio::reduce: fn(&[f32], &ReduceOptions) -> Result<audio::ReducedAudio>;
        audio::measure: fn(&[f32], &MeterOptions) -> Result<Measurement>;
        blocks::Amplifier::with_options: fn(&amplifier::AmplifierOptions) -> Result<blocks::Amplifier>;
        blocks::BlindReducer::with_options: fn(&ReduceOptions) -> Result<blocks::BlindReducer>;
        blocks::Channel::with_options: fn(&Layout, &blocks::ChannelOptions) -> Result<blocks::Channel>;
        blocks::FrameReceiver::with_options: fn(&Layout, &blocks::ReceiverOptions) -> Result<blocks::FrameReceiver>;
        blocks::Framer::with_options: fn(&Layout, &Method, &blocks::FramerOptions) -> Result<blocks::Framer>;
        blocks::Monitor::readings: fn(&blocks::Monitor) -> serde_json::Value;
        blocks::Monitor::measurement: fn(&blocks::Monitor) -> Option<Measurement>;
        blocks::Monitor::reading: fn(&blocks::Monitor, &str) -> Option<f64>;
        blocks::Monitor::set: fn(&blocks::Monitor, &str, &str) -> Result<()>;
        blocks::Monitor::items: fn(&blocks::Monitor) -> u64;
        blocks::Monitor::is_finished: fn(&blocks::Monitor) -> bool;
        blocks::Monitor::error: fn(&blocks::Monitor) -> Option<Error>;
        blocks::Monitor::stop: fn(&blocks::Monitor);
        blocks::Level::with_options: fn(&blocks::LevelOptions) -> Result<blocks::Level>;
        blocks::PaprMeter::with_options: fn(&MeterOptions) -> Result<blocks::PaprMeter>;
        blocks::Pace::with_options: fn(&blocks::PaceOptions) -> Result<blocks::Pace>;
        blocks::Predistorter::monitor: fn(&blocks::Predistorter) -> blocks::Monitor;
        blocks::Predistorter::new: fn(&str) -> Result<blocks::Predistorter>;
        blocks::Predistorter::with_options: fn(&amplifier::AmplifierOptions, &amplifier::PredistortOptions) ->
            Result<blocks::Predistorter>;
        blocks::Predistorter::with_buffers: fn(&str) -> Result<blocks::Predistorter>;
        blocks::RadioSink::with_options: fn(&str, &blocks::RadioOptions) -> Result<blocks::RadioSink>;
        blocks::RadioSource::with_options: fn(&str, &blocks::RadioOptions) -> Result<blocks::RadioSource>;
        blocks::Derandomizer::with_options: fn(&Layout, &reduce::DerandomizeOptions) ->
            Result<blocks::Derandomizer>;
        blocks::ToneReserver::with_options: fn(&Layout, &reduce::ToneOptions) -> Result<blocks::ToneReserver>;
        blocks::RrcDecimator::with_options: fn(&rrc::RrcOptions) -> Result<blocks::RrcDecimator>;
        blocks::RrcUpsampler::with_options: fn(&rrc::RrcOptions) -> Result<blocks::RrcUpsampler>;
        blocks::StandardReducer::monitor: fn(&blocks::StandardReducer) -> blocks::Monitor;
        blocks::StandardReducer::new: fn(&str) -> Result<blocks::StandardReducer>;
        blocks::StandardReducer::with_options: fn(&standards::StandardOptions) -> Result<blocks::StandardReducer>;
        blocks::StandardReducer::with_buffers: fn(&str) -> Result<blocks::StandardReducer>;
        blocks::runtime: fn() -> Runtime<SmolScheduler>;
        measure::Meter::new: fn(&MeterOptions) -> Result<measure::Meter>;
        measure::Meter::push: fn(&mut measure::Meter, &[Complex32]) -> Result<()>;
        measure::Meter::readings: fn(&measure::Meter) -> Option<Measurement>;
        plot::Chart::new: fn(&str, &str, &str, bool) -> plot::Chart;
        plot::svg: fn(&[plot::Chart]) -> Result<String>;
        plot::png: fn(&[plot::Chart]) -> Result<Vec<u8>>;
        reduce::BlindReducer::new: fn(&ReduceOptions) -> Result<reduce::BlindReducer>;
        reduce::BlindReducer::set_options: fn(&mut reduce::BlindReducer, &ReduceOptions) -> Result<()>;
        reduce::BlindReducer::set_bypass: fn(&mut reduce::BlindReducer, bool);
        reduce::BlindReducer::readings: fn(&reduce::BlindReducer) -> reduce::BlindReadings;
        reduce::SymbolReducer::new: fn(&Layout, &Method, &reduce::SymbolOptions) -> Result<reduce::SymbolReducer>;
        reduce::SymbolReducer::set_bypass: fn(&mut reduce::SymbolReducer, bool);
        reduce::SymbolReducer::readings: fn(&reduce::SymbolReducer) -> reduce::SymbolReadings;
        rrc::Upsampler::new: fn(&rrc::RrcOptions) -> Result<rrc::Upsampler>;
        rrc::Decimator::new: fn(&rrc::RrcOptions) -> Result<rrc::Decimator>;
        simulate::Results::charts: fn(&simulate::Results) -> Vec<plot::Chart>;
        simulate::Simulation::new: fn(Layout, Vec<Method>) -> simulate::Simulation;
        simulate::Simulation::run: fn(&simulate::Simulation, f64) -> Result<simulate::Results>;
        standards::StandardReducer::new: fn(&standards::StandardOptions) -> Result<standards::StandardReducer>;
        standards::StandardReducer::set_options: fn(&mut standards::StandardReducer, &standards::StandardOptions) ->
            Result<()>;
        standards::StandardReducer::set_bypass: fn(&mut standards::StandardReducer, bool);
        standards::StandardReducer::readings: fn(&standards::StandardReducer) -> standards::StandardReadings;
        theory::pulse_rate: fn(f64) -> f64;
        theory::pulse_duration: fn(f64) -> f64;
        theory::clipping_noise_density: fn(f64) -> f64;
        theory::mean_scaling_factor: fn(f64, f64, u32) -> f64;
        Interrupt::raise: fn(&Interrupt);
        measure: fn(&[Complex32], &MeterOptions) -> Result<Measurement>;
        measure_against: fn(&[Complex32], &[Complex32], &MeterOptions) -> Result<Measurement>;
        Layout::fft_size: fn(&Layout) -> usize;
        Layout::symbol_samples: fn(&Layout) -> usize;
        Layout::with_options: fn(&ofdm::LayoutOptions) -> Result<Layout>;
        Layout::for_method: fn(&str, &Method) -> Result<Layout>;
        Method::name: fn(&Method) -> &'static str;
        ReduceOptions::papr: fn(f64) -> ReduceOptions;
        reduce: fn(&[Complex32], &ReduceOptions) -> Result<Reduced>;
        Ui::new: fn() -> Ui;
        Ui::block: fn(Ui, &str, blocks::Monitor) -> Ui;
        Ui::token: fn(Ui, &str) -> Ui;
        Ui::serve: fn(Ui, &str) -> Result<UiServer>;
        UiServer::url: fn(&UiServer) -> &str;
        Amplifier::input: fn(&mut Amplifier) -> &mut _;
        Amplifier::output: fn(&mut Amplifier) -> &mut _;
        BlindReducer::input: fn(&mut BlindReducer) -> &mut _;
        BlindReducer::output: fn(&mut BlindReducer) -> &mut _;
        ByteSink::input: fn(&mut ByteSink) -> &mut _;
        ByteSource::output: fn(&mut ByteSource) -> &mut _;
        Channel::input: fn(&mut Channel) -> &mut _;
        Channel::output: fn(&mut Channel) -> &mut _;
        EvmMeter::input: fn(&mut EvmMeter) -> &mut _;
        IqSink::input: fn(&mut IqSink) -> &mut _;
        IqSource::output: fn(&mut IqSource) -> &mut _;
        FrameReceiver::input: fn(&mut FrameReceiver) -> &mut _;
        FrameReceiver::output: fn(&mut FrameReceiver) -> &mut _;
        Framer::input: fn(&mut Framer) -> &mut _;
        Framer::output: fn(&mut Framer) -> &mut _;
        Level::input: fn(&mut Level) -> &mut _;
        Level::output: fn(&mut Level) -> &mut _;
        PaprMeter::input: fn(&mut PaprMeter) -> &mut _;
        PaprMeter::output: fn(&mut PaprMeter) -> &mut _;
        SymbolMeter::input: fn(&mut SymbolMeter) -> &mut _;
        SymbolMeter::output: fn(&mut SymbolMeter) -> &mut _;
        Demodulator::input: fn(&mut Demodulator) -> &mut _;
        Demodulator::output: fn(&mut Demodulator) -> &mut _;
        Modulator::input: fn(&mut Modulator) -> &mut _;
        Modulator::output: fn(&mut Modulator) -> &mut _;
        Pace::input: fn(&mut Pace) -> &mut _;
        Pace::output: fn(&mut Pace) -> &mut _;
        Demapper::input: fn(&mut Demapper) -> &mut _;
        Demapper::output: fn(&mut Demapper) -> &mut _;
        Descrambler::input: fn(&mut Descrambler) -> &mut _;
        Descrambler::output: fn(&mut Descrambler) -> &mut _;
        Mapper::input: fn(&mut Mapper) -> &mut _;
        Mapper::output: fn(&mut Mapper) -> &mut _;
        Scrambler::input: fn(&mut Scrambler) -> &mut _;
        Scrambler::output: fn(&mut Scrambler) -> &mut _;
        Predistorter::input: fn(&mut Predistorter) -> &mut _;
        Predistorter::output: fn(&mut Predistorter) -> &mut _;
        RadioSink::input: fn(&mut RadioSink) -> &mut _;
        RadioSource::output: fn(&mut RadioSource) -> &mut _;
        Derandomizer::input: fn(&mut Derandomizer) -> &mut _;
        Derandomizer::output: fn(&mut Derandomizer) -> &mut _;
        Reducer::input: fn(&mut Reducer) -> &mut _;
        Reducer::output: fn(&mut Reducer) -> &mut _;
        SampleReducer::input: fn(&mut SampleReducer) -> &mut _;
        SampleReducer::output: fn(&mut SampleReducer) -> &mut _;
        ToneReserver::input: fn(&mut ToneReserver) -> &mut _;
        ToneReserver::output: fn(&mut ToneReserver) -> &mut _;
        RrcDecimator::input: fn(&mut RrcDecimator) -> &mut _;
        RrcDecimator::output: fn(&mut RrcDecimator) -> &mut _;
        RrcUpsampler::input: fn(&mut RrcUpsampler) -> &mut _;
        RrcUpsampler::output: fn(&mut RrcUpsampler) -> &mut _;
        StandardReducer::input: fn(&mut StandardReducer) -> &mut _;
        StandardReducer::output: fn(&mut StandardReducer) -> &mut _;
    }
    fields! {
        amplifier::DriveOptions { aclr_limit_db: Option<f64>, evm_limit_percent: f64, bandwidth: Option<f64>,
            rate_hz: Option<f64>, upsample: usize, looped: bool, gate: Gating }
        amplifier::DriveReadings { aclr_limit_db: f64, evm_limit_percent: f64, channel_width: f64, plain:
            Option<amplifier::DriveRow>, reduced: Option<amplifier::DriveRow>, predistorted:
            Option<amplifier::DriveRow>, both: Option<amplifier::DriveRow>, output: amplifier::DriveRow, papr_db:
            Option<f64>, peak_dbfs: f64, predistort: bool, warnings: Vec<String> }
        amplifier::DriveRow { output_db: f64, more_power_db: Option<f64>, aclr_db: f64, evm_percent: f64 }
        amplifier::Driven { samples: Vec<Complex32>, readings: amplifier::DriveReadings }
        amplifier::FitOptions { rate_hz: Option<f64>, bandwidth: Option<f64> }
        amplifier::AmplifierOptions { model: amplifier::AmplifierModel, smoothness: f64, saturation_dbfs:
            Option<f64>, backoff_db: Option<f64>, mean_dbfs: Option<f64>, am_pm_deg: f64, bypass: bool, file:
            Option<String> }
        amplifier::PredistortOptions { upsample: usize, looped: bool, rate_hz: Option<f64> }
        amplifier::PredistorterReadings { reach_dbfs: f64, limited_samples: u64, sample_peak_dbfs: Option<f64>,
            bypass: bool, warnings: Vec<String> }
        amplifier::AmplifierReadings { saturation_dbfs: f64, warnings: Vec<String> }
        audio::ReducedAudio { samples: Vec<f32>, gain_db: f64, readings: reduce::BlindReadings }
        blocks::SinkOptions { format: Option<String>, rate_hz: Option<f64> }
        blocks::SourceOptions { format: Option<String>, variable: Option<String>, channels: Option<usize>, channel:
            Option<usize>, rate_hz: Option<f64>, repeat: bool, looped: bool, gate: Gating }
        blocks::FramerOptions { fec: Option<ofdm::CodeRate> }
        blocks::ReceiverOptions { partial: bool }
        blocks::PaceOptions { rate_hz: Option<f64>, real_time: bool, duration_seconds: Option<f64> }
        blocks::ChannelOptions { snr_db: Option<f64>, echoes: Vec<blocks::Echo>, carrier_offset: f64, clock_ppm:
            f64, delay_samples: f64, gain_db: f64, seed: usize, phase_noise: f64, iq_gain_db: f64, iq_phase_deg:
            f64, dc_db: Option<f64>, tone_db: Option<f64>, tone_frequency: f64, bits: Option<usize> }
        blocks::Echo { delay_samples: usize, gain_db: f64, phase_deg: f64 }
        blocks::LevelOptions { backoff_db: f64, fit: bool, peak_dbfs: Option<f64> }
        blocks::RadioOptions { frequency_hz: Option<f64>, rate_hz: Option<f64>, gain_db: Option<f64>, antenna:
            Option<String>, bandwidth_hz: Option<f64>, channel: usize }
        measure::CcdfPoint { probability: f64, papr_db: f64, peak_dbfs: f64 }
        measure::EvmReadings { evm_percent: f64, evm_worst_percent: f64, delay_samples: f64, gain_db: f64,
            phase_deg: f64, frequency_offset: f64, frequency_offset_hz: Option<f64>, clock_offset_ppm: f64,
            compared_samples: u64, evm_data_percent: Option<f64>, evm_pilot_percent: Option<f64> }
        measure::SpectrumReadings { occupied_bandwidth: f64, occupied_bandwidth_hz: Option<f64>, centre: f64,
            centre_hz: Option<f64>, channel: f64, channel_hz: Option<f64>, aclr_db: Option<f64>, aclr_coverage:
            Option<f64> }
        ofdm::LayoutOptions { profile: Option<ofdm::Profile>, fft: Option<usize>, cp: Option<usize>, qam:
            Option<usize>, carriers: Option<ofdm::Carriers>, pilots: Option<ofdm::Carriers>, reserved:
            Option<ofdm::Carriers>, window: Option<usize>, oversample: Option<usize>, preamble: Option<usize>,
            frame: Option<usize>, framed: bool }
        plot::Chart { title: String, x_label: String, y_label: String }
        reduce::BlindReadings { method: String, threshold_db: f64, max_evm_percent: Option<f64>, evm_percent: f64,
            evm_worst_percent: f64, end_to_end: Option<reduce::EndToEnd>, ceiling_fixed: bool, ceiling_dbfs:
            Option<f64>, evm_limited: bool, bypass: bool, bands: Vec<[f64; 2]>, latency_samples: usize,
            preview_samples: usize, warnings: Vec<String> }
        reduce::EndToEnd { evm_percent: f64, evm_worst_percent: f64 }
        reduce::DerandomizeOptions { estimator: reduce::Estimator, rotations: usize, flips: usize, candidates:
            usize, gamma_scale: Option<f64>, oversample: usize }
        reduce::ExtendOptions { effort: reduce::Effort, candidates: usize, threshold_db: Option<f64>, oversample:
            usize }
        reduce::SymbolOptions { form: reduce::SymbolForm, mean_power: Option<f64>, tone_cycle: Vec<Vec<i64>> }
        reduce::SymbolReadings { method: String, symbols: u64, threshold_db: Option<f64>, warnings: Vec<String> }
        reduce::ToneOptions { method: reduce::ToneMethod, threshold_db: Option<f64>, iterations: Option<usize>,
            tone_limit_db: Option<f64>, oversample: usize }
        rrc::RrcOptions { factor: usize, roll_off: f64, span: Option<usize> }
        simulate::BitErrors { ebn0_db: f64, errors: u64, bits: u64, ber: Option<f64> }
        simulate::Results { layout: String, symbols: u64, seed: u64, probability: f64, amplifier: Option<String>,
            methods: Vec<simulate::Row> }
        simulate::Row { method: String, gain_db: f64, gain_low_db: f64, gain_high_db: f64, added_power_db: f64,
            papr_before_db: f64, papr_db: f64, rate_lost_percent: f64, receiver: &'static str,
            microseconds_per_symbol: f64, out_of_band_db: Option<f64>, shoulder_db: Option<f64>, output_backoff_db:
            Option<f64>, ber: Vec<simulate::BitErrors>, ccdf: Vec<(f64, f64)>, spectrum: Vec<(f64, f64)> }
        simulate::Simulation { layout: Layout, methods: Vec<Method>, symbols: u64, seed: u64, amplifier:
            Option<amplifier::AmplifierOptions>, ebn0_db: Vec<f64>, nominal_gain: bool, fec: Option<ofdm::CodeRate>
            }
        standards::Mode { profile: &'static str, fft: usize, guard: &'static str, guard_samples: usize, extended:
            bool, pilot_pattern: usize, miso: bool, oversample: usize, tones: usize, closing_symbol: Option<bool>,
            frame_symbols: Option<usize> }
        standards::StandardReadings { mode: Option<standards::Mode>, mode_text: Option<String>, mode_changes: u64,
            frames: u64, symbols: u64, changed_symbols: u64, taken_symbols: u64, tones: Option<standards::Tones>,
            highest_tone_db: Option<f64>, preamble_samples: u64, preamble_peak_dbfs: Option<f64>, other_frames: u64,
            other_frame_samples: u64, unplaced_samples: u64, papr_db: Option<f64>, evm_percent: f64, mer_db:
            Option<f64>, bypass: bool, latency_samples: Option<usize>, warnings: Vec<String> }
        standards::StandardOptions { standard: standards::Standard, papr_db: Option<f64> }
        Measurement { samples: u64, mean_dbfs: f64, peak_dbfs: f64, papr_db: f64, sample_papr_db: f64, duty_cycle:
            f64, overs: u64, dc_dbfs: Option<f64>, ccdf_per_sample: Vec<measure::CcdfPoint>, symbols: Option<u64>,
            ccdf_per_symbol: Option<Vec<measure::CcdfPoint>>, spectrum: Option<measure::SpectrumReadings>, rate_hz:
            Option<f64>, evm: Option<measure::EvmReadings>, warnings: Vec<String> }
        MeterOptions { symbol_samples: Option<usize>, spectrum: bool, spectrum_stride: usize, bandwidth:
            Option<f64>, rate_hz: Option<f64>, gate: Gating, looped: bool }
        ReduceOptions { papr_db: f64, max_evm_percent: Option<f64>, bandwidth: Option<f64>, rate_hz: Option<f64>,
            method: reduce::BlindMethod, iterations: usize, over: reduce::Over, ceiling_dbfs: Option<f64>, latency:
            Option<usize>, looped: bool, gate: Gating, peak_dbfs: Option<f64> }
        Reduced { samples: Vec<Complex32>, gain_db: f64, readings: reduce::BlindReadings }
    }
    variants! {
        amplifier::AmplifierModel: Rapp, Saleh, SoftLimiter;
        ofdm::CodeRate: Half, TwoThirds, ThreeQuarters;
        ofdm::Carriers: Count(1), List(vec![1i64]), Empty;
        ofdm::Profile: Link64, Link1024;
        reduce::BlindMethod: PeakCancel, ClipFilter, UnscaledClipFilter;
        reduce::Over: Mean, Loudest;
        reduce::Estimator: Polynomial, Chernoff;
        reduce::Effort: Fast, Best;
        reduce::SymbolForm: Carriers, Samples;
        reduce::ToneMethod: ConjugateGradient, Clip, ConstantScaling, AdaptiveScaling, ActiveSet, Optimal;
        standards::Tones: Empty, Filled, NotReserved;
        standards::Standard: DvbT2;
        Gating: Auto, Off;
    }
    traits! {
        amplifier::DriveOptions: [Clone + Debug + Default + PartialEq + Send + Sync];
        amplifier::DriveReadings: [Clone + Debug + PartialEq + Send + Serialize + Sync];
        amplifier::DriveRow: [Clone + Copy + Debug + PartialEq + Send + Serialize + Sync];
        amplifier::Driven: [Clone + Debug + PartialEq + Send + Sync];
        amplifier::FittedAmplifier: [Clone + Debug + PartialEq + Send + Serialize + Sync];
        amplifier::Capture: [Clone + Copy + Debug + Send + Sync];
        amplifier::Fit: [Clone + Debug + Send + Sync];
        amplifier::FitOptions: [Clone + Debug + Default + PartialEq + Send + Sync];
        amplifier::AmplifierModel: [Clone + Copy + Debug + Eq + PartialEq + Send + Sync];
        amplifier::AmplifierOptions: [Clone + Debug + Default + FromStr + PartialEq + Send + Sync];
        amplifier::PredistortOptions: [Clone + Debug + Default + FromStr + PartialEq + Send + Sync];
        amplifier::Predistorter: [Send + Stage + Sync];
        amplifier::PredistorterReadings: [Clone + Debug + PartialEq + Send + Serialize + Sync];
        amplifier::Amplifier: [Clone + Debug + FromStr + Send + Stage + Sync];
        amplifier::AmplifierReadings: [Clone + Debug + PartialEq + Send + Serialize + Sync];
        audio::Analytic: [Default + Send + Stage + Sync];
        audio::ReducedAudio: [Clone + Debug + PartialEq + Send + Sync];
        blocks::SinkOptions: [Clone + Debug + Default + FromStr + PartialEq + Send + Sync];
        blocks::SourceOptions: [Clone + Debug + Default + FromStr + PartialEq + Send + Sync];
        blocks::FramerOptions: [Clone + Debug + Default + FromStr + PartialEq + Send + Sync];
        blocks::ReceiverOptions: [Clone + Debug + Default + FromStr + PartialEq + Send + Sync];
        blocks::Monitor: [Clone + Debug + Send + Sync];
        blocks::PaceOptions: [Clone + Debug + Default + FromStr + PartialEq + Send + Sync];
        blocks::ChannelOptions: [Clone + Debug + Default + FromStr + PartialEq + Send + Sync];
        blocks::Echo: [Clone + Copy + Debug + PartialEq + Send + Sync];
        blocks::LevelOptions: [Clone + Debug + Default + FromStr + PartialEq + Send + Sync];
        blocks::RadioOptions: [Clone + Debug + Default + FromStr + PartialEq + Send + Sync];
        measure::CcdfPoint: [Clone + Copy + Debug + PartialEq + Send + Serialize + Sync];
        measure::EvmReadings: [Clone + Debug + PartialEq + Send + Serialize + Sync];
        measure::Meter: [Send + Stage + Sync];
        measure::SpectrumReadings: [Clone + Debug + PartialEq + Send + Serialize + Sync];
        ofdm::CodeRate: [Clone + Copy + Debug + Eq + PartialEq + Send + Sync];
        ofdm::Carriers: [Clone + Debug + Eq + PartialEq + Send + Sync];
        ofdm::LayoutOptions: [Clone + Debug + Default + PartialEq + Send + Sync];
        ofdm::Profile: [Clone + Copy + Debug + Eq + PartialEq + Send + Sync];
        plot::Chart: [Clone + Debug + Send + Sync];
        reduce::BlindMethod: [Clone + Copy + Debug + Default + Eq + PartialEq + Send + Sync];
        reduce::Over: [Clone + Copy + Debug + Default + Eq + PartialEq + Send + Sync];
        reduce::BlindReadings: [Clone + Debug + PartialEq + Send + Serialize + Sync];
        reduce::BlindReducer: [Send + Stage + Sync];
        reduce::EndToEnd: [Clone + Copy + Debug + PartialEq + Send + Serialize + Sync];
        reduce::DerandomizeOptions: [Clone + Debug + Default + FromStr + PartialEq + Send + Sync];
        reduce::Estimator: [Clone + Copy + Debug + Eq + PartialEq + Send + Sync];
        reduce::Effort: [Clone + Copy + Debug + Eq + PartialEq + Send + Sync];
        reduce::ExtendOptions: [Clone + Debug + Default + FromStr + PartialEq + Send + Sync];
        reduce::SymbolForm: [Clone + Copy + Debug + Default + Eq + PartialEq + Send + Sync];
        reduce::SymbolOptions: [Clone + Debug + Default + PartialEq + Send + Sync];
        reduce::SymbolReadings: [Clone + Debug + PartialEq + Send + Serialize + Sync];
        reduce::SymbolReducer: [Send + Stage];
        reduce::ToneMethod: [Clone + Copy + Debug + Default + Eq + PartialEq + Send + Sync];
        reduce::ToneOptions: [Clone + Debug + Default + FromStr + PartialEq + Send + Sync];
        rrc::RrcOptions: [Clone + Debug + Default + FromStr + PartialEq + Send + Sync];
        rrc::Upsampler: [Send + Stage + Sync];
        rrc::Decimator: [Send + Stage + Sync];
        simulate::BitErrors: [Debug + Send + Serialize + Sync];
        simulate::Results: [Debug + Send + Serialize + Sync];
        simulate::Row: [Debug + Send + Serialize + Sync];
        simulate::Simulation: [Clone + Debug + Send + Sync];
        standards::Mode: [Clone + Debug + Display + Eq + PartialEq + Send + Serialize + Sync];
        standards::StandardReadings: [Clone + Debug + Default + PartialEq + Send + Serialize + Sync];
        standards::Tones: [Clone + Copy + Debug + Eq + PartialEq + Send + Serialize + Sync];
        standards::StandardReducer: [Send + Stage];
        standards::Standard: [Clone + Copy + Debug + Default + Eq + PartialEq + Send + Sync];
        standards::StandardOptions: [Clone + Debug + Default + FromStr + PartialEq + Send + Sync];
        Error: [Clone + Debug + Display + Eq + PartialEq + Send + Sync + std::error::Error];
        Interrupt: [Clone + Debug + Default + Send + Sync];
        Measurement: [Clone + Debug + PartialEq + Send + Serialize + Sync];
        MeterOptions: [Clone + Debug + Default + FromStr + PartialEq + Send + Sync];
        Layout: [Clone + Debug + FromStr + Send + Sync];
        Method: [Clone + Debug + Display + FromStr + Send + Sync + for<'a> TryFrom<&'a
            ReduceOptions> + for<'a> TryFrom<&'a reduce::DerandomizeOptions> + for<'a> TryFrom<&'a
            reduce::ExtendOptions> + for<'a> TryFrom<&'a reduce::ToneOptions>];
        ReduceOptions: [Clone + Debug + Default + FromStr + PartialEq + Send + Sync + for<'a> TryFrom<&'a Method>];
        Reduced: [Clone + Debug + PartialEq + Send + Sync];
        Gating: [Clone + Copy + Debug + Default + Eq + PartialEq + Send + Sync];
        Ui: [Debug + Default + Send + Sync];
        UiServer: [Debug + Send + Sync];
    }
    functions! {
        amplifier::FittedAmplifier::load: fn(PathBuf) -> Result<amplifier::FittedAmplifier>;
        IqSink::with_options: fn(PathBuf, &SinkOptions) -> Result<IqSink>;
        IqSource::with_options: fn(PathBuf, &SourceOptions) -> Result<IqSource>;
        StageBlock::new: fn(audio::Analytic) -> StageBlock<f32, Complex32>;
        StageBlock::with_buffers: fn(rrc::Upsampler) -> StageBlock<Complex32, Complex32, In, Out>;
        Predistorter::with_buffers: fn(&str) -> Result<Predistorter<In, Out>>;
        StandardReducer::with_buffers: fn(&str) -> Result<StandardReducer<In, Out>>;
        plot::Chart::line: fn(&mut plot::Chart, &str, Vec<(f64, f64)>);
        plot::Chart::dashed_line: fn(&mut plot::Chart, &str, Vec<(f64, f64)>);
        Interrupt::watch: fn(&Interrupt, fn() -> u8) -> u8;
        measure::measure: fn(&[Complex32], &measure::MeterOptions) -> Result<measure::Measurement>;
        measure::measure_against: fn(&[Complex32], &[Complex32], &MeterOptions) -> Result<Measurement>;
        reduce::reduce: fn(&[Complex32], &reduce::ReduceOptions) -> Result<reduce::Reduced>;
        ofdm::Layout::for_method: fn(&str, &reduce::Method) -> Result<Layout>;
        Stage::process: fn(&mut audio::Analytic, &[f32], &mut Vec<Complex32>) -> Result<()>;
        Stage::flush: fn(&mut audio::Analytic, &mut Vec<Complex32>) -> Result<()>;
        Stage::latency: fn(&audio::Analytic) -> usize;
        Stage::output_index: fn(&audio::Analytic, u64) -> u64;
        Stage::preferred_multiple: fn(&audio::Analytic) -> usize;
        Stage::process_into: fn(&mut audio::Analytic, &[f32], &mut [Complex32]) -> Result<usize>;
        Stage::process_all: fn(&mut audio::Analytic, &[f32]) -> Result<Vec<Complex32>>;
    }
}
