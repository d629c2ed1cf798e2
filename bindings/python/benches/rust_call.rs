//! For `speed.py`: at each line of input, reduces the cf32 file that it was given, and prints the CPU seconds.

use lowcrest::{Complex32, ReduceOptions};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let bytes = std::fs::read(std::env::args().nth(1).ok_or("give a cf32 file")?)?;
    let values: Vec<f32> = bytes
        .as_chunks()
        .0
        .iter()
        .map(|value| f32::from_le_bytes(*value))
        .collect();
    let samples: Vec<Complex32> = values
        .as_chunks()
        .0
        .iter()
        .map(|&[re, im]| Complex32::new(re, im))
        .collect();
    for _ in std::io::stdin().lines() {
        let started = cpu_time::ProcessTime::now();
        std::hint::black_box(lowcrest::reduce(&samples, &ReduceOptions::papr(7.0))?);
        println!("{}", started.elapsed().as_secs_f64());
    }
    Ok(())
}
