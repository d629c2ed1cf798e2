//! Ties a struct of options to its keys.

/// Ties each field of a struct of options to its key. That gives the struct `Default`, `FromStr`, `read` from settings and
/// `write` to them. Writing checks every range. Fields after `unkeyed` have no key, and start at their default.
macro_rules! bind_keys {
    ($options:ident { $($field:ident: $key:expr),* $(,)? } $(, unkeyed { $($other:ident),* })?) => {
        impl Default for $options {
            fn default() -> Self {
                Self { $($field: $key.default_value(),)* $($($other: Default::default(),)*)? }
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
            pub(crate) const KEYS: &[$crate::settings::Param] = &[$($key.param),*];

            /// Takes the fields that have keys from `settings`.
            #[allow(dead_code, reason = "few structs have other fields to keep")]
            pub(crate) fn update(&mut self, settings: &$crate::settings::Settings) {
                $(self.$field = settings.get(&$key);)*
            }

            pub(crate) fn read(settings: &$crate::settings::Settings) -> Self {
                Self { $($field: settings.get(&$key),)* $($($other: Default::default(),)*)? }
            }

            pub(crate) fn write(
                &self,
                mut settings: $crate::settings::Settings,
            ) -> $crate::error::Result<$crate::settings::Settings> {
                $(settings.put(&$key, &self.$field)?;)*
                Ok(settings)
            }
        }
    };
}

pub(crate) use bind_keys;
