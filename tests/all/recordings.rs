//! `reduce`, `measure` and `fit` on signals of which they are told nothing.

use crate::support::*;

#[test]
fn the_sample_in_the_readme_is_reduced_to_its_target() {
    let scratch = Scratch::new();
    scratch.copy_in("assets/sample.cs16", "in.cs16");
    let report = scratch.json("reduce in.cs16 -o out.cf32 --papr 7");
    let output = scratch.samples("out.cf32");
    assert!(
        (db(true_peak(&output) / power(&output)) - 7.0).abs() < 0.3
            && output.len() == scratch.read("in.cs16").len() / 4
    );
    let measured = scratch.json("measure out.cf32 --reference in.cs16");
    assert!(
        (number(&measured["evm_percent"]) - number(&report["evm_percent"])).abs() < 1e-3
            && measured["papr_db"] == report["after"]["papr_db"]
    );
}

#[test]
fn a_given_bandwidth_confines_the_error_and_the_report_says_when_the_evm_limit_won() {
    let (scratch, input) = (Scratch::new(), band_noise(40_000, 0.6));
    scratch.write_samples("in.cf32", &input);
    scratch.ok("reduce in.cf32 -o out.cf32 --rate 10M --bandwidth 5MHz");
    let error: Vec<C32> = scratch
        .samples("out.cf32")
        .iter()
        .zip(&input)
        .map(|(y, x)| y - x)
        .collect();
    assert!(db(power(&fft(&error, 40_000, false)[10_000..30_000]) / power(&error)) < -40.0);
    assert!(
        scratch
            .ok("reduce in.cf32 -o out.cf32 --papr 5 --max-evm 2")
            .contains("limit of 2% won")
    );
    assert!(
        scratch
            .ok("reduce in.cf32 -o out.cf32 --papr 13")
            .contains("unchanged")
            && scratch.samples("out.cf32") == input
    );
    scratch.refused("reduce in.cf32 -o out.cf32 --bandwidth 5M", 2, "--rate");
    scratch.refused(
        "reduce in.cf32 -o out.cf32 --papr 7 --fft 64 --method ace",
        2,
        "--papr belongs to",
    );
}

#[test]
fn evm_is_found_on_long_late_signals_and_on_data_and_pilots_apart() {
    let scratch = Scratch::new();
    scratch.write("payload", Dice(1).bytes(400_000));
    let layout = "--fft 64 --pilots -21,-7,7,21";
    scratch.ok(&format!("tx payload -o sent.cf32 {layout} --backoff-db 0"));
    let mut carriers = fft(&scratch.samples("sent.cf32"), 64, false);
    for (i, (x, noise)) in carriers.iter_mut().zip(Dice(2).noise(1 << 20)).enumerate() {
        *x = (*x
            + noise
                * if [7, 21, 43, 57].contains(&(i % 64)) {
                    0.01
                } else {
                    0.05
                })
            * C32::new(0.0, 0.5);
    }
    let signal = fft(&carriers, 64, true);
    for (late, delay) in [
        ([&vec![C32::ZERO; 100_003], &signal[..]].concat(), 100_003.0),
        (signal[77..].into(), -77.0),
    ] {
        scratch.write_samples("late.cf32", &late);
        let report = scratch.json(&format!("measure late.cf32 --reference sent.cf32 {layout}"));
        assert!(
            (number(&report["evm_data_percent"]) - 5.0).abs() < 0.03
                && (number(&report["evm_pilot_percent"]) - 1.0).abs() < 0.02,
            "{report}"
        );
        assert!(
            report["delay_samples"] == delay
                && report["blocks"]["reference"]["compared_samples"]
                    == signal.len().min(late.len()),
            "{report}"
        );
    }
    scratch.write_samples("other.cf32", &Dice(3).noise(9000));
    scratch.refused(
        "measure other.cf32 --reference sent.cf32",
        1,
        "not like the reference",
    );
}

#[test]
fn a_known_amplifier_is_fitted() {
    let (scratch, input) = (Scratch::new(), band_noise(20_000, 0.25));
    let amplify = |x: &C32| {
        let u = x.norm_sqr() / 0.04;
        x * C32::from_polar(10.0 / (1.0 + u * u).powf(0.25), 0.2 * u / (1.0 + u))
    };
    scratch.write_samples("in.cf32", &input);
    scratch.write_samples(
        "out.cf32",
        &input[9..]
            .iter()
            .map(amplify)
            .zip(Dice(4).noise(20_000))
            .map(|(y, noise)| y + noise * 0.001)
            .collect::<Vec<_>>(),
    );
    let fit = scratch.json("fit in.cf32 out.cf32");
    assert_eq!(
        fit["amplifier"],
        "model=rapp,smoothness=2.00,saturation-dbfs=-13.98,am-pm-deg=5.73"
    );
    assert!(
        (number(&fit["held_out_nmse_db"]) + 59.4).abs() < 0.5
            && (number(&fit["models"][0]["gain_db"]) - 20.0).abs() < 0.01,
        "{fit}"
    );
}

#[test]
fn the_verdict_finds_power_behind_a_sharp_amplifier_and_says_when_there_is_none() {
    let scratch = Scratch::new();
    scratch.write_samples("in.cf32", &band_noise(100_000, 0.5));
    let reduce =
        "reduce in.cf32 -o out.cf32 --papr 6 --amplifier model=soft-limiter --aclr-limit 55";
    let benefit = &scratch.json(reduce)["benefit"];
    // A limiter can be driven until it meets the peaks, and Gaussian noise needs about 9 dB for this ACLR.
    assert!(
        (number(&benefit["reduced"]["output_db"]) + 5.8).abs() < 0.3
            && (2.5..4.0).contains(&number(&benefit["more_power_db"])),
        "{benefit}"
    );
    assert!(
        scratch
            .ok(&format!("{reduce} --evm-limit 3"))
            .contains("no more power than plain back-off")
    );
}

#[cfg(unix)]
#[test]
fn the_page_stands_alone_and_keeps_a_users_text_as_text() {
    let scratch = Scratch::new();
    scratch.write_samples("<img>&.cf32", &band_noise(20_000, 0.5));
    scratch.ok("reduce <img>&.cf32 -o out.cf32 --report page.html --plot plot.svg");
    let page = String::from_utf8(scratch.read("page.html"))
        .unwrap()
        .replace("http://www.w3.org/2000/svg", "");
    assert!(
        page.contains("&lt;img&gt;&amp;")
            && !page.contains("<img")
            && !page.contains("http")
            && !page.contains("<script")
    );
    assert!(
        ["Gaussian noise", "Spectrum", "Envelope", "plain back-off"]
            .iter()
            .all(|part| page.contains(part))
    );
    scratch.refused(
        "measure out.cf32 --report out.cf32",
        2,
        "the same file as the input",
    );
}

#[test]
fn the_library_gives_the_commands_samples_and_keys() -> lowcrest::Result<()> {
    let scratch = Scratch::new();
    let input = band_noise(90_000, 0.3);
    scratch.write_samples("in.cf32", &input);
    let report = scratch.json("reduce in.cf32 -o out.cf32 --papr 6");
    let reduced = lowcrest::reduce(&input, &lowcrest::ReduceOptions::papr(6.0))?;
    assert!(reduced.samples == scratch.samples("out.cf32"));
    assert!((number(&report["evm_percent"]) - 100.0 * evm(&input, &reduced.samples)).abs() < 0.01);
    let measured = lowcrest::measure_against(&reduced.samples, &input, &Default::default())?;
    let command = scratch.json("measure out.cf32 --reference in.cf32");
    for (key, value) in serde_json::json!(reduced.readings).as_object().unwrap() {
        assert_eq!(value, &report["blocks"]["reducer"][key], "{key}");
    }
    for (key, value) in serde_json::json!(measured).as_object().unwrap() {
        assert_eq!(
            value,
            command
                .get(key)
                .unwrap_or(&command["blocks"]["reference"][key]),
            "{key}"
        );
    }
    Ok(())
}
