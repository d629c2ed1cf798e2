//! `simulate` and `merge`.

use serde_json::Value;

use crate::support::*;

const RUN: &str = "simulate --fft 64 --reserved 6 --method extend --method tr --symbols 1111 --amplifier backoff-db=6 --ebn0 6:4:14";

fn untimed(mut results: Value) -> Value {
    results["methods"]
        .as_array_mut()
        .unwrap()
        .iter_mut()
        .for_each(|row| row["microseconds_per_symbol"] = Value::Null);
    results
}

#[test]
fn threads_and_shards_change_no_figure_and_the_seed_does() {
    let scratch = Scratch::new();
    let whole = untimed(scratch.json(&format!("{RUN} --threads 1")));
    assert_eq!(whole, untimed(scratch.json(&format!("{RUN} --threads 3"))));
    assert_ne!(
        whole["methods"],
        untimed(scratch.json(&format!("{RUN} --seed 2")))["methods"]
    );
    (1..=3)
        .for_each(|i| scratch.write(&i.to_string(), scratch.ok(&format!("{RUN} --shard {i}/3"))));
    assert_eq!(whole, untimed(scratch.json("merge 3 1 2")));
    scratch.refused("merge 1 3", 2, "shard 2/3 is missing");
    scratch.refused("merge 1 2 2 3", 2, "given twice");
    scratch.write("2", scratch.ok(&format!("{RUN} --shard 2/3 --seed 2")));
    scratch.refused("merge 1 2 3", 2, "not of one run");
}

#[test]
fn a_probability_that_the_symbols_cannot_support_is_not_quoted() {
    let scratch = Scratch::new();
    scratch.refused(
        "simulate --method slm --symbols 5000 --probability 1e-4",
        2,
        "--symbols 100000",
    );
    assert_eq!(
        scratch.json("simulate --method slm --symbols 5000")["probability"],
        0.01
    );
    assert_eq!(
        scratch.json("simulate --method none --symbols 200 --ebn0 30")["methods"][0]["ber"][0]["ber"],
        Value::Null
    );
}

#[test]
fn bit_errors_and_selective_mapping_follow_theory() {
    let results = Scratch::new()
        .json("simulate --fft 64 --qam 16 --method slm:candidates=2 --symbols 40000 --ebn0 10 --probability 0.01");
    // 3/8 erfc(2) for Gray-coded 16-QAM.
    assert!((number(&results["methods"][0]["ber"][0]["ber"]) / 1.754e-3 - 1.0).abs() < 0.03);
    // The lower of two independent peaks exceeds a level with the square of the chance that one does.
    let curve = results["methods"][0]["ccdf"].as_array().unwrap();
    let one_in_ten = number(&curve.iter().find(|point| number(&point[1]) < 0.1).unwrap()[0]);
    let slm = &results["methods"][1];
    assert!(
        (number(&slm["papr_db"]) - (one_in_ten - 0.05)).abs() < 0.12,
        "{one_in_ten}"
    );
    assert_eq!(slm["rate_lost_percent"], 100.0 / 256.0);
}

#[test]
fn csv_and_pictures_are_written() {
    let scratch = Scratch::new();
    let csv = scratch.ok(&format!("{RUN} --csv --plot plot.png --report page.html"));
    assert_eq!(
        csv.lines()
            .map(|line| line.split(',').count())
            .collect::<Vec<_>>(),
        [17; 4]
    );
    assert!(scratch.read("plot.png").starts_with(b"\x89PNG"));
    assert_eq!(
        String::from_utf8(scratch.read("page.html"))
            .unwrap()
            .matches("<svg")
            .count(),
        3
    );
    scratch.refused(&format!("{RUN} --plot plot.gif"), 2, ".png or .svg");
}
