//! The kernel of a spectrum at one value of its parameters, with the rules that it has needed so far.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use faer::{Mat, MatRef};
use spectral_core::internal::Lazy;
use spectral_core::linalg::{dot, entries};
use spectral_core::{Domain, Error, Points, Result};

use super::pairs::{self, Pairs, Side};
use crate::form::{Form, Products, Region};
use crate::integral::family::{Family, Sample, Target};
use crate::integral::rule::Rule;

/// The errors aimed at in the kernel and in its derivatives, as shares of the variance. A solver magnifies them by the
/// variance over the noise's.
const TOLERANCES: [f64; 2] = [1e-12, 1e-9];
/// For an evolutionary spectrum, each digit costs several more nodes in every entry.
const EVOLUTIONARY_TOLERANCES: [f64; 2] = [1e-10, 1e-7];
/// A central difference over this share of a parameter's step is right to about ten digits.
pub(super) const DIFFERENCE_STEP: f64 = 1e-5;
/// Beyond its domain, an evolutionary spectrum is integrated over this share of the width more, or twice that, and so on.
const FIRST_MARGIN: f64 = 0.125;

/// A form with one parameter moved up and down.
pub(super) struct Moved {
    pub forms: [Form; 2],
    /// The raw distance between the two.
    pub distance: f64,
}

/// The rules over one region.
struct Plan {
    region: Region,
    rule: Lazy<Result<Rule>>,
    gradient_rule: Lazy<Result<Rule>>,
}

pub(crate) struct Integrated {
    form: Form,
    home: Domain,
    moved: Lazy<Vec<Moved>>,
    /// By the bits of their margins, so that the rule for some points never depends on what was asked before.
    plans: Mutex<HashMap<Vec<u64>, Arc<Plan>>>,
}

impl Integrated {
    /// Only an evolutionary spectrum needs a domain.
    pub fn new(form: Form, home: Option<Domain>) -> Self {
        Self {
            home: home.unwrap_or_else(|| vec![0.0..=1.0; form.dim()].into()),
            form,
            moved: Lazy::default(),
            plans: Mutex::default(),
        }
    }

    fn tolerances(&self) -> [f64; 2] {
        match self.form {
            Form::Evolutionary(_) => EVOLUTIONARY_TOLERANCES,
            _ => TOLERANCES,
        }
    }

    /// The plan that holds at these points.
    fn plan(&self, points: &[Points]) -> Arc<Plan> {
        let home = &self.home;
        let margin = |axis: usize, beyond: &dyn Fn(f64) -> f64| {
            let values = points.iter().flat_map(|x| x.axis(axis));
            let least = FIRST_MARGIN * home.width(axis);
            match values.map(beyond).fold(0.0, f64::max) {
                // Scaling a point to and fro may move it out by rounding.
                furthest if furthest <= 1e-9 * least => 0.0,
                furthest => least * (furthest / least).log2().ceil().max(0.0).exp2(),
            }
        };
        let margins = |axis: usize| match self.form {
            Form::Evolutionary(_) => [
                margin(axis, &|x| home.lower(axis) - x),
                margin(axis, &|x| x - home.upper(axis)),
            ],
            _ => [0.0; 2],
        };
        let margins: Vec<[f64; 2]> = (0..home.dim()).map(margins).collect();
        let mut plans = self.plans.lock().unwrap_or_else(PoisonError::into_inner);
        let plan = plans.entry(
            margins
                .as_flattened()
                .iter()
                .map(|margin| margin.to_bits())
                .collect(),
        );
        let plan = plan.or_insert_with(|| {
            let range = |(axis, [below, above]): (usize, &[f64; 2])| {
                home.lower(axis) - below..=home.upper(axis) + above
            };
            let whole: Vec<_> = margins.iter().enumerate().map(range).collect();
            Arc::new(Plan {
                region: Region {
                    home: home.clone(),
                    whole: whole.into(),
                },
                rule: Lazy::default(),
                gradient_rule: Lazy::default(),
            })
        });
        plan.clone()
    }

    fn rule<'a>(&self, plan: &'a Plan) -> Result<&'a Rule> {
        let products = Products {
            form: &self.form,
            region: &plan.region,
        };
        let checked = || {
            if let Form::Lines(spectrum) = &self.form {
                crate::lines::check_cycles(&**spectrum)?;
            }
            let rule = products.rule(self.tolerances()[0])?;
            if let Form::Lines(spectrum) = &self.form {
                crate::lines::check_definite(spectrum, &rule)?;
            }
            Ok(rule)
        };
        plan.rule.get_or(checked).as_ref().map_err(Clone::clone)
    }

    /// Does a job with the rule of its own domain.
    pub fn with_rule<T>(&self, job: impl FnOnce(&Rule) -> T) -> Result<T> {
        self.rule(&self.plan(&[])).map(job)
    }

    fn sides(&self, rule: &Rule, x: Points, x2: Points) -> Result<[Side; 2]> {
        let w = rule.half_nodes();
        Ok([self.form.left(x, w)?, self.form.right(x2, w)?].map(|values| Side::new(&values, rule)))
    }

    pub fn matrix(&self, x: Points, x2: Points) -> Result<Mat<f64>> {
        let plan = self.plan(&[x, x2]);
        let rule = self.rule(&plan)?;
        let pairs = Pairs { rule, x, x2 };
        if matches!(self.form, Form::Stationary(_)) {
            return Ok(pairs.stationary_matrix(&density_at_nodes(&self.form, rule)?));
        }
        let [left, right] = self.sides(rule, x, x2)?;
        Ok(pairs.matrix(&left, &right))
    }

    pub fn diagonal(&self, x: Points) -> Result<Vec<f64>> {
        /// The sides are held for so many points at a time.
        const BLOCK: usize = 1024;
        if matches!(self.form, Form::Stationary(_)) && !x.is_empty() {
            return Ok(vec![
                self.matrix(x.slice(0..1), x.slice(0..1))?[(0, 0)];
                x.len()
            ]);
        }
        let plan = self.plan(&[x]);
        let rule = self.rule(&plan)?;
        let mut variances = Vec::with_capacity(x.len());
        for block in spectral_core::internal::ranges(x.len(), BLOCK) {
            let x = x.slice(block);
            let [left, right] = self.sides(rule, x, x)?;
            variances.extend(pairs::variances(rule, &left, &right));
        }
        Ok(variances)
    }

    /// The derivative of Σ `weights`ᵢⱼ k(xᵢ, x′ⱼ) for each parameter.
    ///
    /// It has a rule of its own, which integrates the spectrum's central differences. So an edge that moves counts.
    pub(super) fn gradient(
        &self,
        x: Points,
        x2: Points,
        weights: MatRef<f64>,
        moved: &dyn Fn() -> Vec<Moved>,
    ) -> Result<Vec<f64>> {
        let moved = self.moved.get_or(moved);
        if moved.is_empty() {
            return Ok(Vec::new());
        }
        let plan = self.plan(&[x, x2]);
        let target = Target {
            tolerance: self.tolerances()[1],
            least_mass: self.rule(&plan)?.mass(),
        };
        let family = Differences {
            form: &self.form,
            moved,
            region: &plan.region,
        };
        let rule = plan
            .gradient_rule
            .get_or(|| Rule::new(&family, target))
            .as_ref()
            .map_err(Clone::clone)?;
        let pairs = Pairs { rule, x, x2 };
        let difference = |value: &dyn Fn(&Form) -> Result<f64>| {
            let each = moved.iter().map(|moved| {
                Ok((value(&moved.forms[0])? - value(&moved.forms[1])?) / moved.distance)
            });
            each.collect()
        };
        if matches!(self.form, Form::Stationary(_)) {
            let slopes = pairs.stationary_slopes(weights);
            return difference(&|form| Ok(dot(&slopes, &density_at_nodes(form, rule)?)));
        }
        let [left, right] = self.sides(rule, x, x2)?;
        let [by_left, by_right] = pairs.slopes(&left, &right, weights);
        let w = rule.half_nodes();
        difference(&|form| {
            Ok(weighted_sum(&by_left, &form.left(x, w)?)
                + weighted_sum(&by_right, &form.right(x2, w)?))
        })
    }
}

fn density_at_nodes(form: &Form, rule: &Rule) -> Result<Vec<f64>> {
    let origin = vec![0.0; rule.dim];
    let values = form.left(Points::whole(&origin, rule.dim), rule.half_nodes())?;
    Ok(values
        .col_as_slice(0)
        .iter()
        .map(|value| value.re)
        .collect())
}

fn weighted_sum(slopes: &Side, values: &Mat<num_complex::Complex64>) -> f64 {
    let mut sum = 0.0;
    for (index, part) in slopes.parts.iter().enumerate() {
        for j in 0..values.ncols() {
            let pairs = part.col_as_slice(j).iter().zip(values.col_as_slice(j));
            sum += pairs
                .map(|(slope, value)| slope * if index == 0 { value.re } else { value.im })
                .sum::<f64>();
        }
    }
    sum
}

/// How a form's products change with each parameter, for a whole step of it.
struct Differences<'a> {
    form: &'a Form,
    moved: &'a [Moved],
    region: &'a Region,
}

impl Differences<'_> {
    fn products<'a>(&'a self, form: &'a Form) -> Products<'a> {
        Products {
            form,
            region: self.region,
        }
    }

    /// The parameters share the sample.
    fn share(&self, sample: Sample, parameter: usize) -> Sample {
        Sample {
            seed: sample
                .seed
                .wrapping_mul(self.moved.len() as u64)
                .wrapping_add(parameter as u64),
            count: (2 * sample.count / (self.moved.len() + 1)).max(2),
        }
    }
}

impl Family for Differences<'_> {
    fn dim(&self) -> usize {
        self.form.dim()
    }

    fn breakpoints(&self) -> Vec<f64> {
        let mut all: Vec<f64> = self
            .moved
            .iter()
            .flat_map(|moved| &moved.forms)
            .flat_map(Form::breakpoints)
            .collect();
        all.sort_by(f64::total_cmp);
        all.dedup();
        all
    }

    fn is_sampled(&self) -> bool {
        self.products(self.form).is_sampled()
    }

    fn members(&self, w: Points, sample: Sample) -> Result<Mat<f64>> {
        // A moving edge changes only a sliver, which the panels find by closing in on the edge of these. And where a
        // line's cycle frequency moves, the derivative is a multiple of them.
        let own = self
            .products(self.form)
            .members(w, Sample { count: 2, ..sample })?;
        let mut values: Vec<f64> = entries(own.as_ref()).collect();
        let mut count = own.ncols();
        for (parameter, moved) in self.moved.iter().enumerate() {
            let [up, down] = moved.forms.each_ref().map(|form| {
                self.products(form)
                    .members(w, self.share(sample, parameter))
            });
            let (up, down) = (up?, down?);
            count += up.ncols();
            for j in 0..up.ncols() {
                let pairs = up.col_as_slice(j).iter().zip(down.col_as_slice(j));
                values.extend(pairs.map(|(up, down)| (up - down) * (0.5 / DIFFERENCE_STEP)));
            }
        }
        Ok(MatRef::from_column_major_slice(&values, w.len(), count).to_owned())
    }

    fn fault(&self, w: &[f64], sample: Sample) -> Error {
        self.products(self.form).fault(w, sample)
    }
}
