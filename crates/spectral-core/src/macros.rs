/// Gives an enum of choices its list, its names, `Display` and `FromStr`. A variant after `and` has a name, but cannot
/// be chosen by it.
#[macro_export]
#[doc(hidden)]
macro_rules! named_choices {
    ($kind:ty, $what:literal, { $($variant:ident: $name:literal),* $(,)? } $(and $other:ident: $other_name:literal)?) => {
        impl $kind {
            /// Every choice. Later releases may add more.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its name in the command and the model file. It parses back, in any letter case.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                    $(Self::$other => $other_name,)?
                }
            }
        }

        impl std::fmt::Display for $kind {
            fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.pad(self.name())
            }
        }

        impl std::str::FromStr for $kind {
            type Err = $crate::Error;

            fn from_str(name: &str) -> $crate::Result<Self> {
                let found = Self::ALL.iter().copied().find(|choice| choice.name().eq_ignore_ascii_case(name));
                found.ok_or_else(|| $crate::checks::unknown_name($what, name, [$($name),*].into_iter()))
            }
        }
    };
}

/// Gives a type that holds trait objects a `Debug` with the chosen fields.
#[macro_export]
#[doc(hidden)]
macro_rules! debug_with {
    ($name:ty, |$value:pat_param| { $($field:ident: $shown:expr),* $(,)? }) => {
        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                let $value = self;
                f.debug_struct(stringify!($name))$(.field(stringify!($field), &$shown))*.finish_non_exhaustive()
            }
        }
    };
}

/// Under the calling crate's `serde` feature, gives a struct a `Deserialize` that refuses fields which contradict each
/// other. Fields after the semicolon are not stored, and take their defaults.
#[macro_export]
#[doc(hidden)]
macro_rules! deserialize_checked {
    (
        $name:ident { $($(#[$attribute:meta])* $field:ident: $kind:ty),* $(; $($skipped:ident),*)? }
        if |$value:ident| $consistent:expr
    ) => {
        #[cfg(feature = "serde")]
        impl<'a> serde::Deserialize<'a> for $name {
            fn deserialize<D: serde::Deserializer<'a>>(deserializer: D) -> std::result::Result<Self, D::Error> {
                #[derive(serde::Deserialize)]
                struct Fields {
                    $($(#[$attribute])* $field: $kind),*
                }
                let Fields { $($field),* } = Fields::deserialize(deserializer)?;
                let unchecked = Self { $($field,)* $($($skipped: Default::default()),*)? };
                let is_consistent = |$value: &Self| $consistent;
                if is_consistent(&unchecked) {
                    Ok(unchecked)
                } else {
                    Err(serde::de::Error::custom(concat!("the fields of a stored ", stringify!($name), " disagree")))
                }
            }
        }
    };
}
