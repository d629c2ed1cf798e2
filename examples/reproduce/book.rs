//! Runs simulations, and puts their tables and figures into the docs.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use lowcrest::amplifier::AmplifierOptions;
use lowcrest::plot::{Chart, png};
use lowcrest::simulate::{Results, Row, Simulation};

pub struct Book {
    quick: bool,
    docs: PathBuf,
    failures: Vec<String>,
}

impl Book {
    pub fn new(quick: bool) -> Self {
        Self {
            quick,
            docs: Path::new(env!("CARGO_MANIFEST_DIR")).join("docs"),
            failures: Vec::new(),
        }
    }

    pub fn symbols(&self, full: u64) -> u64 {
        if self.quick { full / 10 } else { full }
    }

    /// A simulation of no reduction, and then of each of `methods`.
    pub fn plan(&self, layout: &str, methods: &[&str], symbols: u64) -> Result<Simulation> {
        let methods = ["none"].iter().chain(methods).map(|method| method.parse());
        let mut simulation =
            Simulation::new(layout.parse()?, methods.collect::<lowcrest::Result<_>>()?);
        simulation.symbols = self.symbols(symbols);
        Ok(simulation)
    }

    /// Notes a failure unless `value` lies from `low` to `high`. A quick run may stray a quarter of a dB further.
    pub fn expect(&mut self, what: &str, value: f64, low: f64, high: f64) {
        let slack = if self.quick { 0.25 } else { 0.0 };
        if !(low - slack..=high + slack).contains(&value) {
            self.failures.push(format!(
                "{what}: {value:.2} is not from {low:.2} to {high:.2}"
            ));
        }
    }

    /// Replaces what stands between `<!-- name -->` and `<!-- end -->`. Cells are separated by ` | `.
    pub fn table(&self, page: &str, name: &str, head: &str, rows: &[String]) -> Result<()> {
        let body: String = rows.iter().map(|row| format!("| {row} |\n")).collect();
        let table = format!(
            "| {head} |\n|{}\n{body}",
            "---|".repeat(head.split(" | ").count())
        );
        println!("{table}");
        let path = self.docs.join(page);
        let mark = format!("<!-- {name} -->\n");
        let text = std::fs::read_to_string(&path)?;
        let (before, rest) = text
            .split_once(&mark)
            .with_context(|| format!("docs/{page} lacks {mark}"))?;
        let after = &rest[rest.find("<!-- end -->").context("a table has no end")?..];
        if !self.quick {
            std::fs::write(path, [before, &mark, &table, after].concat())?;
        }
        Ok(())
    }

    pub fn figure(&self, name: &str, charts: &[Chart]) -> Result<()> {
        let path = self.docs.join("figures").join(name);
        let picture = png(charts)?;
        if !self.quick {
            std::fs::write(path, picture)?;
        }
        Ok(())
    }

    pub fn close(self) -> Result<()> {
        ensure!(
            self.failures.is_empty(),
            "these did not reproduce:\n{}",
            self.failures.join("\n")
        );
        Ok(())
    }
}

/// A gain with its confidence interval.
pub fn gain(row: &Row) -> String {
    format!("{:.2} ± {:.2}", row.gain_db, row.gain_high_db - row.gain_db)
}

/// The CCDF of a run, under this title.
pub fn ccdf(results: &Results, title: &str) -> Chart {
    let mut chart = results.charts().swap_remove(0);
    chart.title = title.into();
    chart
}

/// Rapp's amplifier with p = 3, which saturates this far over the mean input power.
pub fn rapp(backoff_db: f64) -> Option<AmplifierOptions> {
    let mut options = AmplifierOptions::default();
    options.smoothness = 3.0;
    options.backoff_db = Some(backoff_db);
    Some(options)
}
