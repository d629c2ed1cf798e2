//! The predistorter beside the rate at which this core can multiply and add.

use lowcrest::internal::random::noise;
use lowcrest::internal::simd::{Simd, arch};
use lowcrest::internal::{Branch, Polynomial, Transfer};

use crate::harness::{Table, Target, median, round};

const SAMPLES: usize = 1 << 14;
/// A memory polynomial of 120 terms.
const DELAYS: usize = 24;
const ORDER: usize = 5;
/// Each delay takes two multiply-adds for each step of Horner's rule, and four for the product with its sample.
const MULTIPLY_ADDS: usize = DELAYS * (2 * (ORDER - 1) + 4);

/// As many multiply-adds on registers alone, in enough independent chains to fill the processor.
struct Bare;

impl pulp::WithSimd for Bare {
    type Output = f32;

    #[inline(always)]
    fn with_simd<S: Simd>(self, s: S) -> f32 {
        const CHAINS: usize = 12;
        let [factor, term] = std::hint::black_box([0.5, 1.0]).map(|value| s.splat_f32s(value));
        let mut sums = std::hint::black_box([term; CHAINS]);
        for _ in 0..SAMPLES * MULTIPLY_ADDS / CHAINS / S::F32_LANES {
            for sum in &mut sums {
                *sum = s.mul_add_e_f32s(*sum, factor, term);
            }
        }
        sums.into_iter().map(|sum| s.reduce_sum_f32s(sum)).sum()
    }
}

pub fn against_the_core(table: &mut Table) {
    let branch = |delay: usize| Branch {
        delay: delay as i32,
        lag: 0,
        coefficients: noise(delay as u64, ORDER)
            .iter()
            .map(|c| [0.01 * c.re, 0.01 * c.im])
            .collect(),
    };
    let polynomial = Polynomial {
        peak: 4.0,
        branches: (0..DELAYS).map(branch).collect(),
    };
    let mut transfer = Transfer::polynomial(&polynomial, 4.0);
    let (input, mut output) = (noise(1, SAMPLES), Vec::new());
    let mut predistort = || {
        output.clear();
        transfer.push(&input, &mut output);
    };
    let times = median(|| {
        [round(&mut predistort), round(|| arch().dispatch(Bare))].map(|time| time / SAMPLES as f64)
    });
    let work = format!(
        "The predistorter with its limits, {} terms, a sample",
        polynomial.terms()
    );
    // That is 40% of the core's rate.
    table.compare(
        &work,
        &format!("its {MULTIPLY_ADDS} multiply-adds at the core's best rate"),
        times,
        Target::AtMost(2.5),
    );
}
