//! Wang and Tellambura's gains, Table II, scaling factor, bit error rates and out-of-band radiation.

use anyhow::Result;
use std::hash::{DefaultHasher, Hash, Hasher};

use lowcrest::plot::Chart;
use lowcrest::reduce::{SymbolOptions, SymbolReducer};
use lowcrest::simulate::{Row, Simulation};
use lowcrest::theory::mean_scaling_factor;
use lowcrest::{Complex32, Stage};

use crate::book::{Book, ccdf, gain, rapp};

/// Carriers drawn at random, as the paper has its tones. Each layout takes the first few.
const TONES: [i32; 102] = [
    -63, -94, -254, -84, -251, -93, -85, 134, 40, -193, -243, -226, -248, 75, 248, 176, -189, -183,
    -12, 188, -190, -30, 211, 204, -89, -121, 161, 242, -197, 186, -112, 80, -211, -48, 221, 78,
    -224, 212, -120, 165, -170, -53, -149, -119, 29, 87, 240, -156, 227, -161, -122, -11, -96, 94,
    -21, 166, -137, 143, 96, 99, -28, -2, -174, -128, 98, -230, 201, 4, 209, -178, -7, 130, -179,
    18, 126, -8, -45, 218, 69, -233, -213, -173, -65, -221, 249, -13, 245, -202, 84, 163, -60, 21,
    -38, 195, 106, 210, 97, 135, 160, 147, -99, -31,
];

fn layout(tones: usize) -> String {
    let list: Vec<String> = TONES[..tones].iter().map(i32::to_string).collect();
    format!("fft=512,qam=64,reserved={}", list.join(","))
}

/// Tones, threshold, K, and the paper's gain and added power for each row.
type Case = (usize, f64, u32, [(f64, f64); 6]);

const CASES: [Case; 2] = [
    (
        25,
        6.22,
        50,
        [
            (2.5, 0.14),
            (2.8, 0.11),
            (3.7, 0.23),
            (4.1, 0.44),
            (1.7, 0.02),
            (3.7, 0.11),
        ],
    ),
    (
        102,
        4.96,
        20,
        [
            (4.0, 0.13),
            (4.0, 0.13),
            (5.3, 0.23),
            (6.2, 0.39),
            (1.6, 0.005),
            (3.5, 0.03),
        ],
    ),
];

pub fn gains(book: &mut Book) -> Result<()> {
    let mut rows = Vec::new();
    let mut charts = Vec::new();
    for (tones, threshold, k, published) in CASES {
        let settings = [
            ("tr-constant", k),
            ("tr-adaptive", 1),
            ("tr-adaptive", 3),
            ("tr-adaptive", 16),
            ("tr-active-set", 2),
            ("tr-active-set", 9),
            ("tr", 8),
        ];
        let methods = settings.map(|(name, iterations)| {
            format!("{name}:threshold-db={threshold},iterations={iterations}")
        });
        let results = book
            .plan(
                &layout(tones),
                &methods.each_ref().map(String::as_str),
                1_000_000,
            )?
            .run(1e-4)?;
        for (i, (row, (name, iterations))) in results.methods[1..].iter().zip(settings).enumerate()
        {
            let paper = published
                .get(i)
                .map_or([String::new(), String::new()], |paper| {
                    [paper.0.to_string(), paper.1.to_string()]
                });
            rows.push(format!(
                "{tones} | `{name}` | {iterations} | {} | {} | {} | {:.3}",
                paper[0],
                gain(row),
                paper[1],
                row.added_power_db
            ));
            match name {
                "tr" => book.expect(
                    &row.method,
                    row.gain_db,
                    results.methods[4].gain_db,
                    f64::MAX,
                ),
                "tr-active-set" => {}
                // The paper has no figure here, only that it is about that of the next row.
                "tr-constant" if tones == 102 => book.expect(&row.method, row.gain_db, 3.5, 4.5),
                _ => book.expect(
                    &row.method,
                    row.gain_db,
                    published[i].0 - 0.25,
                    published[i].0 + 0.25,
                ),
            }
        }
        charts.push(ccdf(
            &results,
            &format!("Wang: 512 carriers of 64-QAM, {tones} reserved"),
        ));
    }
    book.table(
        "papers.md",
        "wang",
        "Tones | Method | `iterations` | Paper's gain | Ours | Paper's added power | Ours",
        &rows,
    )?;
    book.figure("wang.png", &charts)
}

/// Symbol number `index` of random 64-QAM at unit power, with the first `tones` of [`TONES`] empty.
fn symbol(index: u64, tones: usize) -> Vec<Complex32> {
    let point = |carrier: i32| {
        let mut hasher = DefaultHasher::new();
        (index, carrier).hash(&mut hasher);
        let level = |shift: u32| (hasher.finish() >> shift & 7) as f32 * 2.0 - 7.0;
        Complex32::new(level(0), level(3)) / 42f32.sqrt()
    };
    let mut carriers: Vec<Complex32> = (0..512).map(point).collect();
    for tone in &TONES[..tones] {
        carriers[(tone + 256) as usize] = Complex32::ZERO;
    }
    carriers
}

/// The mean least-squares factor between what 1 and what 20 passes of clipping and filtering put on the tones.
fn simulated_factor(tones: usize, threshold: f64, symbols: u64) -> Result<f64> {
    let reducer = |iterations| {
        let method = format!("tr-clip:threshold-db={threshold},iterations={iterations}");
        SymbolReducer::new(
            &layout(tones).parse()?,
            &method.parse()?,
            &SymbolOptions::default(),
        )
    };
    let mut once = reducer(1)?;
    let mut often = reducer(20)?;
    let mut factors = Vec::new();
    for index in 0..symbols {
        let plain = symbol(index, tones);
        let change = |reducer: &mut SymbolReducer| -> Result<Vec<Complex32>> {
            let mut reduced = Vec::new();
            reducer.process(&plain, &mut reduced)?;
            Ok(reduced
                .iter()
                .zip(&plain)
                .map(|(after, before)| after - before)
                .collect())
        };
        let first = change(&mut once)?;
        let last = change(&mut often)?;
        let dot = |other: &[Complex32]| {
            f64::from(
                first
                    .iter()
                    .zip(other)
                    .map(|(a, b)| (a * b.conj()).re)
                    .sum::<f32>(),
            )
        };
        factors.extend((dot(&first) > 0.0).then(|| dot(&last) / dot(&first)));
    }
    Ok(factors.iter().sum::<f64>() / factors.len() as f64)
}

pub fn scaling_factor(book: &mut Book) -> Result<()> {
    let mut rows = Vec::new();
    let mut chart = Chart::new(
        "Wang's mean scaling factor for 20 passes",
        "Threshold (dB)",
        "Factor",
        false,
    );
    for tones in [25, 51, 102] {
        let thresholds = [4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0];
        let theory =
            thresholds.map(|threshold| mean_scaling_factor(threshold, tones as f64 / 512.0, 20));
        let simulated = thresholds
            .iter()
            .map(|&threshold| simulated_factor(tones, threshold, book.symbols(20_000)))
            .collect::<Result<Vec<_>>>()?;
        for i in [4, 5] {
            book.expect(
                "the scaling factor's error in percent",
                100.0 * (theory[i] / simulated[i] - 1.0),
                -10.0,
                10.0,
            );
        }
        rows.push(format!(
            "{tones} | {}",
            [0, 2, 5]
                .map(|i| format!("{:.1}, {:.1}", theory[i], simulated[i]))
                .join(" | ")
        ));
        chart.dashed_line(
            &format!("{tones} tones, equation (39)"),
            thresholds.into_iter().zip(theory),
        );
        chart.line(
            &format!("{tones} tones, simulated"),
            thresholds.into_iter().zip(simulated),
        );
    }
    book.table(
        "papers.md",
        "scaling",
        "Tones | Theory, simulation at 4 dB | At 6 dB | At 9 dB",
        &rows,
    )?;
    book.figure("wang-scaling.png", &[chart])
}

pub fn amplified(book: &mut Book) -> Result<()> {
    let methods = [
        "tr-active-set:threshold-db=4.96,iterations=9",
        "tr-adaptive:threshold-db=4.96,iterations=16",
        "tr:threshold-db=4.96",
    ];
    let ebn0_db: Vec<f64> = (12..=26).chain([30, 35, 40]).map(f64::from).collect();
    let plan = |layout: &str, methods: &[&str], amplifier| -> Result<Simulation> {
        let mut simulation = book.plan(layout, methods, 100_000)?;
        simulation.ebn0_db = ebn0_db.clone();
        simulation.amplifier = amplifier;
        Ok(simulation)
    };
    // With a receiver that takes the gain for nominal, and with one that corrects it.
    let both = |mut simulation: Simulation| {
        let corrected = simulation.run(1e-2)?;
        simulation.nominal_gain = true;
        anyhow::Ok((simulation.run(1e-2)?, corrected))
    };
    let ideal = plan(&layout(102), &[], None)?.run(1e-2)?;
    let (nominal, corrected) = both(plan(&layout(102), &methods, rapp(5.46))?)?;
    // Data on the 102 tones too drives the same amplifier 0.96 dB harder.
    let filled = both(plan("fft=512,qam=64", &[], rapp(4.5))?)?;
    let outcome = |row: &Row| {
        let rate =
            |i: usize| ((row.ber[i].errors as f64).max(0.5) / row.ber[i].bits as f64).log10();
        match (1..row.ber.len()).find(|&i| rate(i) < -6.0) {
            Some(i) => format!(
                "1e-6 at {:.1} dB",
                row.ber[i].ebn0_db
                    - (row.ber[i].ebn0_db - row.ber[i - 1].ebn0_db) * (-6.0 - rate(i))
                        / (rate(i - 1) - rate(i))
            ),
            None => format!("floor {:.0e}", 10f64.powf(rate(row.ber.len() - 1))),
        }
    };
    let mut rows = vec![format!(
        "Ideal amplifier | 1e-6 at 18.6 dB | {0} | {0} | | |",
        outcome(&ideal.methods[0])
    )];
    let published = [
        ("floor 6e-3", "-24.5"),
        ("", ""),
        ("floor 2e-5", "-29.5"),
        ("1e-6 at 22.0 dB", "-34.5"),
        ("", ""),
    ];
    let measured = filled
        .0
        .methods
        .iter()
        .zip(&filled.1.methods)
        .chain(nominal.methods.iter().zip(&corrected.methods));
    for (i, ((row, fitted), paper)) in measured.zip(published).enumerate() {
        let [shoulder, total] =
            [row.shoulder_db, row.out_of_band_db].map(|db| db.unwrap_or(f64::NAN));
        if let Ok(radiation) = paper.1.parse::<f64>() {
            book.expect("the shoulder", shoulder, radiation - 0.75, radiation + 0.75);
        }
        rows.push(format!(
            "`{}`{} | {} | {} | {} | {} | {shoulder:.1} | {total:.1}",
            row.method,
            if i == 0 {
                ", with data on the tones too"
            } else {
                ""
            },
            paper.0,
            outcome(row),
            outcome(fitted),
            paper.1
        ));
    }
    book.table(
        "papers.md",
        "amplified",
        "Method | Paper's BER | Ours | Ours, gain corrected | Paper's radiation | Our shoulder | All power out of band",
        &rows,
    )?;
    book.figure("wang-amplifier.png", &nominal.charts()[1..])
}
