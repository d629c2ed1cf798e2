//! The link margin that each method wins from an amplifier of fixed peak power.

use anyhow::{Context, Result};
use lowcrest::ofdm::CodeRate;
use lowcrest::simulate::Row;

use crate::book::{Book, rapp};

const BER: f64 = 1e-4;
/// The limit on all power outside the band, for the second column.
const OUT_OF_BAND_DB: f64 = -35.0;

/// Where a falling curve crosses `level`.
fn crossing(points: &[(f64, f64)], level: f64) -> Option<f64> {
    let pair = points
        .windows(2)
        .find(|pair| pair[0].1 > level && pair[1].1 <= level)?;
    Some(pair[0].0 + (pair[1].0 - pair[0].0) * (pair[0].1 - level) / (pair[0].1 - pair[1].1))
}

/// The saturation power that the link needs, over noise density and bit rate, in dB. Eb/N0 has paid for added
/// power and lost rate, and the back-off pays for what the amplifier does not give.
fn needed_db(row: &Row) -> Option<f64> {
    let curve: Vec<(f64, f64)> = row
        .ber
        .iter()
        .map(|point| {
            (
                point.ebn0_db,
                ((point.errors as f64).max(0.5) / point.bits as f64).log10(),
            )
        })
        .collect();
    Some(crossing(&curve, BER.log10())? + row.output_backoff_db?)
}

/// For each method, the need at the best back-off, and at the best that keeps the limit out of band.
fn needs(
    book: &Book,
    layout: &str,
    methods: &[&str],
    fec: Option<CodeRate>,
) -> Result<Vec<(String, [f64; 2])>> {
    // The whole framed link is slow to simulate, so with a code only what lies near the answer is tried.
    let (backoffs, ebn0_db, symbols): (&[f64], Vec<i32>, _) = match fec {
        None => (
            &[
                -6.0, -4.0, -2.0, 0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 10.0,
            ],
            (6..=18).collect(),
            10_000,
        ),
        Some(_) => (
            &[-4.0, -2.0, 0.0, 2.0, 4.0, 6.0, 8.0],
            vec![5, 6, 7, 8, 9, 10, 12, 14, 16],
            12_800,
        ),
    };
    let run = |backoff: f64| {
        let mut simulation = book.plan(layout, methods, symbols)?;
        simulation.amplifier = rapp(backoff);
        simulation.ebn0_db = ebn0_db.iter().copied().map(f64::from).collect();
        simulation.fec = fec;
        Ok(simulation.run(0.1)?)
    };
    let runs = backoffs
        .iter()
        .copied()
        .map(run)
        .collect::<Result<Vec<_>>>()?;
    let need = |i: usize| {
        let points: Vec<(f64, f64)> = runs
            .iter()
            .filter_map(|run| Some((needed_db(&run.methods[i])?, run.methods[i].out_of_band_db?)))
            .collect();
        let within = points
            .iter()
            .filter(|point| point.1 <= OUT_OF_BAND_DB)
            .map(|point| point.0)
            .chain(crossing(&points, OUT_OF_BAND_DB));
        let least = [
            points.iter().map(|point| point.0).reduce(f64::min),
            within.reduce(f64::min),
        ];
        Some((runs[0].methods[i].method.clone(), [least[0]?, least[1]?]))
    };
    (0..=methods.len())
        .map(|i| need(i).context("a method never reaches the error rate"))
        .collect()
}

pub fn table(book: &mut Book) -> Result<()> {
    let sixteen = [
        "extend",
        "extend:effort=best,candidates=4",
        "derandomize",
        "slm",
        "signs",
        "tr",
        "tr-optimal:iterations=100",
        "tr-adaptive",
        "tr-constant",
        "tr-clip",
        "tr-active-set",
        "ace",
        "peak-cancel",
        "clip-filter",
    ];
    let head = "Method | Points | Margin, limited by errors alone | With -35 dB out of band";
    let mut plain = rows(book, 16, &sixteen, None)?;
    plain.extend(rows(book, 2, &["nehari:carriers=12"], None)?);
    book.table("link.md", "margin", head, &plain)?;
    let coded = [
        "extend",
        "extend:effort=best,candidates=4",
        "slm",
        "tr",
        "peak-cancel",
    ];
    book.table(
        "link.md",
        "coded margin",
        head,
        &rows(book, 16, &coded, Some(CodeRate::Half))?,
    )
}

fn rows(book: &Book, qam: usize, methods: &[&str], fec: Option<CodeRate>) -> Result<Vec<String>> {
    let oversample = if fec.is_some() { 4 } else { 1 };
    let needs = needs(
        book,
        &format!("profile=link64,qam={qam},oversample={oversample}"),
        methods,
        fec,
    )?;
    let [alone, limited] = needs[0].1;
    println!("With {fec:?} and {qam} points, `none` needs {alone:.1} and {limited:.1} dB.");
    let row = |(method, need): &(String, [f64; 2])| {
        format!(
            "`{method}` | {qam} | {:+.1} | {:+.1}",
            alone - need[0],
            limited - need[1]
        )
    };
    Ok(needs[1..].iter().map(row).collect())
}
