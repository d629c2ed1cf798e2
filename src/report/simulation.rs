//! A simulation's results as tables, charts and CSV.

use super::page::Page;

use crate::simulate::{FEWEST, Results, Row};

/// The figures that a row has only after an amplifier.
fn amplified(row: &Row) -> [Option<f64>; 3] {
    [row.output_backoff_db, row.out_of_band_db, row.shoulder_db]
}

fn gains(results: &Results) -> Vec<Vec<String>> {
    let mut head = vec![
        "method",
        "gain dB",
        "PAPR dB",
        "added dB",
        "rate lost",
        "µs/symbol",
    ];
    if results.amplifier.is_some() {
        head.extend(["output back-off dB", "out of band dB", "shoulder dB"]);
    }
    head.push("receiver");
    let row = |row: &Row| {
        let mut cells = vec![
            row.method.clone(),
            format!("{:.2} ± {:.2}", row.gain_db, row.gain_high_db - row.gain_db),
            format!("{:.2}", row.papr_db),
            format!("{:.2}", row.added_power_db),
            format!("{:.1} %", row.rate_lost_percent),
            format!("{:.1}", row.microseconds_per_symbol),
        ];
        cells.extend(amplified(row).iter().flatten().map(|db| format!("{db:.1}")));
        cells.push(row.receiver.into());
        cells
    };
    std::iter::once(head.into_iter().map(Into::into).collect())
        .chain(results.methods.iter().map(row))
        .collect()
}

fn bit_errors(results: &Results) -> Option<Vec<Vec<String>>> {
    let first = results.methods.first().filter(|row| !row.ber.is_empty())?;
    let mut head = vec!["BER at Eb/N0".into()];
    for point in &first.ber {
        head.push(format!("{} dB", point.ebn0_db));
    }
    let mut rows = vec![head];
    for row in &results.methods {
        let mut cells = vec![row.method.clone()];
        for point in &row.ber {
            cells.push(point.ber.map_or("-".into(), |ber| format!("{ber:.1e}")));
        }
        rows.push(cells);
    }
    Some(rows)
}

pub fn page(results: &Results) -> Page {
    let Results {
        layout,
        symbols,
        seed,
        probability,
        ..
    } = results;
    let mut remarks = vec![format!(
        "Gain (95% interval) and PAPR are at {probability:e} per symbol, from {symbols} symbols of {layout} with seed {seed}."
    )];
    if results
        .methods
        .iter()
        .flat_map(|row| &row.ber)
        .any(|point| point.ber.is_none())
    {
        remarks.push(format!(
            "A dash stands for fewer than {FEWEST} bit errors, too few to give a rate."
        ));
    }
    let tables = std::iter::once(gains(results))
        .chain(bit_errors(results))
        .collect();
    Page {
        title: format!("Methods compared on {layout}"),
        tables,
        remarks,
        notices: Vec::new(),
        charts: results.charts(),
    }
}

/// One line for each method, with a column for each Eb/N0.
pub fn csv(results: &Results) -> String {
    let mut text = "method,receiver,symbols,probability,gain_db,gain_low_db,gain_high_db,added_power_db,papr_db,rate_lost_percent,microseconds_per_symbol,output_backoff_db,out_of_band_db,shoulder_db".to_owned();
    for point in results.methods.iter().take(1).flat_map(|row| &row.ber) {
        text += &format!(",ber_at_{}_db", point.ebn0_db);
    }
    for row in &results.methods {
        text += &format!(
            "\n\"{}\",{},{},{}",
            row.method, row.receiver, results.symbols, results.probability
        );
        let figures = [
            row.gain_db,
            row.gain_low_db,
            row.gain_high_db,
            row.added_power_db,
            row.papr_db,
            row.rate_lost_percent,
            row.microseconds_per_symbol,
        ];
        for figure in figures.map(Some).into_iter().chain(amplified(row)) {
            text += &figure.map_or(",".into(), |figure| format!(",{figure:.4}"));
        }
        for point in &row.ber {
            text += &point.ber.map_or(",".into(), |ber| format!(",{ber:.4e}"));
        }
    }
    text + "\n"
}
