//! Sharif and Hassibi's two figures.

use anyhow::Result;

use crate::book::{Book, ccdf};

pub fn distributions(book: &mut Book) -> Result<()> {
    let mut rows = Vec::new();
    let mut charts = Vec::new();
    // The last figure is Theorem 1's E_max/E_av, or zero where the theorem does not apply.
    for (qam, methods, probability, strongest) in [
        (4, &["signs:oversample=2"][..], 1e-3, 1.0),
        (16, &["signs:oversample=2"], 1e-3, 1.8),
        (2, &["nehari:carriers=64", "nehari:carriers=32"], 1e-2, 0.0),
    ] {
        let results = book
            .plan(
                &format!("fft=128,qam={qam}"),
                methods,
                (100.0 / probability) as u64,
            )?
            .run(probability)?;
        let bound_db = 10.0 * (8.0 * strongest * 1024f64.ln()).log10();
        for row in &results.methods[1..] {
            book.expect(&row.method, row.papr_before_db - row.papr_db, 3.0, f64::MAX);
            let bound = if strongest > 0.0 {
                format!("{bound_db:.1}")
            } else {
                String::new()
            };
            let figures = format!(
                "{:.2} | {:.2} | {:.2} | {:.2}",
                row.papr_before_db, row.papr_db, row.gain_db, row.added_power_db
            );
            rows.push(format!(
                "`{}` | {qam} | {probability:e} | {figures} | {bound}",
                row.method
            ));
        }
        charts.push(ccdf(
            &results,
            &format!("Sharif: 128 carriers, {qam} points"),
        ));
    }
    book.table("papers.md", "sharif", "Setting | Points | Probability | PMEPR before | After | Fall of the peak itself | Added power | Theorem 1's bound", &rows)?;
    book.figure("sharif.png", &charts)
}
