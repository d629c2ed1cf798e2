//! Kou, Lu and Antoniou's Table III, and their comparison with sign selection.

use anyhow::Result;

use crate::book::{Book, ccdf, gain};

/// The setting, and the paper's gain and added power.
const TABLE_III: [(&str, f64, &str); 7] = [
    ("slm:candidates=16", 3.4, ""),
    ("derandomize:rotations=1,flips=0", 1.45, "0.41"),
    ("derandomize:rotations=4,flips=0", 2.85, ""),
    ("derandomize:rotations=1,flips=1", 3.8, "0.64"),
    ("derandomize:rotations=4,flips=1", 4.4, ""),
    ("derandomize:rotations=1,flips=1,candidates=4", 4.8, ""),
    ("derandomize:rotations=2,flips=1,candidates=4", 5.0, ""),
];

pub fn table_iii(book: &mut Book) -> Result<()> {
    let others = [
        ("derandomize:rotations=1,flips=2", "", ""),
        ("derandomize:estimator=chernoff,rotations=1,flips=0", "", ""),
        ("signs:points=32", "", "3"),
    ];
    let methods: Vec<&str> = TABLE_III
        .iter()
        .map(|row| row.0)
        .chain(others.iter().map(|row| row.0))
        .collect();
    let mut results = book.plan("fft=64", &methods, 200_000)?.run(1e-3)?;
    for (row, (method, published, _)) in results.methods[1..].iter().zip(TABLE_III) {
        book.expect(method, row.gain_db, published - 0.3, f64::MAX);
    }
    let published = TABLE_III
        .iter()
        .map(|row| (row.1.to_string(), row.2))
        .chain(others.iter().map(|row| (row.1.into(), row.2)));
    let rows = results.methods[1..]
        .iter()
        .zip(published)
        .map(|(row, paper)| {
            format!(
                "`{}` | {} | {} | {} | {:.2}",
                row.method,
                paper.0,
                gain(row),
                paper.1,
                row.added_power_db
            )
        });
    book.table(
        "papers.md",
        "kou",
        "Setting | Paper's gain | Ours | Paper's added power | Ours",
        &rows.collect::<Vec<_>>(),
    )?;
    results.methods.truncate(8);
    book.figure(
        "kou.png",
        &[ccdf(&results, "Kou's Table III: 64 carriers of 16-QAM")],
    )
}
