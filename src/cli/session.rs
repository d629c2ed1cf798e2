//! Runs a graph for a person or a script, and then gives the report, and last of all the files.

use serde_json::{Value, json};

use super::args::Session;
use super::{print, tell, watch};
use crate::blocks::kind::method_of;
use crate::dsp::amplifier::{self, Model};
use crate::error::{About, Result, failed};
use crate::flowgraph::{Graph, Outcome};
use crate::iq::is_pipe;
use crate::iq::output::Output;
use crate::measure::benefit::Question;
use crate::reduce::Family;
use crate::report::charts::charts;
use crate::report::page::Page;
use crate::report::{summary, verdict};
use crate::settings::Settings;

fn supervise(graph: Graph, session: &Session) -> Result<Outcome> {
    graph.check_paths(&session.report.files())?;
    session.report.check()?;
    let plots = question(session, &graph)?.is_some() || !session.report.files().is_empty();
    watch::supervise(graph, session, plots)
}

/// What the options ask about an amplifier, if anything, and its settings in words.
fn question(session: &Session, graph: &Graph) -> Result<Option<(Question, String)>> {
    if session.amplifier.is_none()
        && session.aclr_limit.or(session.evm_limit).is_none()
        && session.report.report.is_none()
    {
        return Ok(None);
    }
    let text = session
        .amplifier
        .as_deref()
        .unwrap_or("model=rapp,smoothness=3");
    let settings = Settings::parse(amplifier::PARAMS, text).about("--amplifier")?;
    let mut methods = graph
        .nodes
        .iter()
        .filter_map(|node| method_of(&node.settings).ok()?);
    let question = Question {
        amplifier: Model::new(&settings, Some(1.0)).about("--amplifier")?,
        aclr_limit_db: session.aclr_limit,
        evm_limit_percent: session.evm_limit.unwrap_or(8.0),
        distortionless: methods.all(|method| method.family() != Family::Waveform),
    };
    Ok(Some((question, settings.to_string())))
}

fn conclude(outcome: &Outcome, mut summary: Value, session: &Session) -> Result<()> {
    let mut warnings: Vec<String> = summary::list(&summary["warnings"])
        .iter()
        .filter_map(Value::as_str)
        .map(Into::into)
        .collect();
    if let Some((question, amplifier)) = question(session, &outcome.graph)? {
        match verdict::measure(outcome, &question, &amplifier) {
            Some(benefit) => summary["benefit"] = benefit,
            None if session.amplifier.is_some() => warnings.push(
                "--amplifier has nothing to judge: it needs a signal before and after reduction"
                    .into(),
            ),
            None => {}
        }
    }
    warnings.extend(watch::lag(&outcome.graph, &outcome.monitors));
    summary["warnings"] = json!(warnings);
    let input = outcome
        .graph
        .nodes
        .iter()
        .filter(|node| node.is_source())
        .find_map(|node| node.path()?.file_name());
    let page = Page {
        title: format!(
            "Peaks of {}",
            input.map_or("the stream".into(), |name| name.to_string_lossy())
        ),
        tables: vec![summary::rows(&summary)],
        remarks: summary::remarks(&summary),
        warnings,
        charts: if session.report.files().is_empty() {
            Vec::new()
        } else {
            charts(outcome)
        },
    };
    let pictures = session.report.stage(&page)?;
    if summary::is_kept(&summary) {
        outcome.commit()?;
    }
    pictures.into_iter().try_for_each(Output::commit)?;
    let text = if session.report.json {
        format!("{summary:#}\n")
    } else {
        page.text()
    };
    let piped = outcome.graph.outputs_to().any(is_pipe);
    if !(session.report.json && piped) {
        page.warnings
            .iter()
            .for_each(|warning| tell(&format!("warning: {warning}\n")));
    }
    if piped {
        tell(&text);
    } else {
        print(&text)?;
    }
    let failure =
        summary::blocks(&summary, "frame-receiver").find_map(|(_, link)| link["failure"].as_str());
    failure.map_or(Ok(()), |failure| Err(failed!("{failure}")))
}

pub fn run(graph: Graph, session: &Session) -> Result<()> {
    let outcome = supervise(graph, session)?;
    conclude(&outcome, summary::collect(&outcome), session)
}

/// As [`run`], with the one meter's readings at the top of the report.
pub fn measure(graph: Graph, session: &Session) -> Result<()> {
    let outcome = supervise(graph, session)?;
    let mut summary = outcome
        .monitor("meter")
        .map_or(json!({}), |meter| meter.readings());
    if let Some(symbols) = outcome.monitor("symbols") {
        summary["ccdf_per_symbol_alone"] = symbols.readings()["ccdf_per_symbol"].take();
    }
    summary::collect(&outcome)
        .as_object()
        .into_iter()
        .flatten()
        .for_each(|(key, value)| summary[key] = value.clone());
    conclude(&outcome, summary, session)
}
