//! A nonlinearity on a stream, with limits on the amplitude before and after it. Amplifiers and predistorters are such.

use super::inverse::Inverse;
use super::model::Model;
use super::polynomial::{BLOCK, Polynomial, Workspace};
use crate::dsp::simd::kernel;
use crate::dsp::{C32, append, appended};
use crate::stage::copy_whole;

#[derive(Debug, Clone)]
pub enum Shape {
    Straight,
    Curve(Model),
    Inverse(Inverse),
    Polynomial(Polynomial, Workspace),
}

/// Each output sample stands in the place of its input sample.
#[derive(Debug, Clone)]
pub struct Transfer {
    shape: Shape,
    /// The most amplitude that it puts out.
    output_limit: f32,
    pub bypass: bool,
    /// The samples that a polynomial still needs: its past, and those whose output is to come.
    window: Vec<C32>,
    samples: u64,
    /// How many of them met a limit, before the shape and after it.
    limited: [u64; 2],
}

kernel! {
    /// Brings samples that are over `amplitude` down to it, and counts them.
    fn limit[_s](samples: &'a mut [C32], amplitude: f32) -> u64 {
        let mut count = 0;
        for part in samples.chunks_mut(64) {
            let over = count_over(part, amplitude);
            if over > 0 {
                limit_plain(part, amplitude);
            }
            count += over;
        }
        count
    }
}

kernel! {
    fn count_limited[_s](samples: &'a [C32], amplitude: f32) -> u64 {
        count_over(samples, amplitude)
    }
}

#[inline(always)]
fn count_over(samples: &[C32], amplitude: f32) -> u64 {
    let mut count = 0u32;
    for x in samples {
        count += u32::from(x.norm_sqr() > amplitude * amplitude);
    }
    count.into()
}

fn limit_plain(samples: &mut [C32], amplitude: f32) {
    for x in samples {
        if x.norm_sqr() > amplitude * amplitude {
            *x *= amplitude / x.norm();
        }
    }
}

impl Transfer {
    pub fn new(shape: Shape, output_limit: f32) -> Self {
        Self {
            shape,
            output_limit,
            bypass: false,
            window: Vec::new(),
            samples: 0,
            limited: [0; 2],
        }
    }

    pub fn polynomial(polynomial: &Polynomial, output_limit: f32) -> Self {
        let workspace = Workspace::new(polynomial);
        let mut window = Vec::with_capacity(BLOCK + workspace.past + workspace.future);
        window.resize(workspace.past, C32::ZERO);
        Self {
            window,
            ..Self::new(
                Shape::Polynomial(polynomial.clone(), workspace),
                output_limit,
            )
        }
    }

    /// Takes on the shape and limits of one with the same memory, and keeps its place in the stream.
    pub fn continue_as(&mut self, other: Self) {
        self.shape = other.shape;
        self.output_limit = other.output_limit;
    }

    pub fn latency(&self) -> usize {
        match &self.shape {
            Shape::Polynomial(_, workspace) => workspace.future,
            _ => 0,
        }
    }

    /// The input amplitude beyond which the output grows no more.
    pub fn reach(&self) -> f32 {
        match &self.shape {
            Shape::Straight => self.output_limit,
            Shape::Curve(_) => f32::INFINITY,
            Shape::Inverse(inverse) => inverse.reach,
            Shape::Polynomial(polynomial, _) => polynomial.peak,
        }
    }

    pub fn limited_samples(&self) -> u64 {
        self.limited[0].max(self.limited[1])
    }

    pub fn limited_share(&self) -> f64 {
        self.limited_samples() as f64 / self.samples.max(1) as f64
    }

    fn limit_output(&mut self, samples: &mut [C32]) {
        if self.output_limit.is_finite() {
            self.limited[1] += limit(samples, self.output_limit);
        }
    }

    fn apply_memoryless(&mut self, samples: &mut [C32]) {
        if self.bypass {
            return;
        }
        self.samples += samples.len() as u64;
        match &self.shape {
            Shape::Curve(model) => model.apply(samples),
            Shape::Inverse(inverse) => {
                self.limited[0] += limit(samples, inverse.reach);
                inverse.apply(samples);
            }
            Shape::Straight | Shape::Polynomial(..) => {}
        }
        self.limit_output(samples);
    }

    fn push_block(&mut self, input: &[C32], output: &mut Vec<C32>) {
        let Shape::Polynomial(polynomial, workspace) = &mut self.shape else {
            return self.apply_memoryless(appended(output, input));
        };
        append(&mut self.window, input);
        let ready = self
            .window
            .len()
            .saturating_sub(workspace.past + workspace.future);
        let samples = appended(output, &self.window[workspace.past..][..ready]);
        if !self.bypass && ready > 0 {
            self.samples += ready as u64;
            self.limited[0] += count_limited(samples, polynomial.peak);
            polynomial.apply(&self.window, workspace, samples);
            self.limit_output(samples);
        }
        self.window.drain(..ready);
    }

    pub fn push(&mut self, input: &[C32], output: &mut Vec<C32>) {
        for block in input.chunks(BLOCK) {
            self.push_block(block, output);
        }
    }

    /// As [`Stage::process_into`](crate::Stage::process_into).
    pub fn push_into(&mut self, input: &[C32], output: &mut [C32]) -> usize {
        if matches!(self.shape, Shape::Polynomial(..)) {
            return 0;
        }
        let samples = copy_whole(input, output, 1);
        self.apply_memoryless(samples);
        samples.len()
    }

    /// Gives what it holds. Silence then lies before the next sample.
    pub fn finish(&mut self, output: &mut Vec<C32>) {
        self.push(&vec![C32::ZERO; self.latency()], output);
        if let Shape::Polynomial(_, workspace) = &self.shape {
            self.window.clear();
            self.window.resize(workspace.past, C32::ZERO);
        }
    }

    /// The output for a whole signal, with silence before and after it.
    pub fn run(mut self, input: &[C32]) -> Vec<C32> {
        let mut output = Vec::with_capacity(input.len());
        self.push(input, &mut output);
        self.finish(&mut output);
        output
    }
}

#[test]
fn the_limiter_matches_its_plain_version_and_counts_what_it_changed() {
    let input = crate::dsp::random::noise(1, 1003);
    let (mut fast, mut plain) = (input.clone(), input.clone());
    let count = limit(&mut fast, 2.0);
    limit_plain(&mut plain, 2.0);
    assert_eq!(fast, plain);
    assert!(count > 0 && count == fast.iter().zip(&input).filter(|(y, x)| y != x).count() as u64);
}
