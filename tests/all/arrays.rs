//! Arrays of MATLAB and NumPy.

use crate::support::*;

fn with_scipy(test: &str) {
    let scratch = Scratch::new();
    let signal = band_noise(4096, 0.4);
    let gain = 0.15 / power(&signal).sqrt() as f32;
    scratch.write_samples("in.cf32", &Vec::from_iter(signal.iter().map(|x| x * gain)));
    let python = std::env::var("LOWCREST_PYTHON").unwrap_or("python3".into());
    let mut script = scratch.program(&python);
    script.args([&format!("{ROOT}/tests/peers/arrays.py"), test]);
    succeeded(script.output().unwrap(), test);
}

#[test]
#[ignore = "needs Python with numpy and scipy"]
fn i_and_q_in_two_arrays_are_both_written_back_and_polar_ones_are_refused() {
    with_scipy("pairs");
}

#[test]
#[ignore = "needs Python with numpy and scipy"]
fn real_arrays_stay_real() {
    with_scipy("real");
}

#[test]
#[ignore = "needs Python with numpy and scipy"]
fn an_analysers_file_of_version_4_is_read_with_its_rate_and_centre() {
    with_scipy("version_4");
}

#[test]
#[ignore = "needs Python with numpy and scipy"]
fn variables_are_kept_through_a_change_of_rate() {
    with_scipy("rates");
}

#[test]
#[ignore = "needs Python with numpy and scipy"]
fn fit_takes_what_was_sent_and_heard_from_one_file() {
    with_scipy("fit");
}

#[test]
fn bytes_after_a_numpy_array_are_told_of() {
    let scratch = Scratch::new();
    scratch.write_samples("in.cf32", &band_noise(1000, 0.4));
    scratch.ok("reduce in.cf32 -o one.npy --method none");
    scratch.write("two.npy", scratch.read("one.npy").repeat(2));
    assert!(!codes(&scratch.json("measure one.npy")).contains(&"unread"));
    assert!(codes(&scratch.json("measure two.npy")).contains(&"unread"));
}

#[test]
#[cfg(target_os = "linux")]
fn an_array_too_large_for_the_memory_is_an_error_that_leaves_no_file() {
    let scratch = Scratch::new();
    let header = "{'descr': '<f4', 'fortran_order': False, 'shape': (2, 250000000), }\n";
    let length = (header.len() as u16).to_le_bytes();
    scratch.write(
        "in.npy",
        [b"\x93NUMPY\x01\0", &length[..], header.as_bytes()].concat(),
    );
    let script = "ulimit -d 1000000; \"$LOWCREST\" reduce in.npy -o out.mat";
    let output = scratch.program("sh").args(["-c", script]).output().unwrap();
    failed(output, 1, "not enough memory");
    assert_eq!(scratch.files(), ["in.npy"]);
}
