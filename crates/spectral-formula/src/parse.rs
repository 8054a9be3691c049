//! From a formula's text to its tree.
//!
//! exmex does the parsing. It binds a minus sign more tightly than a power, takes powers from the left and knows no
//! hyphen in a name. So it is given a numbered variable for each name and number, and its operators build the tree.

use std::sync::Arc;

use exmex::{BinOp, Express, FlatEx, MakeOperators, Operator};
use spectral_core::checks::invalid;
use spectral_core::{Error, Result};

use crate::named::NAMED;

/// The most characters in a formula, and the most brackets or signs around any part of it.
const MAX_LENGTH: usize = 2000;
const MAX_NESTING: usize = 32;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Tree {
    #[default]
    Empty,
    Number(f64),
    Name(String),
    Negated(Arc<Tree>),
    Bracketed(Arc<Tree>),
    /// One of `+ - * / ^`, a comma between arguments, or `@` between a function and them.
    Binary(char, Arc<Tree>, Arc<Tree>),
}

impl std::str::FromStr for Tree {
    type Err = std::num::ParseFloatError;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        text.parse().map(Self::Number)
    }
}

fn binary<const SIGN: char>(left: Tree, right: Tree) -> Tree {
    match left {
        Tree::Negated(inner) if SIGN == '^' || SIGN == '@' => {
            Tree::Negated(binary::<SIGN>((*inner).clone(), right).into())
        }
        Tree::Binary('^', base, exponent) if SIGN == '^' => {
            Tree::Binary('^', base, binary::<SIGN>((*exponent).clone(), right).into())
        }
        left => Tree::Binary(SIGN, left.into(), right.into()),
    }
}

#[derive(Clone, Debug)]
struct Operators;

impl MakeOperators<Tree> for Operators {
    fn make<'a>() -> Vec<Operator<'a, Tree>> {
        let at = |prio, apply| BinOp {
            apply,
            prio,
            is_commutative: false,
        };
        vec![
            Operator::make_bin(";", at(0, binary::<','> as fn(Tree, Tree) -> Tree)),
            Operator::make_bin_unary("+", at(1, binary::<'+'>), |tree| tree),
            Operator::make_bin_unary("-", at(1, binary::<'-'>), |tree| Tree::Negated(tree.into())),
            Operator::make_bin("*", at(2, binary::<'*'>)),
            Operator::make_bin("/", at(2, binary::<'/'>)),
            Operator::make_bin("^", at(3, binary::<'^'>)),
            Operator::make_bin("@", at(4, binary::<'@'>)),
            Operator::make_unary("bracketed", |tree| Tree::Bracketed(tree.into())),
        ]
    }
}

pub(crate) fn bad_formula(reason: impl Into<String>) -> Error {
    invalid("formula", reason)
}

fn is_in_name(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// The name or number at the start of the text, and its length.
fn atom(text: &str) -> Option<(Tree, usize)> {
    let first = text.chars().next()?;
    if first.is_alphabetic() || first == '_' {
        let is_spelt = |name: &str| {
            text.get(..name.len())
                .is_some_and(|own| own.eq_ignore_ascii_case(name))
                && !text[name.len()..].starts_with(is_in_name)
        };
        let length = match NAMED.iter().find(|named| is_spelt(named.name)) {
            Some(named) => named.name.len(),
            None => text.find(|c| !is_in_name(c)).unwrap_or(text.len()),
        };
        return Some((Tree::Name(text[..length].into()), length));
    }
    let digits = |from: usize, others: &str| {
        from + text[from..]
            .find(|c: char| !c.is_ascii_digit() && !others.contains(c))
            .unwrap_or(text.len() - from)
    };
    let mut length = digits(0, ".");
    if let Some(exponent) = text[length..]
        .strip_prefix(['e', 'E'])
        .map(|rest| rest.strip_prefix(['+', '-']).unwrap_or(rest))
        && exponent.starts_with(|c: char| c.is_ascii_digit())
    {
        length = digits(text.len() - exponent.len(), "");
    }
    Some((text[..length].parse().ok()?, length))
}

/// The text as exmex is to see it, and what its variables stand for.
fn numbered(text: &str) -> Result<(String, Vec<Tree>)> {
    let mut numbered = String::new();
    let mut atoms = Vec::new();
    let (mut depth, mut signs) = (0_usize, 0);
    let mut after_value = false;
    let mut after_name = false;
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let here = || {
            format!(
                "character {}",
                text[..text.len() - rest.len()].chars().count() + 1
            )
        };
        let found = atom(rest);
        let starts_value = found.is_some() || (first == '(' && !after_name);
        if starts_value && after_value {
            return Err(bad_formula(format!(
                "an operator such as * is missing before {}",
                here()
            )));
        }
        if !after_value && "*/^),".contains(first) {
            return Err(bad_formula(format!(
                "a value is missing before the '{first}' at {}",
                here()
            )));
        }
        let mut length = first.len_utf8();
        match (&found, first) {
            (Some((tree, own)), _) => {
                numbered += &format!("{{v{:04}}}", atoms.len());
                atoms.push(tree.clone());
                length = *own;
            }
            (_, '(') => {
                numbered += if after_name {
                    "@bracketed("
                } else {
                    "bracketed("
                };
                depth += 1;
            }
            (_, ')') => {
                depth = depth.checked_sub(1).ok_or_else(|| {
                    bad_formula(format!("the bracket at {} was never opened", here()))
                })?;
                numbered.push(')');
            }
            (_, '*') if rest.starts_with("**") => {
                numbered.push('^');
                length = 2;
            }
            (_, ',') => numbered.push(';'),
            (_, '+' | '-' | '*' | '/' | '^') => numbered.push(first),
            _ => {
                return Err(bad_formula(format!(
                    "{first:?} at {} is not allowed",
                    here()
                )));
            }
        }
        signs = if "+-".contains(first) { signs + 1 } else { 0 };
        if depth + signs > MAX_NESTING {
            return Err(bad_formula(format!(
                "it is nested more than {MAX_NESTING} deep"
            )));
        }
        after_value = found.is_some() || first == ')';
        after_name = matches!(found, Some((Tree::Name(_), _)));
        rest = rest[length..].trim_start();
    }
    match (depth, after_value) {
        (0, true) => Ok((numbered, atoms)),
        (_, true) => Err(bad_formula("a bracket is never closed")),
        _ => Err(bad_formula("a value is missing at its end")),
    }
}

pub(crate) fn parse(text: &str) -> Result<Tree> {
    if text.chars().nth(MAX_LENGTH).is_some() {
        return Err(bad_formula(format!(
            "it is longer than {MAX_LENGTH} characters"
        )));
    }
    let (numbered, atoms) = numbered(text)?;
    let parsed = FlatEx::<Tree, Operators>::parse(&numbered).and_then(|flat| flat.eval(&atoms));
    parsed.map_err(|error| bad_formula(error.to_string()))
}
