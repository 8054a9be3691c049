//! Declared options as flags.

use clap::builder::{PossibleValue, PossibleValuesParser};
use clap::error::ErrorKind;
use clap::parser::ValueSource;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};
use spectral_options::{Declaration, Form, Message, Name, Options, Spelling};

/// Options as they are typed at a shell.
pub(crate) struct AsFlags;

fn long(name: Name) -> String {
    name.as_str().replace('_', "-")
}

impl Spelling for AsFlags {
    fn option(&self, name: Name) -> String {
        format!("--{}", long(name))
    }

    fn setting(&self, name: Name, value: &str) -> String {
        let quote = if value.contains(' ') { "\"" } else { "" };
        format!("--{} {quote}{value}{quote}", long(name))
    }
}

fn flag(option: Declaration) -> Arg {
    let flag = Arg::new(option.name.as_str())
        .long(long(option.name))
        .help(option.help)
        .help_heading(option.heading);
    let action = match option.form {
        Form::Switch => return flag.action(ArgAction::SetTrue),
        Form::One => ArgAction::Set,
        Form::Many => ArgAction::Append,
    };
    let mut flag = flag
        .action(action)
        .value_name(option.placeholder)
        .required(option.is_required && option.unless.is_none())
        .allow_hyphen_values(option.may_be_negative)
        .default_value(option.default.filter(|_| !option.is_required));
    if let Some(other) = option.unless {
        flag = flag.required_unless_present(other.as_str());
    }
    if !option.choices.is_empty() {
        let choices = option.choices.iter().map(|choice| {
            PossibleValue::new(choice.name).help(Some(choice.help).filter(|help| !help.is_empty()))
        });
        flag = flag
            .value_parser(PossibleValuesParser::new(choices))
            .ignore_case(true)
            .value_delimiter(',');
    }
    flag
}

/// A flag for each of a request's options.
pub(crate) struct Flags<T>(T);

impl<T> std::ops::Deref for Flags<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: Options> Args for Flags<T> {
    fn augment_args(command: Command) -> Command {
        command.args(T::declarations().into_iter().map(flag))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<T: Options> FromArgMatches for Flags<T> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let typed = |name: &'static str| {
            let texts = matches
                .get_raw(name)?
                .map(|text| text.to_string_lossy().into_owned());
            (matches.value_source(name)? == ValueSource::CommandLine)
                .then(|| (name, texts.collect()))
        };
        let declarations = T::declarations();
        let given = declarations
            .iter()
            .filter_map(|own| typed(own.name.as_str()));
        let invalid = |error: spectral_options::Error| {
            clap::Error::raw(ErrorKind::ValueValidation, error.sentence(&AsFlags))
        };
        T::from_texts(given).map(Self).map_err(invalid)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}
