//! The highest rate that the tests' loopback radio, with its 50 ms buffer, is fed without an underflow.

use crate::commands::{Shell, while_busy};
use crate::harness::Table;

pub fn highest_rate(table: &mut Table) {
    let shell = Shell::new();
    shell.run("c++ -std=c++17 -O2 -shared -fPIC \"$ROOT\"/tests/radio/loopback.cpp -lSoapySDR -o libloopback.so; head -c 1000000 /dev/zero > payload");
    for method in ["none", "extend"] {
        let holds = |rate: &f64| {
            let radio = format!("--device driver=loopback,packet=65536 --freq 1G --rate {rate}M");
            shell.json(&format!(
                "tx payload --method {method} --repeat --duration 3 {radio}"
            ))["blocks"]["sink"]["underflows"]
                == 0
        };
        let highest = |busy: usize| {
            let rates = [
                5.0, 10.0, 15.0, 20.0, 25.0, 30.0, 40.0, 50.0, 60.0, 80.0, 100.0,
            ];
            while_busy(busy, || rates.partition_point(holds))
                .checked_sub(1)
                .map_or("under 5".into(), |i| rates[i].to_string())
        };
        table.row(
            "`tx` on `link64`, for 3 s | MS/s, idle | With one core busy",
            &[&format!("`{method}`"), &highest(0), &highest(1)],
        );
    }
}
