use crate::spelling::{Message, Name, Spelling};

/// Why some texts make no options.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Error {
    /// No option has this name.
    Unknown {
        /// The name given.
        name: String,
        /// The options that exist.
        valid: Vec<Name>,
    },
    /// An option cannot take this text.
    Invalid {
        /// The option.
        option: Name,
        /// The text.
        text: String,
        /// What the option needs.
        reason: String,
    },
    /// An option that takes one value was given several.
    Repeated(Name),
    /// An option that must be given was not.
    Missing(Name),
}

impl Message for Error {
    fn sentence(&self, spelling: &dyn Spelling) -> String {
        match self {
            Self::Unknown { name, valid } => {
                let valid: Vec<&str> = valid.iter().map(|name| name.as_str()).collect();
                format!(
                    "there is no option '{name}'; the options are {}",
                    valid.join(", ")
                )
            }
            Self::Invalid {
                option,
                text,
                reason,
            } => {
                format!(
                    "invalid value '{text}' for {}: {reason}",
                    spelling.option(*option)
                )
            }
            Self::Repeated(option) => format!("{} takes one value", spelling.option(*option)),
            Self::Missing(option) => format!("give {}", spelling.option(*option)),
        }
    }
}

crate::display_neutrally!(Error);

impl std::error::Error for Error {}
