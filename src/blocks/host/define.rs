//! The boilerplate that FutureSDR asks of a block: the struct with its ports, `Kernel`, and the message handlers.
//!
//! Each block names its `signature`, and its `plan`: a function that makes its stage, producer or consumer from
//! settings, the facts of the stream and the options of the run. Its constructors follow. From `new` comes
//! `with_buffers` too. Each of its `numbers` is a message input for the key of that name.

use futuresdr::runtime::dev::prelude::{CpuBufferReader, CpuBufferWriter};
use futuresdr::runtime::{BlockId, Flowgraph};

use super::monitor::Monitor;
use super::outbox::is_ring;
use super::run::RunOptions;
use super::signature::Signature;
use crate::error::Result;
use crate::job::control::Control;
use crate::job::facts::Facts;
use crate::settings::Settings;

/// The facts of a stream between two blocks, which borrow nothing.
pub type StreamFacts = Facts<'static>;

/// A new stage, once it has taken the settings that its options do not hold, such as `bypass`.
pub fn applied<S: Control>(mut stage: S, settings: &Settings) -> Result<S> {
    stage.apply(settings)?;
    Ok(stage)
}

/// Adds a block to a flowgraph.
pub type Add =
    fn(&mut Flowgraph, Settings, &mut StreamFacts, &RunOptions) -> Result<(BlockId, Monitor)>;

/// A block's line in the registry.
#[derive(Clone, Copy)]
pub struct Kind {
    pub signature: &'static Signature,
    pub add: Add,
}

/// In a user's flowgraph, an output buffer holds a burst of this many items.
const BURST_ITEMS: usize = 1 << 20;

/// Gives a port's buffer its least size. FutureSDR's own setting counts only for a port that has none.
fn least_items<T>(stream: &StreamFacts, run: &RunOptions) -> usize {
    let configured = || futuresdr::runtime::config::config().buffer_size / size_of::<T>().max(1);
    stream
        .items_ahead::<T>()
        .max(if run.supervised { 0 } else { configured() })
}

pub fn input<R: CpuBufferReader>(stream: &StreamFacts, run: &RunOptions) -> R {
    let mut port = R::default();
    port.set_min_buffer_size_in_items(least_items::<R::Item>(stream, run));
    port
}

/// The next block may be one that waits for a whole burst, unless the flowgraph is the command's.
pub fn output<W: CpuBufferWriter>(stream: &StreamFacts, run: &RunOptions) -> W {
    let for_bursts = if !run.supervised && is_ring::<W>() {
        BURST_ITEMS
    } else {
        0
    };
    let mut port = W::default();
    port.set_min_buffer_size_in_items(least_items::<W::Item>(stream, run).max(for_bursts));
    port
}

/// The methods that every block has.
macro_rules! handlers {
    ($($number:ident),*) => {
        $(
            async fn $number(
                &mut self,
                _: &mut WorkIo,
                _: &mut MessageOutputs,
                _: &mut BlockMeta,
                message: Pmt,
            ) -> anyhow::Result<Pmt> {
                let key = stringify!($number).replace('_', "-");
                Ok($crate::blocks::host::message::set_number(&self.host.monitor, &key, &message))
            }
        )*

        /// A handle for readings, settings and the cause of a failure.
        pub fn monitor(&self) -> Monitor {
            self.host.monitor.clone()
        }

        async fn set(
            &mut self,
            _: &mut WorkIo,
            _: &mut MessageOutputs,
            _: &mut BlockMeta,
            message: Pmt,
        ) -> anyhow::Result<Pmt> {
            Ok($crate::blocks::host::message::set(
                &self.host.monitor,
                &message,
            ))
        }

        async fn get(
            &mut self,
            _: &mut WorkIo,
            _: &mut MessageOutputs,
            _: &mut BlockMeta,
            _: Pmt,
        ) -> anyhow::Result<Pmt> {
            Ok($crate::blocks::host::message::get(&self.host.monitor))
        }
    };
}

/// How a block is built, by itself or for the registry.
macro_rules! builders {
    (
        $name:ident, $host:ident, $signature:expr, $plan:expr, [$($number:ident),*], $($port:ident: $buffer:ident<$item:ty>: $bound:ident),*;
        $(#[$doc:meta])* pub fn new($($argument:ident: $type:ty),*) -> Result<Self> $body:block
        $($others:tt)*
    ) => {
        impl $name {
            $(#[$doc])*
            pub fn new($($argument: $type),*) -> Result<Self> {
                Self::with_buffers($($argument),*)
            }

            $($others)*

            #[allow(dead_code, reason = "a block that narrows another kind is not in the registry")]
            pub(crate) const KIND: Kind = Kind {
                signature: &$signature,
                add: |flowgraph, settings, stream, run| {
                    let block = Self::build_in(settings, stream, run)?;
                    let monitor = block.monitor();
                    Ok((flowgraph.add(block).id(), monitor))
                },
            };
        }

        impl<$($buffer: $bound<Item = $item>),*> $name<$($buffer),*> {
            /// As [`Self::new`], for buffers other than FutureSDR's default ones.
            pub fn with_buffers($($argument: $type),*) -> Result<Self> $body

            fn build(settings: Settings, mut stream: StreamFacts) -> Result<Self> {
                Self::build_in(settings, &mut stream, &RunOptions::default())
            }

            fn build_in(settings: Settings, stream: &mut StreamFacts, run: &RunOptions) -> Result<Self> {
                let work = $plan(&settings, stream, run)?;
                $(let $port = $crate::blocks::host::define::$port::<$buffer>(stream, run);)*
                let type_name = stringify!($name);
                let setup = Setup { signature: &$signature, type_name, settings, stream, run };
                Ok(Self { $($port,)* host: $host::new(work, setup) })
            }

            $crate::blocks::host::define::handlers!($($number),*);
        }
    };
}

/// The body of `Kernel` for a block between a source and a sink.
macro_rules! stage_kernel {
    () => {
        async fn work(
            &mut self,
            io: &mut WorkIo,
            messages: &mut MessageOutputs,
            _: &mut BlockMeta,
        ) -> anyhow::Result<()> {
            self.host
                .work(&mut self.input, &mut self.output, io, messages)
                .await
        }

        async fn init(
            &mut self,
            messages: &mut MessageOutputs,
            _: &mut BlockMeta,
        ) -> anyhow::Result<()> {
            self.host.init(messages);
            Ok(())
        }

        async fn deinit(
            &mut self,
            messages: &mut MessageOutputs,
            _: &mut BlockMeta,
        ) -> anyhow::Result<()> {
            self.host.deinit(messages).await
        }
    };
}

/// Declares a block with an input and an output.
macro_rules! block {
    ($(#[$doc:meta])* $name:ident: $from:ty => $to:ty, signature: $signature:expr, plan: $plan:expr $(, numbers: $($number:ident),*)?; $($new:tt)*) => {
        $(#[$doc])*
        #[derive(Block)]
        #[message_inputs(set, get $($(, $number)*)?)]
        #[message_outputs(readings)]
        pub struct $name<
            I: CpuBufferReader<Item = $from> = DefaultCpuReader<$from>,
            O: CpuBufferWriter<Item = $to> = DefaultCpuWriter<$to>,
        > {
            #[input]
            input: I,
            #[output]
            output: O,
            host: Driver<$from, $to>,
        }

        $crate::blocks::host::define::builders!(
            $name, Driver, $signature,
            |settings: &Settings, stream: &mut StreamFacts, run: &RunOptions| {
                let (settings, run) = (settings.clone(), run.clone());
                stream.add(move |stream| $plan(&settings, stream, &run))
            },
                        [$($($number),*)?], input: I<$from>: CpuBufferReader, output: O<$to>: CpuBufferWriter; $($new)*
        );

        #[doc(hidden)]
        impl<I: CpuBufferReader<Item = $from>, O: CpuBufferWriter<Item = $to>> Kernel for $name<I, O> {
            $crate::blocks::host::define::stage_kernel!();
        }
    };
}

/// Declares a source or a sink.
#[cfg(any(feature = "files", feature = "radio"))]
macro_rules! endpoint {
    ($(#[$doc:meta])* $name:ident: Source<$item:ty>, $($rest:tt)*) => {
        endpoint!(@ $(#[$doc])* $name, Source<$item>, output: CpuBufferWriter = DefaultCpuWriter, $($rest)*);
    };
    ($(#[$doc:meta])* $name:ident: Sink<$item:ty>, $($rest:tt)*) => {
        endpoint!(@ $(#[$doc])* $name, Sink<$item>, input: CpuBufferReader = DefaultCpuReader, $($rest)*);
    };
    (
        @ $(#[$doc:meta])* $name:ident, $host:ident<$item:ty>, $port:ident: $bound:ident = $default:ident,
        signature: $signature:expr, plan: $plan:expr $(, numbers: $($number:ident),*)?; $($new:tt)*
    ) => {
        $(#[$doc])*
        #[derive(Block)]
        #[message_inputs(set, get $($(, $number)*)?)]
        pub struct $name<B: $bound<Item = $item> = $default<$item>> {
            #[$port]
            $port: B,
            host: $host<$item>,
        }

        $crate::blocks::host::define::builders!($name, $host, $signature, $plan, [$($($number),*)?], $port: B<$item>: $bound; $($new)*);

        #[doc(hidden)]
        impl<B: $bound<Item = $item>> Kernel for $name<B> {
            async fn work(
                &mut self,
                io: &mut WorkIo,
                _: &mut MessageOutputs,
                _: &mut BlockMeta,
            ) -> anyhow::Result<()> {
                self.host.work(&mut self.$port, io)
            }

            async fn deinit(&mut self, _: &mut MessageOutputs, _: &mut BlockMeta) -> anyhow::Result<()> {
                self.host.close();
                self.host.monitor.finish();
                Ok(())
            }
        }
    };
}

#[cfg(any(feature = "files", feature = "radio"))]
pub(crate) use endpoint;
pub(crate) use {block, builders, handlers, stage_kernel};
