//! Every recipe learns a known wave.

use std::ops::ControlFlow;

use spectral_baselines::*;
use spectral_core::internal::linspace;
use spectral_core::{Generator, Grid};
use spectral_gp::{Data, Stop};
use spectral_kernels::{DensityNetwork, Rbf};

fn series(n: usize) -> Data {
    let x = linspace(-1.0, 1.0, n);
    Data::new(
        &x,
        &x.iter()
            .zip(Generator::new(0).normals(n))
            .map(|(x, z)| (6.0 * x).sin() + 0.1 * z)
            .collect::<Vec<_>>(),
    )
    .unwrap()
}

#[test]
fn a_network_learns_a_wave_and_can_be_stopped() {
    let data = series(200);
    let network = DensityNetwork::builder(&[12.0])
        .hidden(&[32])
        .rank(2)
        .random_embedding(16, 8.0)
        .build()
        .unwrap();
    let recipe = DensityRecipe::new(
        network,
        Grid::symmetric(&[12.0], &[20]).unwrap(),
        -1.0..=1.0,
    );
    let fit = recipe
        .clone()
        .training(Training::default().held_out(true).patience(100))
        .fit(&data, None)
        .unwrap();
    assert_eq!(
        (fit.report.stop, fit.report.steps),
        (Stop::HeldOut, fit.report.best_step + 100)
    );
    assert!(
        (fit.gp
            .condition(&data)
            .unwrap()
            .predict(&[0.3])
            .unwrap()
            .mean[0]
            - 1.8f64.sin())
        .abs()
            < 0.1
    );
    let mut observer = |progress: spectral_core::Progress| {
        if progress.step == 7 {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    };
    let report = recipe.fit(&data, Some(&mut observer)).unwrap().report;
    assert_eq!((report.stop, report.steps), (Stop::Observer, 7));
}

#[test]
fn every_kernel_recipe_learns_a_wave() {
    let data = series(60);
    let long = series(1000);
    let training = Training::default().steps(150);
    let posteriors = [
        rbf(&data).unwrap().fit(&data),
        nnk(&data).unwrap().fit(&data),
        sparse_spectrum(&data, 2).unwrap().fit(&data),
        spectral_mixture(&data, 2).unwrap().fit(&data),
        random_features(&Rbf::new(1.0, 0.3).unwrap(), 100, 0)
            .unwrap()
            .fit(&data),
        fit_gsm(&data, 1, 0).unwrap().1.condition(&data),
        training
            .train(&neural_gsm(&data, 0).unwrap(), &data, None)
            .unwrap()
            .0
            .condition(&data),
        training
            .train(&deep_kernel(&long, 0).unwrap(), &long, None)
            .unwrap()
            .0
            .condition(&long),
    ];
    for (index, posterior) in posteriors.into_iter().enumerate() {
        assert!(
            (posterior.unwrap().predict(&[0.3]).unwrap().mean[0] - 1.8f64.sin()).abs() < 0.15,
            "recipe {index}"
        );
    }
}
