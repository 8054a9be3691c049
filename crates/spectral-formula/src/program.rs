//! From a formula's tree to its tape: names are resolved, and named spectra are written out.

use std::f64::consts::PI;

use spectral_core::Result;
use spectral_core::checks::unknown_name;

use crate::named::{self, NAMED, Named};
use crate::parse::{Tree, bad_formula, parse};
use crate::tape::{Arguments, Input, Operation, Step, Tape, Varies};

/// Each function, with its number of arguments. `min` and `max` also take more.
const FUNCTIONS: [(&str, Operation, usize); 10] = [
    ("exp", Operation::Exp, 1),
    ("log", Operation::Log, 1),
    ("sqrt", Operation::Sqrt, 1),
    ("abs", Operation::Abs, 1),
    ("sin", Operation::Sin, 1),
    ("cos", Operation::Cos, 1),
    ("tanh", Operation::Tanh, 1),
    ("atan2", Operation::Atan2, 2),
    ("min", Operation::Min, 2),
    ("max", Operation::Max, 2),
];
/// Those that only the named spectra see.
const OWN_FUNCTIONS: [(&str, Operation, usize); 2] = [
    ("gamma_function", Operation::Gamma, 1),
    ("jonswap_mass", Operation::JonswapMass, 1),
];

/// Breakpoints are sought over so many octaves on each side of 1, at so many points in each.
const OCTAVES: i32 = 48;
const POINTS_IN_OCTAVE: i32 = 2;
/// More would come from a function that oscillates.
const MAX_BREAKPOINTS: usize = 64;

/// The frequency or the place that a name stands for.
pub(crate) fn variable(name: &str) -> Option<Input> {
    let axis = |digit: &str| ["1", "2", "3"].iter().position(|own| *own == digit);
    match name.split_at_checked(1)? {
        ("f", "") => Some(Input::Frequency(None)),
        ("x" | "t", "") => Some(Input::Place(None)),
        ("f", digit) => Some(Input::Frequency(Some(axis(digit)?))),
        ("x", digit) => Some(Input::Place(Some(axis(digit)?))),
        _ => None,
    }
}

/// One of the kernels of Jawaid et al. (2026), which are a few fixed shapes. The tape then gives only their envelope.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tones {
    /// The step that holds the envelope's rate.
    pub rate: usize,
    /// The step that holds the frequency, if the shapes oscillate.
    pub frequency: Option<usize>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Program {
    pub tape: Tape,
    pub result: usize,
    /// In the order in which they are first met.
    pub parameters: Vec<String>,
    /// Values for those that need not be set.
    pub defaults: Vec<(String, f64)>,
    pub tones: Option<Tones>,
    /// A coherence is worked out for many distances at one frequency, so `d` takes the frequency's role, and `f` the place's.
    is_coherence: bool,
}

/// Inside a named spectrum: the step that each of its parameters stands for.
type Scope<'a> = Option<&'a [(&'static str, usize)]>;

impl Program {
    pub fn new(text: &str) -> Result<Self> {
        let word = text.trim();
        let is_word = word
            .chars()
            .all(|c| c.is_alphabetic() || c == '-' || c == '_')
            && word.starts_with(char::is_alphabetic);
        if is_word
            && named::find(word).is_none()
            && word.split('-').all(|part| variable(part).is_none())
        {
            return Err(unknown_name(
                "spectrum",
                word,
                NAMED.iter().map(|named| named.name),
            ));
        }
        let mut program = Self::default();
        program.result = program.lower(&parse(text)?, None, true)?;
        if program.tones.is_some() && program.tape.varies[program.result].frequency {
            return Err(misplaced_tones());
        }
        Ok(program)
    }

    pub fn of_coherence(text: &str) -> Result<Self> {
        let mut program = Self {
            is_coherence: true,
            ..Self::default()
        };
        program.result = program.lower(&parse(text)?, None, false)?;
        Ok(program)
    }

    fn read(&mut self, input: Input) -> usize {
        self.tape.push(Step::Read(input))
    }

    fn parameter(&mut self, name: &str) -> usize {
        let index = self
            .parameters
            .iter()
            .position(|own| own == name)
            .unwrap_or_else(|| {
                self.parameters.push(name.into());
                self.parameters.len() - 1
            });
        self.read(Input::Parameter(index))
    }

    /// `is_factor` says whether the whole formula is a multiple of this tree.
    fn lower(&mut self, tree: &Tree, scope: Scope, is_factor: bool) -> Result<usize> {
        let (operation, a, b) = match tree {
            Tree::Number(number) => return Ok(self.read(Input::Number(*number))),
            Tree::Name(name) => return self.name(name, scope, is_factor),
            Tree::Bracketed(inner) => return self.lower(inner, scope, is_factor),
            Tree::Binary('@', function, arguments) => {
                return self.call(function, arguments, scope, is_factor);
            }
            Tree::Negated(inner) => (
                Operation::Multiply,
                self.read(Input::Number(-1.0)),
                self.lower(inner, scope, is_factor)?,
            ),
            Tree::Binary(',', ..) | Tree::Empty => {
                return Err(bad_formula(
                    "a comma belongs only between a function's arguments",
                ));
            }
            Tree::Binary(sign, a, b) => {
                let operation = match sign {
                    '+' => Operation::Add,
                    '-' => Operation::Subtract,
                    '*' => Operation::Multiply,
                    '/' => Operation::Divide,
                    _ => Operation::Power,
                };
                let a = self.lower(a, scope, is_factor && "*/".contains(*sign))?;
                (
                    operation,
                    a,
                    self.lower(b, scope, is_factor && *sign == '*')?,
                )
            }
        };
        Ok(self.tape.push(Step::Apply(operation, a, b)))
    }

    fn name(&mut self, name: &str, scope: Scope, is_factor: bool) -> Result<usize> {
        if let Some(&(_, step)) = scope.unwrap_or_default().iter().find(|own| own.0 == name) {
            return Ok(step);
        }
        if let Some(named) = named::find(name) {
            let arguments: Vec<usize> = named
                .parameters
                .iter()
                .map(|name| self.parameter(name))
                .collect();
            self.defaults.extend(
                named
                    .parameters
                    .iter()
                    .zip(named.defaults)
                    .map(|(name, &value)| (name.to_string(), value)),
            );
            return self.written_out(named, &arguments, is_factor);
        }
        Ok(match (name, variable(name)) {
            ("d", _) if self.is_coherence => self.read(Input::Frequency(None)),
            ("f", _) if self.is_coherence => self.read(Input::Place(None)),
            (_, Some(_)) if self.is_coherence => {
                return Err(bad_formula(format!(
                    "a coherence depends on f and d, and not on {name}"
                )));
            }
            (_, Some(input)) => self.read(input),
            ("pi", _) => self.read(Input::Number(PI)),
            ("dim", _) if scope.is_some() => self.read(Input::Dim),
            _ if FUNCTIONS.iter().any(|own| own.0 == name) => {
                return Err(bad_formula(format!(
                    "{name} needs its argument in brackets"
                )));
            }
            _ => self.parameter(name),
        })
    }

    fn call(
        &mut self,
        function: &Tree,
        arguments: &Tree,
        scope: Scope,
        is_factor: bool,
    ) -> Result<usize> {
        let (Tree::Name(name), Tree::Bracketed(list)) = (function, arguments) else {
            return Err(bad_formula(
                "only a function or a named spectrum takes arguments",
            ));
        };
        let mut trees = Vec::new();
        let mut rest = &**list;
        while let Tree::Binary(',', earlier, last) = rest {
            trees.push(&**last);
            rest = earlier;
        }
        trees.push(rest);
        let steps: Vec<usize> = trees
            .iter()
            .rev()
            .map(|tree| self.lower(tree, scope, false))
            .collect::<Result<_>>()?;
        if let Some(named) = named::find(name) {
            if steps.len() != named.parameters.len() {
                return Err(bad_formula(format!(
                    "write {0} alone, or as {0}({1})",
                    named.name,
                    named.parameters.join(", ")
                )));
            }
            return self.written_out(named, &steps, is_factor);
        }
        let mut known = FUNCTIONS
            .iter()
            .chain(OWN_FUNCTIONS.iter().filter(|_| scope.is_some()));
        let Some(&(_, operation, count)) = known.find(|own| own.0 == name) else {
            return Err(unknown_name(
                "function",
                name,
                FUNCTIONS
                    .iter()
                    .map(|own| own.0)
                    .chain(NAMED.iter().map(|named| named.name)),
            ));
        };
        let takes_more = matches!(operation, Operation::Min | Operation::Max);
        if steps.len() < count || (steps.len() > count && !takes_more) {
            return Err(bad_formula(format!(
                "{name} takes {}",
                if count == 1 {
                    "one argument"
                } else {
                    "two arguments"
                }
            )));
        }
        Ok(steps[count - 1..].iter().fold(steps[0], |a, &b| {
            self.tape.push(Step::Apply(operation, a, b))
        }))
    }

    fn written_out(
        &mut self,
        named: &Named,
        arguments: &[usize],
        is_factor: bool,
    ) -> Result<usize> {
        if !named.defaults.is_empty() {
            let are_constant = arguments
                .iter()
                .all(|&step| self.tape.varies[step] == Varies::default());
            if !is_factor || !are_constant || self.tones.is_some() {
                return Err(misplaced_tones());
            }
            self.tones = Some(Tones {
                rate: arguments[0],
                frequency: arguments.get(2).copied(),
            });
        }
        let scope: Vec<_> = named
            .parameters
            .iter()
            .copied()
            .zip(arguments.iter().copied())
            .collect();
        self.lower(&parse(named.formula)?, Some(&scope), false)
    }

    /// The frequencies along each axis at which a difference changes sign, or `min`, `max` or `abs` its branch. Edges, kinks,
    /// poles and peaks lie there.
    pub fn breakpoints(&self, constants: &[f64], dim: usize) -> Vec<f64> {
        let tape = &self.tape;
        let compared = |(step, varies): (&Step, &Varies)| match *step {
            _ if varies.place || !varies.frequency => None,
            Step::Apply(Operation::Subtract | Operation::Min | Operation::Max, a, b) => {
                Some((a, Some(b)))
            }
            Step::Apply(Operation::Abs, a, _) => Some((a, None)),
            _ => None,
        };
        let pairs: Vec<(usize, Option<usize>)> = tape
            .steps
            .iter()
            .zip(&tape.varies)
            .filter_map(compared)
            .collect();
        let has_parts = tape
            .steps
            .iter()
            .any(|step| matches!(step, Step::Read(Input::Frequency(Some(_)))));
        let mut found = Vec::new();
        for axis in 0..if has_parts { dim } else { 1 } {
            let differences = |f: Vec<f64>| {
                let along = |own: usize| {
                    if own == 0 || own == axis + 1 {
                        f.clone()
                    } else {
                        vec![0.0; f.len()]
                    }
                };
                let values = tape.singles(
                    constants,
                    Arguments {
                        frequencies: &(0..=dim).map(along).collect::<Vec<_>>(),
                        places: &[],
                    },
                );
                move |(a, b): (usize, Option<usize>), i: usize| {
                    let at = |step: usize| values[step][i.min(values[step].len() - 1)];
                    at(a) - b.map_or(0.0, at)
                }
            };
            let steps = -OCTAVES * POINTS_IN_OCTAVE..OCTAVES * POINTS_IN_OCTAVE;
            let f: Vec<f64> = steps
                .map(|step| ((f64::from(step) + 0.1) / f64::from(POINTS_IN_OCTAVE)).exp2())
                .collect();
            let scanned = differences(f.clone());
            let mut brackets = Vec::new();
            for &pair in &pairs {
                let changes = (1..f.len())
                    .filter(|&i| scanned(pair, i - 1).signum() * scanned(pair, i).signum() < 0.0);
                brackets
                    .extend(changes.map(|i| (pair, scanned(pair, i).signum(), [f[i - 1], f[i]])));
            }
            brackets.truncate(MAX_BREAKPOINTS);
            for _ in 0..if brackets.is_empty() {
                0
            } else {
                f64::MANTISSA_DIGITS
            } {
                let halved = differences(
                    brackets
                        .iter()
                        .map(|(.., [low, high])| low.midpoint(*high))
                        .collect(),
                );
                for (i, (pair, upper_sign, ends)) in brackets.iter_mut().enumerate() {
                    ends[usize::from(halved(*pair, i).signum() == *upper_sign)] =
                        ends[0].midpoint(ends[1]);
                }
            }
            found.extend(brackets.iter().map(|(.., ends)| ends[1]));
        }
        found
    }
}

fn misplaced_tones() -> spectral_core::Error {
    bad_formula(
        "lsk and hmk have no density in f. Either may stand once, as a factor beside an envelope in x",
    )
}
