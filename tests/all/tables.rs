//! Text with several signals, other columns, or an instrument's header.

use crate::support::*;

const LEN: usize = 2048;
const UPSAMPLE: &str = "--upsample 2 --predistort model=rapp,saturation-dbfs=12";

/// Two signals, and the first as `a.cf32`.
fn two_signals() -> (Scratch, Vec<C32>, Vec<C32>) {
    let scratch = Scratch::new();
    let a = band_noise(LEN, 0.25);
    let b = a.iter().rev().map(|x| x * 0.5).collect();
    scratch.write_samples("a.cf32", &a);
    (scratch, a, b)
}

fn table(head: &str, row: impl Fn(usize) -> String) -> String {
    (0..LEN).fold(head.into(), |text, n| text + &row(n) + "\n")
}

fn pair(x: C32) -> String {
    format!("{:?},{:?}", x.re, x.im)
}

fn text(scratch: &Scratch, name: &str) -> String {
    String::from_utf8(scratch.read(name)).unwrap()
}

/// What `reduce` makes of this input.
fn reduced(scratch: &Scratch, input: &str) -> Vec<C32> {
    scratch.ok(&format!("reduce {input} -o out.cf32"));
    scratch.samples("out.cf32")
}

/// Rohde & Schwarz's header, for channels with these names and lengths.
fn analyser(format: &str, channels: &[(&str, usize)], rate: &str) -> String {
    let mut head = format!(
        "DataImportExport_MandatoryData;\nFormat;{format}\nNumberOfChannels;{}\n",
        channels.len()
    );
    for ((name, len), n) in channels.iter().zip(1..) {
        head += &format!(
            "Ch{n}_ChannelName;{name}\nCh{n}_Samples;{len}\nCh{n}_Clock[Hz];{rate}\nCh{n}_CenterFrequency[Hz];9,15E+08\n"
        );
    }
    let names: Vec<_> = channels
        .iter()
        .map(|(name, _)| format!("{name}_I;{name}_Q"))
        .collect();
    head + "DataImportExport_EndHeaderSection;\n" + &names.join(";") + "\n"
}

fn with_decimal_commas(row: String) -> String {
    row.replace(',', ";").replace('.', ",")
}

#[test]
fn one_of_several_signals_is_chosen_and_only_that_is_changed() {
    let (scratch, a, b) = two_signals();
    let low = reduced(&scratch, "a.cf32");
    for (head, refusal, choice) in [
        (
            "in_i,in_q,out_i,out_q\n",
            "`in_i,in_q`, `out_i,out_q`",
            "in",
        ),
        ("I1,Q1,I2,Q2\n", "`I1,Q1`, `I2,Q2`", "I1,Q1"),
        ("I,Q,I,Q\n", "`1,2`, `3,4`", "1,2"),
        ("w,x,y,z\n", "--variable", "w,x"),
    ] {
        let both = |a: &[C32]| table(head, |n| format!("{},{}", pair(a[n]), pair(b[n])));
        scratch.write("in.csv", both(&a));
        scratch.refused(
            "measure in.csv",
            if choice == "w,x" { 1 } else { 2 },
            refusal,
        );
        scratch.ok(&format!("reduce in.csv -o out.csv --variable {choice}"));
        assert!(text(&scratch, "out.csv") == both(&low), "{head}");
    }
    scratch.refused("measure in.csv --variable w,v", 2, "`w`, `x`, `y`, `z`");
    scratch.write("in.csv", table("tx,rx\n", |n| format!("{},{}", a[n], b[n])));
    scratch.refused("measure in.csv", 2, "`tx`, `rx`");
    assert!(reduced(&scratch, "in.csv --variable tx") == low);
}

#[test]
fn a_row_is_known_by_its_named_columns() {
    let (scratch, a, _) = two_signals();
    let low = reduced(&scratch, "a.cf32");
    let note = |n| if n == 0 { "start; cold" } else { "" };
    for input in [
        table("I,Q,note\n", |n| format!("{},{}", pair(a[n]), note(n))),
        table("I,Q,note\n", |n| format!("{},{}", pair(a[n]), note(n ^ 1))),
        table("time,I,Q\ns,V,V\n", |n| {
            format!("2020-01-01 00:00:00.{n:06},{}", pair(a[n]))
        }),
        table("label,i,re,im\n", |n| format!("pilot,{n},{}", pair(a[n]))),
    ] {
        scratch.write("in.csv", &input);
        assert!(reduced(&scratch, "in.csv") == low, "{}", &input[..60]);
    }
    for (input, hint) in [
        ("I,Q\nn/a,1\n1,2\n", "line 2: `n/a`"),
        ("I,Q\nn/a,n/a\n1,2\n", "line 2: `n/a`"),
        ("x,y\nNA,1\n1,2\n", "line 2"),
        ("XDelta,1\nY\nlost,1\n1,2\n", "line 3"),
        ("I,Q\n1,\n2,\n", "line 2"),
        ("volts\n0,5\n-0,05\n", "decimal comma"),
        ("I,Q\n1\n2\n", "names I and Q"),
        ("t,I,Q\n0,1\n1,2\n", "line 2"),
        ("Format,polar\nA_I,A_Q\n1,2\n", "polar"),
    ] {
        scratch.write("in.csv", input);
        scratch.refused("measure in.csv", 1, hint);
    }
}

#[test]
fn polar_rows_are_converted_and_written_back_so() {
    let (scratch, a, _) = two_signals();
    let head = analyser("polar", &[("A", LEN)], "1,0E+06");
    scratch.write(
        "in.csv",
        table(&head, |n| {
            with_decimal_commas(pair(C32::new(a[n].norm(), a[n].arg())))
        }),
    );
    scratch.ok("reduce in.csv -o out.csv");
    let out = text(&scratch, "out.csv");
    let rows = out.strip_prefix(&head).unwrap().replace(',', ".");
    let back: Vec<C32> = rows
        .lines()
        .map(|row| {
            let (magnitude, angle) = row.split_once(';').unwrap();
            C32::from_polar(magnitude.parse().unwrap(), angle.parse().unwrap())
        })
        .collect();
    let low = reduced(&scratch, "a.cf32");
    assert_eq!(back.len(), LEN);
    assert!(back.iter().zip(low).all(|(x, y)| (x - y).norm() < 1e-3));
}

#[test]
fn a_header_gives_its_rate_and_stays_true_at_another() {
    let (scratch, a, b) = two_signals();
    let half = LEN / 2;
    let rows = |n| {
        with_decimal_commas(format!(
            "{},{}",
            pair(a[n]),
            if n < half { pair(b[n]) } else { ",".into() }
        ))
    };
    let keysight = |period| format!("InputCenter,915000000\nXStart,0\nXDelta,{period}\nY\n");
    for (input, choice, head, len, loses) in [
        (
            table(
                &analyser("complex", &[("A", LEN), ("B", half)], "1,0E+06"),
                rows,
            ),
            "--variable B",
            analyser("complex", &[("B", LEN)], "2000000"),
            LEN,
            true,
        ),
        (
            table(&keysight("1E-06"), |n| pair(a[n])),
            "",
            keysight("0.0000005"),
            2 * LEN,
            false,
        ),
    ] {
        scratch.write("in.csv", input);
        let report = scratch.json(&format!("reduce in.csv -o out.sigmf-meta {choice}"));
        assert!(!codes(&report).contains(&"header-guessed"));
        let meta: serde_json::Value =
            serde_json::from_slice(&scratch.read("out.sigmf-meta")).unwrap();
        assert_eq!(number(&meta["global"]["core:sample_rate"]), 1e6);
        assert_eq!(number(&meta["captures"][0]["core:frequency"]), 915e6);
        let report = scratch.json(&format!("reduce in.csv -o out.csv {choice} {UPSAMPLE}"));
        assert_eq!(codes(&report).contains(&"left-out"), loses);
        let out = text(&scratch, "out.csv");
        assert_eq!(
            out.strip_prefix(&head).expect(&out[..300]).lines().count(),
            len
        );
    }
    scratch.write(
        "in.csv",
        table("# bench 7\n# fs = 1 MHz\nt,tx_q,tx_i\ns,V,V\n", |n| {
            format!("{n},{}", pair(a[n]))
        }),
    );
    let report = scratch.json(&format!("reduce in.csv -o out.csv {UPSAMPLE}"));
    assert!(codes(&report).contains(&"left-out"));
    assert!(text(&scratch, "out.csv").starts_with("# bench 7\ntx_q,tx_i\nV,V\n"));
    scratch.write(
        "in.csv",
        table(&analyser("complex", &[("A", LEN + 1)], "1"), |n| {
            with_decimal_commas(pair(a[n]))
        }),
    );
    assert!(codes(&scratch.json("measure in.csv")).contains(&"length-differs"));
}

#[test]
fn one_real_column_is_read_as_f32_is() {
    let (scratch, a, _) = two_signals();
    let turn = |n: usize| C32::cis(std::f32::consts::FRAC_PI_2 * (n % 4) as f32);
    let real: Vec<f32> = (0..LEN).map(|n| (a[n] * turn(n)).re).collect();
    scratch.write(
        "in.f32",
        real.iter()
            .flat_map(|x| x.to_le_bytes())
            .collect::<Vec<_>>(),
    );
    scratch.ok("reduce in.f32 -o out.f32");
    let low: Vec<f32> = scratch
        .read("out.f32")
        .as_chunks()
        .0
        .iter()
        .map(|&x| f32::from_le_bytes(x))
        .collect();
    for (head, before, choice) in [
        ("", "", ""),
        ("time,volts\n", "12:00,", ""),
        ("key,modem\n", "1,", "--variable modem"),
    ] {
        let column = |x: &[f32]| table(head, |n| format!("{before}{:?}", x[n]));
        scratch.write("in.csv", column(&real));
        scratch.ok(&format!("reduce in.csv -o out.csv {choice}"));
        assert!(text(&scratch, "out.csv") == column(&low), "{head}");
    }
    scratch.ok("reduce in.f32 -o out.txt");
    assert!(text(&scratch, "out.txt") == table("value\n", |n| format!("{:?}", low[n])));
}

#[test]
fn pairs_without_names_are_channels_if_that_is_said() {
    let (scratch, a, b) = two_signals();
    let both: Vec<C32> = a.iter().zip(&b).flat_map(|(a, b)| [*a, *b]).collect();
    scratch.write_samples("both.cf32", &both);
    let low = reduced(&scratch, "both.cf32 --channels 2");
    let rows = |head, x: &[C32]| {
        table(head, |n| {
            format!("{},{}", pair(x[2 * n]), pair(x[2 * n + 1]))
        })
    };
    scratch.write("in.txt", rows("TEXT\n", &both));
    scratch.refused("measure in.txt", 1, "--channels");
    scratch.ok("reduce in.txt -o out.txt --channels 2");
    assert!(text(&scratch, "out.txt") == rows("TEXT\n", &low));
    scratch.ok("reduce in.txt -o out.csv --channels 2");
    assert!(text(&scratch, "out.csv") == rows("I0,Q0,I1,Q1\n", &low));
}

#[test]
fn the_report_says_that_a_column_or_a_recording_was_read_as_real() {
    let scratch = Scratch::new();
    let column: String = (0..2000)
        .map(|n| format!("{}\n", 0.5 * (0.7 * f64::from(n)).sin()))
        .collect();
    scratch.write("a.csv", format!("value\n{column}"));
    scratch.ok("reduce a.csv -o a.sigmf-meta --method none");
    scratch.ok("reduce a.csv -o a.f32 --method none");
    for (name, is_told) in [("a.csv", true), ("a.sigmf-meta", true), ("a.f32", false)] {
        assert_eq!(
            codes(&scratch.json(&format!("measure {name}"))).contains(&"read-as-real"),
            is_told,
            "{name}"
        );
    }
}
