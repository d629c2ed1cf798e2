//! Runs simulations, and puts their tables and figures into the docs.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use lowcrest::internal::plot::{Chart, renderer};
use lowcrest::internal::{Part, Plan, Results};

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

    pub fn plan(&self, layout: &str, methods: &[&str], symbols: u64) -> Plan {
        let methods = ["none"]
            .iter()
            .chain(methods)
            .map(|&method| method.into())
            .collect();
        Plan {
            layout: layout.into(),
            methods,
            symbols: self.symbols(symbols),
            seed: 1,
            ..Plan::default()
        }
    }

    pub fn run(&self, plan: &Plan, probability: f64) -> Result<Results> {
        Ok(Part::merge(
            vec![plan.run((1, 1), |_| {})?],
            Some(probability),
        )?)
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
        let (path, mark) = (self.docs.join(page), format!("<!-- {name} -->\n"));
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
        let picture = renderer(&path)?(charts)?;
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
pub fn gain(row: &lowcrest::internal::Row) -> String {
    format!("{:.2} ± {:.2}", row.gain_db, row.gain_high_db - row.gain_db)
}

/// The CCDF of a run, under this title.
pub fn ccdf(results: &Results, title: &str) -> Chart {
    Chart {
        title: title.into(),
        ..lowcrest::internal::simulation::charts(results).swap_remove(0)
    }
}
