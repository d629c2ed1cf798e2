//! The methods that go past the papers, and what is left of a gain after the filters.

use anyhow::{Context, Result};
use futuresdr::blocks::{Head, NullSink, NullSource};
use futuresdr::prelude::{Complex32, Flowgraph, connect};
use lowcrest::blocks::{Mapper, Modulator, PaprMeter, Reducer, RrcUpsampler, Scrambler, runtime};
use lowcrest::{Layout, Method};

use crate::book::{Book, gain};

pub fn beyond(book: &mut Book) -> Result<()> {
    let mut rows = Vec::new();
    // The layout, its methods with the least gain that each must reach, and the probability.
    type Case = (&'static str, &'static [(&'static str, f64)], f64);
    let cases: [Case; 9] = [
        (
            "fft=64",
            &[
                ("extend", 4.2),
                ("extend:effort=best", 4.8),
                ("extend:effort=best,candidates=4", 5.2),
            ],
            1e-3,
        ),
        ("fft=64,qam=64", &[("extend", 3.0)], 1e-3),
        ("fft=64,qam=256", &[("extend", 3.0)], 1e-3),
        ("fft=1024", &[("extend", 4.0)], 1e-3),
        ("fft=1024,qam=256", &[("extend", 3.0)], 1e-3),
        (
            "fft=8192",
            &[("extend", 3.5), ("extend:effort=best", 4.3)],
            1e-2,
        ),
        ("fft=256,qam=4", &[("ace", 4.0)], 1e-3),
        (
            "fft=512,qam=64,reserved=25",
            &[
                ("tr-adaptive:threshold-db=6.22", 3.0),
                ("tr", 3.3),
                ("tr-optimal", 3.5),
            ],
            1e-2,
        ),
        (
            "fft=512,qam=64,reserved=102",
            &[
                ("tr-adaptive:threshold-db=4.96", 4.9),
                ("tr", 5.0),
                ("tr-optimal", 5.3),
            ],
            1e-2,
        ),
    ];
    for (layout, methods, probability) in cases {
        let symbols = if layout.starts_with("fft=64") {
            200.0
        } else {
            100.0
        } / probability;
        let results = book
            .plan(
                layout,
                &methods.iter().map(|method| method.0).collect::<Vec<_>>(),
                symbols as u64,
            )?
            .run(probability)?;
        for (row, (_, least)) in results.methods[1..].iter().zip(methods) {
            book.expect(
                &format!("{} on {layout}", row.method),
                row.gain_db,
                *least,
                f64::MAX,
            );
            if row.method.starts_with("extend") {
                book.expect("the power that extend adds", row.added_power_db, 0.0, 0.8);
            }
            rows.push(format!(
                "`{layout}` | `{}` | {probability:e} | {} | {:.2}",
                row.method,
                gain(row),
                row.added_power_db
            ));
        }
    }
    book.table(
        "papers.md",
        "beyond",
        "Layout | Method | Probability | Gain | Added power",
        &rows,
    )
}

/// The peak that one symbol in a thousand exceeds after the RRC.
fn filtered_peak_db(layout: &Layout, method: &Method, symbols: u64) -> Result<f64> {
    let zeros = NullSource::<u8>::new();
    let head = Head::<u8>::new(32 * symbols);
    let scrambler = Scrambler::new()?;
    let mapper = Mapper::new(layout, method)?;
    let reducer = Reducer::new(layout, method)?;
    let modulator = Modulator::new(layout)?;
    let rrc = RrcUpsampler::new("factor=4,roll-off=0.12")?;
    let sink = NullSink::<Complex32>::new();
    let meter = PaprMeter::new(&format!("symbol={}", 4 * layout.symbol_samples()))?;
    let monitor = meter.monitor();
    let mut fg = Flowgraph::new();
    connect!(fg, zeros > head > scrambler > mapper > reducer > modulator > rrc > meter > sink);
    runtime().run(fg)?;
    let ccdf = monitor
        .measurement()
        .and_then(|measured| measured.ccdf_per_symbol)
        .unwrap_or_default();
    Ok(ccdf.get(2).context("too few symbols")?.peak_dbfs)
}

pub fn whole_chain(book: &mut Book) -> Result<()> {
    let methods = [
        "none",
        "slm",
        "derandomize",
        "extend",
        "extend:effort=best",
        "extend:effort=best,candidates=4",
    ];
    let mut peaks = Vec::new();
    for (method, window) in methods.iter().flat_map(|method| [(method, 0), (method, 4)]) {
        peaks.push(filtered_peak_db(
            &format!("fft=64,cp=16,oversample=2,window={window}").parse()?,
            &method.parse()?,
            book.symbols(200_000),
        )?);
    }
    let row = |(method, own): (&&str, &[f64])| {
        format!(
            "`{method}` | {:.2} | {:.2}",
            peaks[0] - own[0],
            peaks[1] - own[1]
        )
    };
    book.table(
        "papers.md",
        "chain",
        "Method | Gain with no window | With `--window 4`",
        &methods
            .iter()
            .zip(peaks.chunks(2))
            .skip(1)
            .map(row)
            .collect::<Vec<_>>(),
    )
}
