/// Declares a struct of options, with its `Default` and its [`Options`](crate::Options).
///
/// Each field has one line of documentation, which is its help, and after `=>` its [`Reader`](crate::Reader) or
/// [`Part`](crate::Part). Its type is the value's, or an `Option` or a `Vec` of that. `under "…"` after the struct's name
/// gives its options a heading.
#[macro_export]
macro_rules! options {
    (
        $(#[$attribute:meta])*
        pub struct $name:ident $(under $heading:literal)? {
            $(#[doc = $help:literal] $field:ident: $kind:ty => $entry:expr,)*
        }
    ) => {
        $(#[$attribute])*
        #[derive(Clone, Debug)]
        #[non_exhaustive]
        pub struct $name {
            $(#[doc = $help] pub $field: $kind,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self {
                    $($field: $crate::Entry::<$kind>::initial($entry, $crate::option!($name.$field)),)*
                }
            }
        }

        impl $crate::Options for $name {
            fn declarations() -> Vec<$crate::Declaration> {
                let mut all = Vec::new();
                $(all.extend($crate::Entry::<$kind>::declarations($entry, $crate::option!($name.$field), $help));)*
                $(all.iter_mut().for_each(|own| own.heading = Some($heading));)?
                all
            }

            fn set(&mut self, name: &str, texts: &[String]) -> ::std::result::Result<bool, $crate::Error> {
                $(if $crate::Entry::set($entry, $crate::option!($name.$field), &mut self.$field, name, texts)? {
                    return Ok(true);
                })*
                Ok(false)
            }
        }
    };
}

/// The [`Name`](crate::Name) of an option, as `option!(Dialect.dates)`. It does not compile unless there is that field.
#[macro_export]
macro_rules! option {
    ($options:ident . $field:ident) => {{
        let _ = ::std::mem::offset_of!($options, $field);
        $crate::Name::new(stringify!($field))
    }};
}

/// Declares an enum whose variants an option takes by name, with its `CHOICES` for [`Reader::one_of`](crate::Reader).
#[macro_export]
macro_rules! choices {
    (
        $(#[$attribute:meta])*
        pub enum $name:ident { $(#[doc = $help:literal] $variant:ident = $word:literal,)* }
    ) => {
        $(#[$attribute])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $name {
            $(#[doc = $help] $variant,)*
        }

        impl $name {
            /// Each with its name. Later releases may add more.
            pub const CHOICES: &[$crate::Choice<Self>] =
                &[$($crate::Choice { name: $word, help: $help.trim_ascii(), value: Self::$variant },)*];
        }
    };
}

/// Gives a [`Message`](crate::Message) a `Display`, which names options as [`Neutral`](crate::Neutral) does.
#[macro_export]
macro_rules! display_neutrally {
    ($message:ty) => {
        impl ::std::fmt::Display for $message {
            fn fmt(&self, f: &mut ::std::fmt::Formatter) -> ::std::fmt::Result {
                f.write_str(&$crate::Message::sentence(self, &$crate::Neutral))
            }
        }
    };
}
