//! A model as the search changes it.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use spectral_core::{Curve, Parameter, Result, Trainable, Unit};

use crate::prior::size_power;
use crate::term::{Form, Term};

/// Where a part's parameters stand among a model's. Parts of the last role have none, and change the rows instead.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Eq, Ord)]
pub(crate) enum Role {
    Kernel,
    Noise,
    NoiseShape,
    Family,
    Trend,
    Rows,
}

/// A term with values for its parameters.
#[derive(Clone)]
pub struct Part {
    pub(crate) term: Arc<dyn Term>,
    pub(crate) role: Role,
    pub(crate) parameters: Vec<Parameter>,
    /// Each parameter's width in the posterior, where it has been measured. A change to another part hardly moves it.
    pub(crate) widths: Vec<Option<f64>>,
    pub(crate) held: Vec<(String, f64)>,
    pub(crate) gain: f64,
    is_required: bool,
}

/// The curve or the field that a coefficient belongs to.
fn group(parameter: &Parameter) -> Option<&str> {
    let is_coefficient = parameter.unit() == Unit::Coefficient;
    Some(parameter.name().rsplit_once('_')?.0).filter(|_| is_coefficient)
}

impl Part {
    /// The term at its starting values.
    ///
    /// # Errors
    /// If it cannot be built.
    pub fn new(term: impl Term) -> Result<Self> {
        Self::shared(Arc::new(term))
    }

    /// The same for a term that is shared.
    ///
    /// # Errors
    /// If it cannot be built.
    pub fn shared(term: Arc<dyn Term>) -> Result<Self> {
        let noise = |sd: f64| Parameter::positive("noise_sd", sd).with_unit(Unit::Deviation);
        let (role, parameters) = match term.form()? {
            Form::Kernel(kernel) => (Role::Kernel, kernel.parameters()),
            Form::Noise(sd) => (Role::Noise, vec![noise(sd)]),
            Form::NoiseCurve(curve) => (Role::NoiseShape, curve.named_parameters("noise_curve")),
            Form::NoiseField(field) => (Role::NoiseShape, field.named_parameters("noise_field")),
            Form::Family(family) => (Role::Family, family.parameters()),
            Form::Trend(_) => (Role::Trend, Vec::new()),
            Form::Effects | Form::Transform(_) | Form::Aside(_) => (Role::Rows, Vec::new()),
        };
        Ok(Self {
            term,
            role,
            widths: vec![None; parameters.len()],
            parameters,
            held: Vec::new(),
            gain: 0.0,
            is_required: false,
        })
    }

    /// Another term in its place. Parameters of the same name keep their values, but for a curve that has changed its length.
    ///
    /// # Errors
    /// If the term cannot be built.
    pub fn replaced(&self, term: impl Term) -> Result<Self> {
        self.replaced_by(Arc::new(term))
    }

    pub(crate) fn replaced_by(&self, term: Arc<dyn Term>) -> Result<Self> {
        let mut new = Self {
            held: self.held.clone(),
            gain: self.gain,
            is_required: self.is_required,
            ..Self::shared(term)?
        };
        let length = |part: &Self, name: Option<&str>| {
            let members = part.parameters.iter().filter(|own| group(own) == name);
            name.map(|_| members.count())
        };
        for index in 0..new.parameters.len() {
            let own = &new.parameters[index];
            let is_alike = |_: &usize| length(self, group(own)) == length(&new, group(own));
            if let Some(old) = self.position(own.name()).filter(is_alike) {
                new.parameters[index].set_raw(self.parameters[old].raw());
                new.widths[index] = self.widths[old];
            }
        }
        Ok(new)
    }

    /// Its term.
    pub fn term(&self) -> &Arc<dyn Term> {
        &self.term
    }

    /// Its term, if that is a `T`.
    pub fn as_term<T: Term>(&self) -> Option<&T> {
        (&*self.term as &dyn Any).downcast_ref()
    }

    /// Whether it is a part of the function.
    pub fn is_kernel(&self) -> bool {
        self.role == Role::Kernel
    }

    /// Its parameters, at their present values.
    pub fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    /// Their raw values.
    pub fn raw_values(&self) -> Vec<f64> {
        self.parameters.iter().map(Parameter::raw).collect()
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.parameters.iter().position(|own| own.name() == name)
    }

    /// The value of a parameter, or 0 if it has none of that name.
    pub fn value(&self, name: &str) -> f64 {
        self.position(name)
            .map_or(0.0, |index| self.parameters[index].value())
    }

    /// With a parameter at this value, if it has one of that name.
    #[must_use]
    pub fn with_value(mut self, name: &str, value: f64) -> Self {
        if let Some(index) = self.position(name) {
            let raw = self.parameters[index].to_raw(value);
            self.parameters[index].set_raw(raw);
        }
        self
    }

    /// With its first raw values as given.
    #[must_use]
    pub fn with_raw_values(mut self, raw: &[f64]) -> Self {
        let pairs = self.parameters.iter_mut().zip(raw);
        pairs.for_each(|(own, &raw)| own.set_raw(raw));
        self
    }

    /// The coefficients of its curve of this name.
    pub fn coefficients(&self, curve: &str) -> Vec<f64> {
        let own = self.parameters.iter();
        own.filter(|own| group(own) == Some(curve))
            .map(Parameter::raw)
            .collect()
    }

    /// With the coefficients of its curve of this name as given.
    #[must_use]
    pub fn with_coefficients(mut self, curve: &str, values: &[f64]) -> Self {
        let own = self.parameters.iter_mut();
        own.filter(|own| group(own) == Some(curve))
            .zip(values)
            .for_each(|(own, &value)| own.set_raw(value));
        self
    }

    /// With its curve of this name starting as the given one, which must have the same prior.
    #[must_use]
    pub fn with_curve(self, name: &str, curve: &Curve) -> Self {
        self.with_coefficients(name, &curve.raw_values())
    }

    /// With every size that it has, such as the root of a variance, multiplied by a factor.
    #[must_use]
    pub fn scaled(mut self, factor: f64) -> Self {
        for own in &mut self.parameters {
            own.set_raw(own.raw() + size_power(own) * factor.ln());
        }
        self
    }

    /// With a parameter held. A size is given in the units of y or of its transform, and not of their spread.
    #[must_use]
    pub fn holding(mut self, name: &str, value: f64) -> Self {
        self.held.push((name.into(), value));
        self
    }

    /// Whether it holds that parameter.
    pub fn holds(&self, name: &str) -> bool {
        self.held.iter().any(|own| own.0 == name)
    }

    /// Marks it as one that moves may change, but not drop.
    #[must_use]
    pub fn required(self) -> Self {
        Self {
            is_required: true,
            ..self
        }
    }

    /// Whether it may not be dropped.
    pub fn is_required(&self) -> bool {
        self.is_required
    }

    /// The evidence that it has brought, in nats.
    pub fn gain(&self) -> f64 {
        self.gain
    }
}

impl fmt::Debug for Part {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let named = self.parameters.iter().filter(|own| group(own).is_none());
        let mut out = formatter.debug_struct(&self.term.name());
        for own in named {
            out.field(own.name(), &format_args!("{:.4e}", own.value()));
        }
        out.finish()
    }
}

/// A model: parts of the function, then the noise and the family, and then whatever changes the mean or the rows.
#[derive(Clone, Debug, Default)]
pub struct Candidate {
    pub(crate) parts: Vec<Part>,
}

impl FromIterator<Part> for Candidate {
    fn from_iter<I: IntoIterator<Item = Part>>(parts: I) -> Self {
        let mut parts: Vec<Part> = parts.into_iter().collect();
        parts.sort_by_key(|part| part.role);
        Self { parts }
    }
}

impl Candidate {
    /// Its parts.
    pub fn parts(&self) -> &[Part] {
        &self.parts
    }

    /// The index and the term of each part that is a `T`.
    pub fn find<T: Term>(&self) -> impl Iterator<Item = (usize, &T)> {
        let parts = self.parts.iter().enumerate();
        parts.filter_map(|(index, part)| Some((index, part.as_term()?)))
    }

    /// Its first part that is a `T`.
    pub fn part<T: Term>(&self) -> Option<&Part> {
        self.parts.iter().find(|part| part.as_term::<T>().is_some())
    }

    /// With one more part, after those of its kind.
    #[must_use]
    pub fn with(&self, part: Part) -> Self {
        self.parts.iter().cloned().chain([part]).collect()
    }

    /// With another part at an index.
    #[must_use]
    pub fn replacing(&self, index: usize, part: Part) -> Self {
        let mut parts = self.parts.clone();
        parts[index] = part;
        parts.into_iter().collect()
    }

    /// With each part of the term `T` changed.
    #[must_use]
    pub fn changing<T: Term>(&self, change: impl Fn(Part) -> Part) -> Self {
        let changed = |part: &Part| match part.as_term::<T>() {
            Some(_) => change(part.clone()),
            None => part.clone(),
        };
        self.parts.iter().map(changed).collect()
    }

    /// Without the parts that `is_dropped` picks by their index. The search refuses a proposal that lacks a required one.
    #[must_use]
    pub fn without(&self, is_dropped: impl Fn(usize, &Part) -> bool) -> Self {
        let parts = self.parts.iter().enumerate();
        let kept = parts.filter(|(index, part)| !is_dropped(*index, part));
        kept.map(|(_, part)| part.clone()).collect()
    }

    /// Without the parts of the term `T`.
    #[must_use]
    pub fn without_any<T: Term>(&self) -> Self {
        self.without(|_, part| part.as_term::<T>().is_some())
    }

    /// With every size multiplied by a factor.
    #[must_use]
    pub fn scaled(&self, factor: f64) -> Self {
        let parts = self.parts.iter();
        parts.map(|part| part.clone().scaled(factor)).collect()
    }

    /// With every term back at its starting values.
    ///
    /// # Errors
    /// If a term cannot be built.
    pub fn restarted(&self) -> Result<Self> {
        let restart = |part: &Part| {
            let start = Part::shared(part.term.clone())?;
            Ok(Part {
                parameters: start.parameters,
                widths: start.widths,
                ..part.clone()
            })
        };
        self.parts.iter().map(restart).collect()
    }

    /// The raw values of all its parts, in order.
    pub fn raw_values(&self) -> Vec<f64> {
        self.parts.iter().flat_map(Part::raw_values).collect()
    }

    /// With those as given.
    #[must_use]
    pub fn with_raw_values(mut self, raw: &[f64]) -> Self {
        self.set_raw_values(raw);
        self
    }

    pub(crate) fn set_raw_values(&mut self, raw: &[f64]) {
        let all = self.parts.iter_mut().flat_map(|part| &mut part.parameters);
        all.zip(raw).for_each(|(own, &raw)| own.set_raw(raw));
    }

    /// The parts that another candidate lacks.
    pub(crate) fn beyond<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a Part> {
        self.parts.iter().filter(|part| !other.has(part))
    }

    pub(crate) fn has(&self, part: &Part) -> bool {
        let mut own = self.parts.iter();
        own.any(|own| Arc::ptr_eq(&own.term, &part.term))
    }

    /// Whether it has the same parts as another in the roles from this one on.
    pub(crate) fn shares(&self, other: &Self, from: Role) -> bool {
        let mut differences = self.beyond(other).chain(other.beyond(self));
        differences.all(|part| part.role < from)
    }
}
