//! A term and a move of your own: a transient that starts at some row and dies away, as after a dose or a shock.

use spectral_auto::spectral_search::{Fitted, Form, Move, Part, Proposal, Term};
use spectral_auto::{Data, Model, Options};
use spectral_core::{Generator, Kernel, Parameter, Result, Trainable, Unit};

/// k(x, x′) = variance · g(x) g(x′), where g is 0 before the start and then decays.
#[derive(Clone)]
struct Transient {
    start: f64,
    variance: f64,
    decay: f64,
}

impl Trainable for Transient {
    fn parameters(&self) -> Vec<Parameter> {
        // Their units give them their priors.
        vec![
            Parameter::positive("variance", self.variance).with_unit(Unit::Variance),
            Parameter::positive("decay", self.decay).with_unit(Unit::Length(0)),
        ]
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        (self.variance, self.decay) = (raw[0].exp(), raw[1].exp());
    }
}

impl Kernel for Transient {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        let shape =
            |x: f64| f64::from(x >= self.start) * (-(x - self.start).abs() / self.decay).exp();
        self.variance * shape(x[0]) * shape(x2[0])
    }
}

impl Term for Transient {
    fn name(&self) -> String {
        format!("transient from {}", self.start)
    }

    fn form(&self) -> Result<Form> {
        Ok(Form::Kernel(Box::new(self.clone())))
    }

    /// About one series in a few has one, and it might have started at any row.
    fn log_prior(&self) -> f64 {
        -6.0
    }
}

/// Proposes a transient at the largest innovation.
struct Shocks;

impl Move for Shocks {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let own = fitted.innovations()?;
        let rows = own.x.iter().zip(&own.values);
        let largest = rows.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
        let proposal = |(&start, value): (&f64, &f64)| {
            let part = Part::new(Transient {
                start,
                variance: 4.0,
                decay: 0.1,
            })?;
            Ok(Proposal::new(fitted.candidate().with(part), value * value))
        };
        largest.into_iter().map(proposal).collect()
    }
}

fn main() -> spectral_auto::Result<()> {
    let mut rng = Generator::new(1);
    let x: Vec<f64> = (0..120).map(f64::from).collect();
    let value =
        |&x: &f64| f64::from(x >= 70.0) * 5.0 * ((70.0 - x) / 8.0).exp() + 0.2 * rng.normal();
    let y: Vec<f64> = x.iter().map(value).collect();

    let model = Model::fit(
        &Data::new(&x, &y)?,
        &Options::default().with_move(Shocks),
        None,
    )?;
    let report = model.report();
    let decay = report
        .parameters
        .iter()
        .find(|own| own.0.ends_with(".decay"));
    println!("{decay:?}");
    assert!(decay.is_some_and(|own| (own.1 - 8.0).abs() < 1.0));
    Ok(())
}
