//! A simulation's results as tables, charts and CSV.

use super::page::Page;

use crate::simulate::{FEWEST, Results, Row};

fn gains(results: &Results) -> Vec<Vec<String>> {
    let mut head = vec![
        "method",
        "gain dB",
        "PAPR dB",
        "added dB",
        "rate lost",
        "µs/symbol",
    ];
    head.extend(
        results
            .amplifier
            .iter()
            .flat_map(|_| ["output back-off dB", "out of band dB", "shoulder dB"])
            .chain(["receiver"]),
    );
    let row = |row: &Row| {
        let mut cells = vec![
            row.method.clone(),
            format!("{:.2} ± {:.2}", row.gain_db, row.gain_high_db - row.gain_db),
            format!("{:.2}", row.papr_db),
            format!("{:.2}", row.added_power_db),
            format!("{:.1} %", row.rate_lost_percent),
            format!("{:.1}", row.microseconds_per_symbol),
        ];
        cells.extend(
            [row.output_backoff_db, row.out_of_band_db, row.shoulder_db]
                .into_iter()
                .flatten()
                .map(|db| format!("{db:.1}"))
                .chain([row.receiver.into()]),
        );
        cells
    };
    std::iter::once(head.into_iter().map(Into::into).collect())
        .chain(results.methods.iter().map(row))
        .collect()
}

fn bit_errors(results: &Results) -> Option<Vec<Vec<String>>> {
    let points = &results
        .methods
        .first()
        .filter(|row| !row.ber.is_empty())?
        .ber;
    let head = std::iter::once("BER at Eb/N0".into())
        .chain(points.iter().map(|point| format!("{} dB", point.ebn0_db)));
    let row = |row: &Row| {
        let rates = row
            .ber
            .iter()
            .map(|point| point.ber.map_or("-".into(), |ber| format!("{ber:.1e}")));
        std::iter::once(row.method.clone()).chain(rates).collect()
    };
    Some(
        std::iter::once(head.collect())
            .chain(results.methods.iter().map(row))
            .collect(),
    )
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
    text.extend(
        results
            .methods
            .iter()
            .take(1)
            .flat_map(|row| &row.ber)
            .map(|point| format!(",ber_at_{}_db", point.ebn0_db)),
    );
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
        let figures = figures.map(Some).into_iter().chain([
            row.output_backoff_db,
            row.out_of_band_db,
            row.shoulder_db,
        ]);
        text.extend(
            figures.map(|figure| figure.map_or(",".into(), |figure| format!(",{figure:.4}"))),
        );
        text.extend(
            row.ber
                .iter()
                .map(|point| point.ber.map_or(",".into(), |ber| format!(",{ber:.4e}"))),
        );
    }
    text + "\n"
}
