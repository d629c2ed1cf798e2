//! The flowgraphs for which `tx`, `rx`, `reduce` and `measure` are shorthand.

use super::blind_options;
use super::chain::{Chain, FITTING_LEVEL, filter, flag};
use super::command::{Measure, Reduce, Rx, Tx};
use super::option_groups::{Waveform, methods};
use crate::blocks::files::{PATH, REPEAT};
use crate::blocks::frames::PARTIAL;
use crate::blocks::host::configure::METHOD;
use crate::blocks::modem::CUT;
use crate::blocks::reducer::BYPASS;
use crate::blocks::*;
use crate::error::{About, Result, usage};
use crate::flowgraph::Graph;
use crate::iq::{Format, format_for_output};
use crate::level::{BACKOFF, FIT};
use crate::measure::meter::{SPECTRUM, STRIDE};
use crate::metadata::Info;
use crate::ofdm::fec::FEC;
use crate::ofdm::layout;
use crate::ofdm::layout::options::{FRAMED, PROFILE};
use crate::reduce::{Family, Method};
use crate::report::summary::{AFTER, BEFORE, METER, SYMBOLS, SYMBOLS_AFTER, SYMBOLS_BEFORE};
use crate::settings::Settings;
use crate::signal::occupancy::BANDWIDTH;
use crate::standards::STANDARD_PAPR;

/// The layout of `tx` and `rx`.
fn link(waveform: &Waveform) -> Result<Option<Settings>> {
    let mut layout = waveform.layout.settings(Some((PROFILE.param, "link64")))?;
    layout
        .iter_mut()
        .filter(|_| waveform.framed)
        .try_for_each(|layout| layout.put(&FRAMED, &true))?;
    Ok(layout)
}

pub fn tx(args: &Tx) -> Result<Graph> {
    let (waveform, stream) = (&args.waveform, &args.stream);
    let mut chain = Chain::new(link(waveform)?);
    chain.add(
        "source",
        ByteSource::KIND,
        &[
            (PATH.param, Some(&args.payload)),
            (REPEAT.param, flag(stream.repeat)),
        ],
    )?;
    if waveform.framed {
        chain
            .add(
                "framer",
                Framer::KIND,
                &[(FEC.param, waveform.fec.as_deref())],
            )
            .about("--fec")?;
    } else {
        chain.add("scrambler", Scrambler::KIND, &[])?;
        chain.add("mapper", Mapper::KIND, &[])?;
    }
    let (blind, by_symbol): (Vec<Method>, Vec<Method>) = methods(&waveform.method, "none")?
        .into_iter()
        .partition(|method| method.family() == Family::Waveform);
    // The figures for each symbol alone cost more than most methods, which a live stream cannot spare.
    let alone = blind.is_empty()
        && stream.radio.device.is_none()
        && args.session.ui.is_none()
        && stream.duration.is_none();
    chain.branch(|unreduced| {
        if alone {
            unreduced.add(SYMBOLS_BEFORE, SymbolMeter::KIND, &[])?;
        }
        unreduced.modulate("-before", waveform)?;
        unreduced.add(BEFORE, PaprMeter::KIND, &[])
    })?;
    chain.reducers(&by_symbol)?;
    if alone {
        chain.add(SYMBOLS_AFTER, SymbolMeter::KIND, &[])?;
    }
    chain.modulate("", waveform)?;
    chain.reducers(&blind)?;
    chain.pace(stream, &args.session)?;
    chain.add(AFTER, PaprMeter::KIND, &[])?;
    chain.place_peak(args.peak_dbfs.as_deref())?;
    chain.predistort(args.predistort.as_deref(), None)?;
    chain.samples_to(
        &args.destination,
        args.destination
            .out_format
            .as_deref()
            .or(stream.format.as_deref()),
        stream,
    )?;
    Ok(chain.graph)
}

pub fn rx(args: &Rx) -> Result<Graph> {
    let waveform = &args.waveform;
    let methods = methods(&args.waveform.method, "none")?;
    let mut layout = link(waveform)?;
    if !waveform.framed
        && methods
            .iter()
            .any(|method| method.family() == Family::Tones)
    {
        layout.iter_mut().try_for_each(layout::set_tones_aside)?;
    }
    let mut chain = Chain::new(layout);
    chain.samples_from(
        args.input.as_deref(),
        &args.part,
        &args.stream,
        &args.session,
    )?;
    if args.session.ui.is_some() || !args.session.report.files().is_empty() {
        chain.add("received", PaprMeter::KIND, &[])?;
    }
    if waveform.rrc.is_some() {
        chain
            .add("rrc", RrcDecimator::KIND, &filter(waveform))
            .about("--rrc")?;
    }
    if waveform.framed {
        chain.add(
            "receiver",
            FrameReceiver::KIND,
            &[(PARTIAL.param, flag(args.partial))],
        )?;
    } else if args.input.is_none() {
        return Err(usage!(
            "only frames can be found in what a radio hears: give --framed, here and to `tx`"
        ));
    } else {
        chain.add(
            "level",
            Level::KIND,
            &[(BACKOFF.param, Some(&(-waveform.backoff_db).to_string()))],
        )?;
        chain.add("demodulator", Demodulator::KIND, &[])?;
        let choice = methods
            .iter()
            .find(|method| method.family() == Family::Choice)
            .map(Method::to_string);
        chain.add(
            "demapper",
            Demapper::KIND,
            &[(METHOD.param, choice.as_deref())],
        )?;
        chain.add("descrambler", Descrambler::KIND, &[])?;
    }
    chain.add("sink", ByteSink::KIND, &[(PATH.param, Some(&args.output))])?;
    args.stream.refuse_endless_file(&chain.graph)?;
    Ok(chain.graph)
}

pub fn reduce(args: &Reduce) -> Result<Graph> {
    let mut chain = Chain::new(args.layout.settings(None)?);
    let has_tones = chain
        .graph
        .resolved_layout()?
        .is_some_and(|layout| layout.reserve_empty || layout.count(layout::Role::Reserved) > 0);
    let mut methods = methods(&args.method, if has_tones { "tr" } else { "peak-cancel" })?;
    if args.standard.is_some() {
        methods.clear();
    } else {
        blind_options::apply(args, &mut methods)?;
    }
    let distorts = args.papr.is_some()
        || methods
            .iter()
            .any(|method| method.family() == Family::Waveform);
    let spectrum = flag(distorts || args.bandwidth.is_some());
    let has_target = args.papr.is_some() || args.ceiling_dbfs.is_some();
    if args.method.is_empty() && !has_target && chain.graph.layout.is_some() && !has_tones {
        return Err(usage!(
            "with a layout, give --method, --reserved for tone reservation, or --papr"
        ));
    }
    let metering = [
        (SPECTRUM.param, spectrum),
        (STRIDE.param, spectrum.and(Some("16"))),
        (BANDWIDTH.param, args.bandwidth.as_deref()),
    ];
    let destination = &args.destination;
    let stream = &args.stream;
    // What comes from a pipe in some format goes on to a pipe in the same.
    let format = destination.out_format.as_deref().or(stream
        .format
        .as_deref()
        .filter(|_| args.input == "-" && destination.output.as_deref() == Some("-")));
    chain.samples_from(Some(&args.input), &args.part, stream, &args.session)?;
    chain.describe(&args.signal)?;
    let written = destination
        .output
        .as_ref()
        .map(|path| format_for_output(path.as_ref(), format, &Info::default()))
        .transpose()?;
    let can_saturate = stream.radio.device.is_some() || written.is_some_and(Format::is_integer);
    let level_is_set = args.peak_dbfs.is_some()
        || args.predistort.is_some()
        || methods.iter().any(blind_options::has_ceiling);
    if can_saturate && !level_is_set {
        chain.add(
            FITTING_LEVEL,
            Level::KIND,
            &[(BACKOFF.param, Some("0")), (FIT.param, Some("true"))],
        )?;
    }
    chain.add(BEFORE, PaprMeter::KIND, &metering)?;
    chain.reducers(&methods)?;
    chain.follow(
        args.standard.as_deref(),
        (STANDARD_PAPR.param, args.papr.as_deref()),
    )?;
    chain.add(AFTER, PaprMeter::KIND, &metering)?;
    chain.place_peak(args.peak_dbfs.as_deref())?;
    chain.predistort(args.predistort.as_deref(), args.upsample)?;
    chain.samples_to(destination, format, stream)?;
    chain.raise_output_rate(args.upsample.unwrap_or(1))?;
    Ok(chain.graph)
}

pub fn measure(args: &Measure) -> Result<Graph> {
    let mut chain = Chain::new(args.layout.settings(None)?);
    chain.samples_from(
        args.input.as_deref(),
        &args.part,
        &args.stream,
        &args.session,
    )?;
    chain.add(
        METER,
        PaprMeter::KIND,
        &[
            (SPECTRUM.param, Some("true")),
            (BANDWIDTH.param, args.bandwidth.as_deref()),
        ],
    )?;
    chain.describe(&args.signal)?;
    chain.follow(args.standard.as_deref(), (BYPASS.param, Some("true")))?;
    if let Some(reference) = &args.reference {
        chain.branch(|chain| chain.compare(reference, args))?;
    }
    if chain.graph.layout.is_some() {
        chain.add(
            "demodulator",
            Demodulator::KIND,
            &[(CUT.param, Some("warn"))],
        )?;
        chain.add(SYMBOLS, SymbolMeter::KIND, &[])?;
    }
    Ok(chain.graph)
}
