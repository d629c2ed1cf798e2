//! Declares a struct of options, and ties it to its keys.

/// Declares a struct of options, with each field's key after `=`. That gives the struct `Default`, `FromStr`, `read` from
/// settings and `write` to them. Writing checks every range. A field with no key starts at its type's default.
macro_rules! declare_options {
    (@default $key:expr) => { $key.default_value() };
    (@default) => { Default::default() };
    (
        $(#[$meta:meta])*
        pub struct $options:ident { $($(#[$doc:meta])* $visibility:vis $field:ident: $type:ty $(= $key:expr)?,)* }
    ) => {
        $(#[$meta])*
        #[derive(Debug, Clone)]
        #[non_exhaustive]
        pub struct $options {
            $($(#[$doc])* $visibility $field: $type,)*
        }

        impl Default for $options {
            fn default() -> Self {
                Self { $($field: declare_options!(@default $($key)?),)* }
            }
        }

        /// Reads `key=value,...`, with the keys of a flowgraph file.
        impl ::std::str::FromStr for $options {
            type Err = $crate::error::Error;

            fn from_str(text: &str) -> $crate::error::Result<Self> {
                Ok(Self::read(&$crate::settings::Settings::parse(Self::KEYS, text)?))
            }
        }

        impl $options {
            pub(crate) const KEYS: &[$crate::settings::Param] = &[$($($key.param,)?)*];

            /// Takes the fields that have keys from `settings`.
            pub(crate) fn update(&mut self, settings: &$crate::settings::Settings) {
                $($(self.$field = settings.get(&$key);)?)*
            }

            pub(crate) fn read(settings: &$crate::settings::Settings) -> Self {
                let mut options = Self::default();
                options.update(settings);
                options
            }

            pub(crate) fn write(
                &self,
                mut settings: $crate::settings::Settings,
            ) -> $crate::error::Result<$crate::settings::Settings> {
                $($(settings.put(&$key, &self.$field)?;)?)*
                Ok(settings)
            }
        }
    };
}

pub(crate) use declare_options;
