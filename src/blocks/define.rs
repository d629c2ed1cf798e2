//! The macros that make FutureSDR blocks of stages, feeds and drains. Only here is `Kernel` implemented.

/// What every block has: constructors, its monitor, and the message handlers.
macro_rules! common {
    ($name:ident[$($buffer:ident: $bound:ident<$item:ty> in $port:ident),*], $host:ident, $kind:expr, $plan:expr, ($($arg:ident: $type:ty),*), $prepare:expr) => {
        impl $name {
            /// Makes the block, with FutureSDR's default buffers. Refuses settings that are out of range.
            pub fn new($($arg: $type),*) -> $crate::Result<Self> {
                Self::with_buffers($($arg),*)
            }

            #[allow(dead_code, reason = "a block that narrows another kind is not in the registry")]
            pub(crate) fn add(
                flowgraph: &mut futuresdr::runtime::Flowgraph,
                settings: $crate::settings::Settings,
                context: &mut $crate::blocks::kind::Context,
            ) -> $crate::Result<(futuresdr::runtime::BlockId, $crate::blocks::Monitor)> {
                let block = Self::plan(settings, context)?;
                let monitor = block.monitor();
                Ok((flowgraph.add(block).id(), monitor))
            }
        }

        impl<$($buffer: $bound<Item = $item>),*> $name<$($buffer),*> {
            /// As [`Self::new`], for other buffers, such as those of FutureSDR's `Mocker`.
            pub fn with_buffers($($arg: $type),*) -> $crate::Result<Self> {
                let (settings, mut context) = $prepare;
                Self::plan(settings, &mut context)
            }

            fn plan(settings: $crate::settings::Settings, context: &mut $crate::blocks::kind::Context) -> $crate::Result<Self> {
                let planned = $plan(&settings, &mut *context)?;
                $(
                    let mut $port = $buffer::default();
                    $port.set_min_buffer_size_in_items(if size_of::<$item>() == 1 { 4096 } else { context.buffer_items() });
                )*
                Ok(Self { $($port,)* host: $host::new(planned, &$kind, stringify!($name), settings, context) })
            }

            /// A handle for readings, settings and the cause of a failure.
            pub fn monitor(&self) -> $crate::blocks::Monitor {
                self.host.monitor.clone()
            }

            async fn set(&mut self, _: &mut WorkIo, _: &mut MessageOutputs, _: &mut BlockMeta, message: Pmt) -> anyhow::Result<Pmt> {
                Ok($crate::blocks::message::set(&self.host.monitor, &message))
            }

            async fn get(&mut self, _: &mut WorkIo, _: &mut MessageOutputs, _: &mut BlockMeta, _: Pmt) -> anyhow::Result<Pmt> {
                Ok($crate::blocks::message::get(&self.host.monitor))
            }
        }
    };
}

/// Defines a block. `$plan` makes its stage, feed or drain from settings and a context, and `$prepare` makes
/// those two from the constructor's arguments.
macro_rules! block {
    ($(#[$doc:meta])* $name:ident: $from:ty => $to:ty, $kind:expr, $plan:expr, new($($arg:ident: $type:ty),*) $prepare:expr) => {
        $(#[$doc])*
        #[derive(Block)]
        #[message_inputs(set, get)]
        #[message_outputs(readings)]
        pub struct $name<I: CpuBufferReader<Item = $from> = DefaultCpuReader<$from>, O: CpuBufferWriter<Item = $to> = DefaultCpuWriter<$to>> {
            #[input]
            input: I,
            #[output]
            output: O,
            host: Driver<$from, $to>,
        }

        $crate::blocks::define::common!($name[I: CpuBufferReader<$from> in input, O: CpuBufferWriter<$to> in output], Driver, $kind, $plan, ($($arg: $type),*), $prepare);

        #[doc(hidden)]
        impl<I: CpuBufferReader<Item = $from>, O: CpuBufferWriter<Item = $to>> Kernel for $name<I, O> {
            async fn work(&mut self, io: &mut WorkIo, messages: &mut MessageOutputs, _: &mut BlockMeta) -> anyhow::Result<()> {
                self.host.work(&mut self.input, &mut self.output, io, messages).await
            }

            async fn deinit(&mut self, _: &mut MessageOutputs, _: &mut BlockMeta) -> anyhow::Result<()> {
                self.host.monitor.finish();
                Ok(())
            }
        }
    };
}

/// As [`block!`], for a block with one port.
macro_rules! end {
    ($(#[$doc:meta])* $name:ident: $host:ident<$item:ty>[$port:ident: $bound:ident = $default:ident], $kind:expr, $plan:expr, new($($arg:ident: $type:ty),*) $prepare:expr) => {
        $(#[$doc])*
        #[derive(Block)]
        #[message_inputs(set, get)]
        pub struct $name<B: $bound<Item = $item> = $default<$item>> {
            #[$port]
            $port: B,
            host: $host<$item>,
        }

        $crate::blocks::define::common!($name[B: $bound<$item> in $port], $host, $kind, $plan, ($($arg: $type),*), $prepare);

        #[doc(hidden)]
        impl<B: $bound<Item = $item>> Kernel for $name<B> {
            async fn work(&mut self, io: &mut WorkIo, _: &mut MessageOutputs, _: &mut BlockMeta) -> anyhow::Result<()> {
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

macro_rules! source {
    ($(#[$doc:meta])* $name:ident => $item:ty, $($rest:tt)*) => {
        $crate::blocks::define::end!($(#[$doc])* $name: Source<$item>[output: CpuBufferWriter = DefaultCpuWriter], $($rest)*);
    };
}

macro_rules! sink {
    ($(#[$doc:meta])* $item:ty => $name:ident, $($rest:tt)*) => {
        $crate::blocks::define::end!($(#[$doc])* $name: Sink<$item>[input: CpuBufferReader = DefaultCpuReader], $($rest)*);
    };
}

pub(crate) use {block, common, end, sink, source};
