//! Wang and Tellambura's gains, Table II, scaling factor, bit error rates and out-of-band radiation.

use anyhow::Result;
use lowcrest::internal::plot::Chart;
use lowcrest::internal::random::Random;
use lowcrest::internal::{C32, Plan, simulation};
use lowcrest::theory::mean_scaling_factor;

use crate::book::{Book, ccdf, gain};

/// The paper's layout, with tones drawn at random as it has them.
fn layout(tones: usize) -> String {
    let mut pool: Vec<i32> = (-256..256).collect();
    let list: Vec<String> = Random::new(1)
        .choose(&mut pool, tones)
        .iter()
        .map(i32::to_string)
        .collect();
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
    let (mut rows, mut charts) = (Vec::new(), Vec::new());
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
        let results = book.run(
            &book.plan(
                &layout(tones),
                &methods.each_ref().map(String::as_str),
                1_000_000,
            ),
            1e-4,
        )?;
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

/// The mean least-squares factor between what 1 and what 20 passes of clipping and filtering put on the tones.
fn simulated_factor(layout: &str, threshold: f64, symbols: u64) -> Result<f64> {
    let plan = |iterations| {
        lowcrest::internal::plan(
            &format!("tr-clip:threshold-db={threshold},iterations={iterations}").parse()?,
            &layout.parse()?,
        )
    };
    let ((mut once, map, power), (mut often, ..)) = (plan(1)?, plan(20)?);
    let (mut random, mut factors) = (Random::new(2), Vec::new());
    for index in 0..symbols {
        let mut plain = vec![C32::ZERO; map.fft];
        map.map(
            &map.slots
                .iter()
                .map(|_| random.bits() as u8)
                .collect::<Vec<_>>(),
            index,
            &mut plain,
        );
        let [first, last] = [&mut once, &mut often].map(|method| {
            let mut reduced = plain.clone();
            method.reduce(&mut reduced, power);
            reduced
                .iter()
                .zip(&plain)
                .map(|(after, before)| after - before)
                .collect::<Vec<_>>()
        });
        let dot = |other: &[C32]| {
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
    let (mut rows, mut chart) = (
        Vec::new(),
        Chart::new(
            "Wang's mean scaling factor for 20 passes",
            "Threshold (dB)",
            "Factor",
            false,
        ),
    );
    for tones in [25, 51, 102] {
        let thresholds = [4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0];
        let theory =
            thresholds.map(|threshold| mean_scaling_factor(threshold, tones as f64 / 512.0, 20));
        let simulated = thresholds
            .iter()
            .map(|&threshold| simulated_factor(&layout(tones), threshold, book.symbols(20_000)))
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
        chart
            .line(
                &format!("{tones} tones, equation (39)"),
                thresholds.into_iter().zip(theory),
            )
            .dashed = true;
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
    let ideal = Plan {
        ebn0_db,
        ..book.plan(&layout(102), &[], 100_000)
    };
    let amplified = Plan {
        amplifier: Some("smoothness=3,backoff-db=5.46".into()),
        methods: book.plan("", &methods, 0).methods,
        ..ideal.clone()
    };
    // Data on the 102 tones too drives the same amplifier 0.96 dB harder.
    let filled = Plan {
        layout: "fft=512,qam=64".into(),
        amplifier: Some("smoothness=3,backoff-db=4.5".into()),
        ..ideal.clone()
    };
    let both = |plan: &Plan| {
        anyhow::Ok((
            book.run(
                &Plan {
                    nominal_gain: true,
                    ..plan.clone()
                },
                1e-2,
            )?,
            book.run(plan, 1e-2)?,
        ))
    };
    let (ideal, filled, (nominal, corrected)) =
        (book.run(&ideal, 1e-2)?, both(&filled)?, both(&amplified)?);
    let outcome = |row: &lowcrest::internal::Row| {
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
    book.figure("wang-amplifier.png", &simulation::charts(&nominal)[1..])
}
