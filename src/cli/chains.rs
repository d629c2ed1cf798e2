//! The flowgraphs for which `tx`, `rx`, `reduce` and `measure` are shorthand.

use std::path::Path;

use super::args::{Destination, Measure, Reduce, Rx, Stream, Tx, Waveform};
use crate::blocks::kind::Kind;
use crate::blocks::{compare, files, level, meter, modem, pace, payload, reducer, rrc};
use crate::error::{About, Result, usage};
use crate::flowgraph::Graph;
use crate::iq::Format;
use crate::ofdm::layout::Role;
use crate::reduce::{Family, Method};
use crate::settings::Settings;

const DEFAULT_LINK: Option<(&str, &str)> = Some(("profile", "link64"));

/// A graph under construction, and the block after which the next one goes.
struct Chain {
    graph: Graph,
    last: Option<usize>,
}

impl Chain {
    fn new(layout: Option<Settings>) -> Self {
        Self { graph: Graph::with_layout(layout), last: None }
    }

    fn add(&mut self, name: &str, kind: &'static Kind, settings: &[(&str, Option<&str>)]) -> Result<()> {
        self.last = Some(self.graph.add(self.last, name, kind, settings)?);
        Ok(())
    }

    /// Adds a side branch, and comes back.
    fn branch(&mut self, build: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let fork = self.last;
        build(self)?;
        self.last = fork;
        Ok(())
    }

    fn reducers(&mut self, methods: &[Method]) -> Result<()> {
        for method in methods {
            let i = self.graph.nodes.iter().filter(|node| node.kind.name == reducer::REDUCER.name).count();
            let name = if i == 0 { "reducer".into() } else { format!("reducer{}", i + 1) };
            self.add(&name, &reducer::REDUCER, &[("method", Some(&method.to_string()))])?;
        }
        Ok(())
    }

    fn samples_from(&mut self, path: &str, stream: &Stream) -> Result<()> {
        let settings = [
            ("path", Some(path)),
            ("format", stream.format.as_deref()),
            ("rate", stream.rate.as_deref()),
            ("repeat", flag(stream.repeat)),
        ];
        self.add("source", &files::IQ_SOURCE, &settings)?;
        self.pace(stream)
    }

    fn pace(&mut self, stream: &Stream) -> Result<()> {
        if stream.duration.is_none() {
            return Ok(());
        }
        self.add(
            "pace",
            &pace::PACE,
            &[("rate", stream.rate.as_deref()), ("duration", stream.duration.as_deref()), ("real-time", Some("false"))],
        )
    }

    fn samples_to(&mut self, destination: &Destination, format: Option<&str>, stream: &Stream) -> Result<()> {
        let path = destination.output.as_str();
        if stream.repeat
            && stream.duration.is_none()
            && path != "-"
            && Path::new(path).metadata().map_or(true, |found| found.is_file())
        {
            return Err(usage!("--repeat would fill the disk: give --duration too, or write to a pipe"));
        }
        self.add("sink", &files::IQ_SINK, &[("path", Some(path)), ("format", format), ("rate", stream.rate.as_deref())])
    }

    /// From carriers to samples at the output's rate and level.
    fn modulate(&mut self, suffix: &str, waveform: &Waveform) -> Result<()> {
        self.add(&format!("modulator{suffix}"), &modem::MODULATOR, &[])?;
        if waveform.rrc.is_some() {
            self.add(&format!("rrc{suffix}"), &rrc::UPSAMPLER, &filter(waveform)).about("--rrc")?;
        }
        self.add(&format!("level{suffix}"), &level::LEVEL, &[("backoff-db", Some(&waveform.backoff_db.to_string()))])
    }
}

fn flag(set: bool) -> Option<&'static str> {
    set.then_some("true")
}

fn filter(waveform: &Waveform) -> [(&str, Option<&str>); 2] {
    [("factor", waveform.rrc.as_deref()), ("roll-off", waveform.roll_off.as_deref())]
}

pub fn methods(texts: &[String], default: &str) -> Result<Vec<Method>> {
    let texts = texts.iter().map(String::as_str).chain(texts.is_empty().then_some(default));
    texts.map(|text| text.parse::<Method>().about("--method")).collect()
}

pub fn tx(args: &Tx) -> Result<Graph> {
    let (waveform, stream) = (&args.waveform, &args.stream);
    let mut chain = Chain::new(waveform.layout.settings(DEFAULT_LINK)?);
    chain.add("source", &files::BYTE_SOURCE, &[("path", Some(&args.payload)), ("repeat", flag(stream.repeat))])?;
    chain.add("scrambler", &payload::SCRAMBLER, &[])?;
    chain.add("mapper", &payload::MAPPER, &[])?;
    let (blind, by_symbol): (Vec<Method>, Vec<Method>) =
        methods(&waveform.method, "none")?.into_iter().partition(|method| method.family() == Family::Waveform);
    chain.branch(|unreduced| {
        if blind.is_empty() {
            unreduced.add("symbols-before", &meter::SYMBOL_METER, &[])?;
        }
        unreduced.modulate("-before", waveform)?;
        unreduced.add("before", &meter::METER, &[])
    })?;
    chain.reducers(&by_symbol)?;
    if blind.is_empty() {
        chain.add("symbols-after", &meter::SYMBOL_METER, &[])?;
    }
    chain.modulate("", waveform)?;
    chain.reducers(&blind)?;
    chain.pace(stream)?;
    chain.add("after", &meter::METER, &[])?;
    chain.samples_to(&args.destination, args.destination.out_format.as_deref().or(stream.format.as_deref()), stream)?;
    Ok(chain.graph)
}

pub fn rx(args: &Rx) -> Result<Graph> {
    let (waveform, methods) = (&args.waveform, methods(&args.waveform.method, "none")?);
    let mut layout = waveform.layout.settings(DEFAULT_LINK)?;
    if methods.iter().any(|method| method.family() == Family::Tones) {
        layout.iter_mut().try_for_each(crate::ofdm::layout::set_tones_aside)?;
    }
    let mut chain = Chain::new(layout);
    chain.samples_from(&args.input, &args.stream)?;
    chain.add("level", &level::LEVEL, &[("backoff-db", Some(&(-waveform.backoff_db).to_string()))])?;
    if waveform.rrc.is_some() {
        chain.add("rrc", &rrc::DECIMATOR, &filter(waveform)).about("--rrc")?;
    }
    chain.add("demodulator", &modem::DEMODULATOR, &[])?;
    let choice = methods.iter().find(|method| method.family() == Family::Choice).map(Method::to_string);
    chain.add("demapper", &payload::DEMAPPER, &[("method", choice.as_deref())])?;
    chain.add("descrambler", &payload::DESCRAMBLER, &[])?;
    chain.add("sink", &files::BYTE_SINK, &[("path", Some(&args.output))])?;
    Ok(chain.graph)
}

pub fn reduce(args: &Reduce) -> Result<Graph> {
    let mut chain = Chain::new(args.layout.settings(None)?);
    let has_tones =
        chain.graph.resolved_layout()?.is_some_and(|layout| layout.reserve_empty || layout.count(Role::Reserved) > 0);
    let mut methods = methods(&args.method, if has_tones && args.papr.is_none() { "tr" } else { "peak-cancel" })?;
    let mut blind = methods.iter_mut().rfind(|method| method.family() == Family::Waveform);
    let spectrum = flag(blind.is_some());
    for (option, key, value) in [
        ("--papr", "papr-db", &args.papr),
        ("--max-evm", "max-evm", &args.max_evm),
        ("--bandwidth", "bandwidth", &args.bandwidth),
    ] {
        match (value, &mut blind) {
            (None, _) => {}
            (Some(_), Some(method)) if method.settings.is_given(key) => {
                return Err(usage!("{option} and the method's `{key}` say the same thing; give one"));
            }
            (Some(value), Some(method)) => method.settings.set(key, value.trim_end_matches('%')).about(option)?,
            (Some(_), None) => {
                return Err(usage!(
                    "{option} belongs to peak-cancel and clip-filter; methods for symbols take `threshold-db`"
                ));
            }
        }
    }
    if args.method.is_empty() && args.papr.is_none() && chain.graph.layout.is_some() && !has_tones {
        return Err(usage!("with a layout, give --method, --reserved for tone reservation, or --papr"));
    }
    let metering = [("spectrum", spectrum), ("bandwidth", args.bandwidth.as_deref())];
    let (destination, stream) = (&args.destination, &args.stream);
    // What comes from a pipe in some format goes on to a pipe in the same.
    let format = destination
        .out_format
        .as_deref()
        .or(stream.format.as_deref().filter(|_| args.input == "-" && destination.output == "-"));
    chain.samples_from(&args.input, stream)?;
    if Format::for_output(destination.output.as_ref(), format)?.is_integer() {
        chain.add("level", &level::LEVEL, &[("backoff-db", Some("0")), ("fit", Some("true"))])?;
    }
    chain.add("before", &meter::METER, &metering)?;
    chain.reducers(&methods)?;
    chain.add("after", &meter::METER, &metering)?;
    chain.samples_to(destination, format, stream)?;
    Ok(chain.graph)
}

pub fn measure(args: &Measure) -> Result<Graph> {
    let mut chain = Chain::new(args.layout.settings(None)?);
    chain.samples_from(&args.input, &args.stream)?;
    chain.add("meter", &meter::METER, &[("spectrum", Some("true")), ("bandwidth", args.bandwidth.as_deref())])?;
    if let Some(reference) = &args.reference {
        // --format describes the reference too, unless its own name does.
        let format = args.stream.format.as_deref().filter(|_| Format::stated(reference.as_ref(), None) == Ok(None));
        chain.branch(|chain| {
            chain.add("reference", &compare::COMPARE, &[("path", Some(reference)), ("format", format)])
        })?;
    }
    if chain.graph.layout.is_some() {
        chain.add("demodulator", &modem::DEMODULATOR, &[("cut", Some("warn"))])?;
        chain.add("symbols", &meter::SYMBOL_METER, &[])?;
    }
    Ok(chain.graph)
}
