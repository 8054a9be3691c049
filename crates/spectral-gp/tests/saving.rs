//! What the `serde` feature stores comes back the same, and damage is refused.

mod common;

use common::*;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;
use spectral_core::{Grid, Kernel, MonteCarloGrid, Parameter, StoredKernel, Trainable};
use spectral_features::{FourierBasis, Summary};
use spectral_gp::{Data, Gp, SavedGp, Solver, Trend};
use spectral_kernels::*;

fn copied<T: Serialize + DeserializeOwned>(value: &T) -> T {
    serde_json::from_str(&serde_json::to_string(value).unwrap()).unwrap()
}

/// Whether a value still loads with something else at a JSON pointer.
fn loads_with<T: Serialize + DeserializeOwned>(
    value: &T,
    pointer: &str,
    new: serde_json::Value,
) -> bool {
    let mut stored = serde_json::to_value(value).unwrap();
    let text = stored.to_string();
    *stored
        .pointer_mut(pointer)
        .unwrap_or_else(|| panic!("no {pointer} in {text:.300}")) = new;
    serde_json::from_value::<T>(stored).is_ok()
}

#[derive(Clone, Serialize, Deserialize)]
struct Cauchy(f64);

impl Trainable for Cauchy {
    fn parameters(&self) -> Vec<Parameter> {
        vec![Parameter::positive("lengthscale", self.0)]
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.0 = raw[0].exp();
    }
}

impl Kernel for Cauchy {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        1.0 / (1.0 + ((x[0] - x2[0]) / self.0).powi(2))
    }

    fn as_stored(&self) -> Option<&dyn StoredKernel> {
        Some(self)
    }
}

#[typetag::serde]
impl StoredKernel for Cauchy {}

fn summarised(data: &Data) -> Summary {
    let mut summary = Summary::new(FourierBasis::padded(-1.0..=1.0, 30).unwrap()).unwrap();
    summary.add(data.x(), data.y()).unwrap();
    summary
}

#[test]
fn a_model_with_the_users_kernel_among_ours_comes_back_the_same() {
    let kernel = Sum::new(vec![
        Box::new(Cauchy(1.0)),
        Box::new(Rbf::new(1.0, 0.2).unwrap()),
    ])
    .unwrap();
    let data = scattered(60, 1).with_sigma(vec![0.05; 60]).unwrap();
    let posterior = Gp::new(kernel.clone())
        .noise_curve(wavy(1))
        .trend(Trend::Linear)
        .fit(&data)
        .unwrap();
    let loaded = copied(&SavedGp::new(kernel, &posterior))
        .load(Gp::new)
        .unwrap();
    assert_eq!(
        loaded.predict(&[0.3, 4.0]).unwrap(),
        posterior.predict(&[0.3, 4.0]).unwrap()
    );
    assert_eq!(loaded.report(), posterior.report());
}

#[test]
fn a_model_from_a_summary_and_a_grid_comes_back_the_same() {
    let prior = (
        Lsk::new(0.5).unwrap(),
        Grid::symmetric(&[9.0], &[20]).unwrap(),
    );
    let build = |(density, grid): (Lsk, Grid)| Gp::from_density_on_grid(density, grid);
    let on_grid = build(prior.clone()).fit(&scattered(60, 1)).unwrap();
    let loaded = copied(&SavedGp::new(prior.clone(), &on_grid))
        .load(build)
        .unwrap();
    assert_eq!(
        loaded.predict(&[0.3]).unwrap(),
        on_grid.predict(&[0.3]).unwrap()
    );

    let streamed = Gp::from_density(prior.0.clone())
        .fit_summary(&summarised(&scattered(500, 1)))
        .unwrap();
    let loaded = copied(&SavedGp::new(prior.0, &streamed))
        .load(Gp::from_density)
        .unwrap();
    assert_eq!(
        loaded.predict(&[0.3]).unwrap(),
        streamed.predict(&[0.3]).unwrap()
    );
}

#[test]
fn a_stored_summary_takes_more_rows() {
    let data = scattered(500, 1);
    let mut summary = copied(&summarised(
        &data.select(&(0..200).collect::<Vec<_>>()).unwrap(),
    ));
    summary
        .add(data.x().slice(200..500), &data.y()[200..])
        .unwrap();
    let gp = Gp::new(Rbf::new(1.0, 0.3).unwrap());
    let exact = gp.clone().solver(Solver::Exact).condition(&data).unwrap();
    let found = gp.condition_summary(&summary).unwrap();
    assert_predictions(
        &found.predict(&[0.3]).unwrap(),
        &exact.predict(&[0.3]).unwrap(),
        1e-6,
        "resumed",
    );
}

#[test]
fn the_recorded_solver_is_used_again() {
    let kernel = Matern::new(Smoothness::Half, 1.0, 0.5).unwrap();
    let posterior = Gp::new(kernel.clone())
        .condition(&scattered(3000, 1))
        .unwrap();
    assert_eq!(posterior.report().solver, Solver::StateSpace);
    let mut stored = serde_json::to_value(SavedGp::new(kernel, &posterior)).unwrap();
    stored["report"]["solver"] = serde_json::to_value(Solver::Exact).unwrap();
    let loaded = serde_json::from_value::<SavedGp<Matern>>(stored)
        .unwrap()
        .load(Gp::new)
        .unwrap();
    assert_eq!(loaded.report().solver, Solver::Exact);
}

#[test]
fn damage_and_the_wrong_prior_are_refused() {
    let data = scattered(20, 1);
    assert!(!loads_with(&data, "/y", json!([1.0])));
    assert!(!loads_with(
        &Grid::symmetric(&[9.0], &[20]).unwrap(),
        "/spacing",
        json!([])
    ));
    assert!(!loads_with(
        &MonteCarloGrid::uniform(&[9.0], 5, 0).unwrap(),
        "/dim",
        json!(0)
    ));
    assert!(!loads_with(
        &summarised(&data),
        "/basis",
        serde_json::to_value(FourierBasis::padded(0.0..=1.0, 3).unwrap()).unwrap()
    ));
    let saved = SavedGp::new((), &Gp::new(Cauchy(1.0)).condition(&data).unwrap());
    assert!(saved.clone().load(|()| Gp::new(Cauchy(2.0))).is_ok());
    let other = saved.load(|()| Gp::new(Lsk::new(1.0).unwrap()));
    assert!(
        matches!(other, Err(spectral_core::Error::Mismatch { .. })),
        "{other:?}"
    );
}
