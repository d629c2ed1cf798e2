//! A block for a user's own stage.

use std::any::TypeId;

use bytemuck::Pod;
use futuresdr::runtime::dev::prelude::CpuSample;

use super::host::define::{handlers, input, output, stage_kernel};
use super::prelude::*;

const CUSTOM: Signature = Signature {
    name: "stage",
    summary: "A user's own stage",
    role: Role::Custom,
    params: &[],
    ports: SAMPLES,
};

/// Runs any [`Stage`] as a block. Chunking, tags, bursts, the flush and errors are handled as for our own blocks.
///
/// # Stream inputs
/// `input`: the stage's input. A tag moves to [`Stage::output_index`].
///
/// # Stream outputs
/// `output`: the stage's output. The web UI plots it if it is complex.
///
/// # Usage
/// ```
/// use lowcrest::blocks::StageBlock;
/// use lowcrest::{Complex32, Result, Stage};
///
/// struct Power;
///
/// impl Stage for Power {
///     type Input = Complex32;
///     type Output = f32;
///
///     fn process(&mut self, input: &[Complex32], output: &mut Vec<f32>) -> Result<()> {
///         output.extend(input.iter().map(|x| x.norm_sqr()));
///         Ok(())
///     }
/// }
///
/// let block = StageBlock::new(Power);
/// ```
#[derive(Block)]
#[message_inputs(set, get)]
#[message_outputs(readings)]
pub struct StageBlock<A, B, I = DefaultCpuReader<A>, O = DefaultCpuWriter<B>>
where
    A: CpuSample + Pod,
    B: CpuSample + Pod,
    I: CpuBufferReader<Item = A>,
    O: CpuBufferWriter<Item = B>,
{
    #[input]
    input: I,
    #[output]
    output: O,
    host: Driver<A, B>,
}

impl<A: CpuSample + Pod, B: CpuSample + Pod> StageBlock<A, B> {
    /// Makes the block.
    pub fn new(stage: impl Stage<Input = A, Output = B> + 'static) -> Self {
        Self::with_buffers(stage)
    }
}

impl<A, B, I, O> StageBlock<A, B, I, O>
where
    A: CpuSample + Pod,
    B: CpuSample + Pod,
    I: CpuBufferReader<Item = A>,
    O: CpuBufferWriter<Item = B>,
{
    /// As [`Self::new`], for buffers other than FutureSDR's default ones.
    pub fn with_buffers(stage: impl Stage<Input = A, Output = B> + 'static) -> Self {
        let is_complex = TypeId::of::<B>() == TypeId::of::<C32>();
        let stream = StreamFacts::of(if is_complex {
            Port::Samples
        } else {
            Port::Bytes
        });
        let run = &RunOptions::default();
        let (input, output) = (input(&stream, run), output(&stream, run));
        let setup = Setup {
            signature: &CUSTOM,
            type_name: "StageBlock",
            settings: CUSTOM.defaults(),
            stream: &stream,
            run,
        };
        Self {
            input,
            output,
            host: Driver::new(Uncontrolled(stage), setup),
        }
    }

    handlers!();
}

#[doc(hidden)]
impl<A, B, I, O> Kernel for StageBlock<A, B, I, O>
where
    A: CpuSample + Pod,
    B: CpuSample + Pod,
    I: CpuBufferReader<Item = A>,
    O: CpuBufferWriter<Item = B>,
{
    stage_kernel!();
}

/// A stage with no settings and no readings.
struct Uncontrolled<S>(S);

impl<S: Stage + 'static> Control for Uncontrolled<S> {}

hosts!(Uncontrolled<S>, 0: S, <S>);
