//! `fit`.

use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;

use super::terminal::{eprint, print};
use crate::amplifier::fit::Fit;
use crate::dsp::C32;
use crate::error::Result;
use crate::iq::{Choice, Reader};
use crate::report::table;

/// The most samples that a fit uses.
const MOST: usize = 1 << 18;

#[derive(Args)]
pub struct FitArgs {
    /// What went into the amplifier
    input: PathBuf,
    /// What came out, at the same rate; the first 262144 samples of each are used
    output: PathBuf,
    /// The format of both, if their extensions do not tell
    #[arg(long, value_name = "F")]
    format: Option<String>,
    /// Print one JSON object in place of the table
    #[arg(long)]
    json: bool,
}

fn start_of(path: &Path, format: Option<&str>) -> Result<Vec<C32>> {
    let mut reader = Reader::open(
        path,
        &Choice {
            format: format.map(Into::into),
            ..Choice::default()
        },
    )?;
    let mut samples = Vec::new();
    let mut chunk = vec![C32::ZERO];
    while samples.len() < MOST && !chunk.is_empty() {
        reader.read(&mut chunk)?;
        samples.extend(chunk.iter().take(MOST - samples.len()));
    }
    reader
        .warnings
        .iter()
        .for_each(|warning| eprint(&format!("warning: {warning}\n")));
    Ok(samples)
}

pub fn fit(args: &FitArgs) -> Result<()> {
    let format = args.format.as_deref();
    let fits = crate::amplifier::fit::fit(
        &start_of(&args.input, format)?,
        &start_of(&args.output, format)?,
    )?;
    if args.json {
        let mut report = json!(fits);
        report["amplifier"] = json!(fits.models[0].amplifier);
        report["held_out_nmse_db"] = json!(fits.models[0].held_out_nmse_db);
        return print(&format!("{report:#}\n"));
    }
    let row = |fit: &Fit| {
        std::iter::once(fit.amplifier.clone())
            .chain(
                [fit.gain_db, fit.fitted_nmse_db, fit.held_out_nmse_db]
                    .map(|db| format!("{db:.2} dB")),
            )
            .collect()
    };
    let head = ["model", "gain", "NMSE, fitted", "NMSE, held out"]
        .map(String::from)
        .into();
    print(&format!(
        "{}Fitted to {} samples and tested on the {} after them, at a delay of {:.2} samples. The models have no memory.\nUse the best with: --amplifier {}\n(for `simulate`, give backoff-db in place of saturation-dbfs)\n",
        table::text(
            &std::iter::once(head)
                .chain(fits.models.iter().map(row))
                .collect::<Vec<_>>()
        ),
        fits.fitted_samples,
        fits.held_out_samples,
        fits.delay_samples,
        fits.models[0].amplifier,
    ))
}
