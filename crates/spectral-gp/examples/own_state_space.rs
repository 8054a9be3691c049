//! Gives a rough, nonstationary kernel a state-space form, so that a Kalman filter trains it in linear time.

use spectral_core::testing::{check_kernel, check_state_space_form};
use spectral_core::{
    Kernel, MarkovProcess, Mat, Parameter, Result, StateSpaceForm, Trainable, Unit,
};
use spectral_gp::{Data, Gp, Solver};

/// An Ornstein-Uhlenbeck process whose deviation grows exponentially.
#[derive(Clone)]
struct Growing {
    lengthscale: f64,
    growth: f64,
}

impl Trainable for Growing {
    fn parameters(&self) -> Vec<Parameter> {
        vec![
            Parameter::positive("lengthscale", self.lengthscale).with_unit(Unit::Length(0)),
            Parameter::real("growth", self.growth),
        ]
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        *self = Self {
            lengthscale: raw[0].exp(),
            growth: raw[1],
        };
    }
}

impl StateSpaceForm for Growing {
    fn processes(&self) -> Vec<MarkovProcess> {
        vec![MarkovProcess::matern12(self.lengthscale)]
    }

    fn loadings(&self, x: &[f64]) -> Mat<f64> {
        Mat::from_fn(x.len(), 1, |i, _| (self.growth * x[i]).exp())
    }
}

impl Kernel for Growing {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        (self.growth * (x[0] + x2[0]) - (x[0] - x2[0]).abs() / self.lengthscale).exp()
    }

    fn state_space_form(&self) -> Option<&dyn StateSpaceForm> {
        Some(self)
    }
}

fn main() -> Result<()> {
    let truth = Growing {
        lengthscale: 0.01,
        growth: 1.5,
    };
    check_kernel(&truth, 0.0..=1.0)?;
    check_state_space_form(&truth, 0.0..=1.0)?;

    let x: Vec<f64> = (0..50_000).map(|i| f64::from(i) / 50_000.0).collect();
    let path = Gp::new(truth).sample(&x, 1, 0)?;
    let y: Vec<f64> = x
        .iter()
        .enumerate()
        .map(|(i, x)| path[(i, 0)] + 0.2 * (1e7 * x * x).sin())
        .collect();

    let posterior = Gp::new(Growing {
        lengthscale: 0.1,
        growth: 0.0,
    })
    .fit(&Data::new(&x, &y)?)?;
    let growth = posterior.gp().value("growth")?;
    println!(
        "growth {growth:.3}, by the {} solver",
        posterior.report().solver
    );
    assert_eq!(posterior.report().solver, Solver::StateSpace);
    assert!((growth - 1.5).abs() < 0.1);
    Ok(())
}
