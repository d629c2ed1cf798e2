//! Every public item of the first release, with its type. Later releases must compile this file as it stands.

use std::path::PathBuf;

use futuresdr::prelude::Complex32;
use futuresdr::runtime::Runtime;
use futuresdr::runtime::mocker::{Reader, Writer};
use futuresdr::runtime::scheduler::SmolScheduler;
use lowcrest::blocks::*;
use lowcrest::{Error, Layout, Method, Result, Ui, UiServer, theory};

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
