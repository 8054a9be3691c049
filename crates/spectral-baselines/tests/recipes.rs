//! The network recipes against finite differences and the dense solver.

use std::ops::ControlFlow;

use spectral_baselines::*;
use spectral_core::internal::{linspace, normals, points, rng, tensor_points};
use spectral_core::{Grid, MonteCarloGrid, Trainable};
use spectral_features::{RegularFeatures, Summary};
use spectral_gp::{Data, Gp, Solver, Stop, Trend};
use spectral_kernels::{Activation, DensityNetwork, NetworkOutput, Rbf};

fn series(n: usize) -> Data {
    let x = linspace(-1.0, 1.0, n);
    Data::new(&x, &x.iter().zip(normals(&mut rng(0), n)).map(|(x, z)| (6.0 * x).sin() + 0.1 * z).collect::<Vec<_>>())
        .unwrap()
}

fn summarised(recipe: &DensityRecipe, data: &Data) -> Summary {
    let mut summary = Summary::new(recipe.basis().unwrap()).unwrap();
    summary.add(data.x(), data.y()).unwrap();
    summary
}

#[test]
fn the_objective_is_the_likelihood_of_the_density_and_has_its_gradient() {
    let plane = tensor_points(&vec![linspace(-1.0, 1.0, 5); 2]);
    let plane = Data::new(points(&plane, 2), &normals(&mut rng(1), 25)).unwrap();
    let outputs = [
        (NetworkOutput::Real, Activation::Tanh),
        (NetworkOutput::Complex, Activation::Selu),
        (NetworkOutput::Mirrored, Activation::Elu),
        (NetworkOutput::Real, Activation::Relu),
    ];
    for ((output, activation), data) in
        outputs.into_iter().flat_map(|output| [(output, series(30)), (output, plane.clone())])
    {
        let (cutoff, domain) = (vec![4.0; data.dim()], vec![-1.0..=1.0; data.dim()]);
        let builder = DensityNetwork::builder(&cutoff)
            .hidden(&[5, 5])
            .rank(2)
            .output(output)
            .activation(activation)
            .variance(0.05);
        let network = builder.random_embedding(3 * (data.dim() - 1), 2.0).build().unwrap();
        let (regular, random) =
            (Grid::trapezoid(&cutoff, &vec![5; data.dim()]).unwrap(), MonteCarloGrid::uniform(&cutoff, 12, 0).unwrap());
        let features = RegularFeatures::builder(&network).domain(domain.clone()).allow_aliasing();
        let cases = [
            (
                features.clone().grid(&regular).build(),
                DensityRecipe::new(network.clone(), regular.clone(), domain.clone()),
            ),
            (features.grid(&random).build(), DensityRecipe::new(network.clone(), random.clone(), domain.clone())),
        ];
        for (features, recipe) in cases {
            let (recipe, raw) = (recipe.trend(Trend::Linear), [network.raw_values(), vec![0.3f64.ln()]].concat());
            let dense = Gp::from_features(features.unwrap())
                .noise_sd(0.3)
                .trend(Trend::Linear)
                .solver(Solver::Exact)
                .condition(&data)
                .unwrap();
            let value = recipe.objective(&summarised(&recipe, &data)).unwrap().value_and_gradient(&raw).unwrap().0;
            assert!((value - dense.log_marginal_likelihood()).abs() < 1e-8, "{output:?}");
            let mut objective = recipe.clone().penalties(3.0, 5.0).objective(&summarised(&recipe, &data)).unwrap();
            let (penalised, gradient) = objective.value_and_gradient(&raw).unwrap();
            assert!(penalised < value - 0.1);
            for (i, found) in gradient.iter().enumerate() {
                let mut at = |step: f64| {
                    objective.value_and_gradient(&[&raw[..i], &[raw[i] + step], &raw[i + 1..]].concat()).unwrap().0
                };
                let expected = (at(1e-6) - at(-1e-6)) / 2e-6;
                assert!(
                    (found - expected).abs() < 1e-5 * (1.0 + expected.abs()),
                    "{output:?}, parameter {i}: {found} against {expected}"
                );
            }
        }
    }
}

#[test]
fn a_network_learns_a_wave_and_can_be_stopped() {
    let (data, network) = (
        series(200),
        DensityNetwork::builder(&[12.0]).hidden(&[32]).rank(2).random_embedding(16, 8.0).build().unwrap(),
    );
    let recipe = DensityRecipe::new(network, Grid::symmetric(&[12.0], &[20]).unwrap(), -1.0..=1.0);
    let fit = recipe.clone().training(Training::default().held_out(true).patience(100)).fit(&data, None).unwrap();
    assert_eq!((fit.report.stop, fit.report.steps), (Stop::HeldOut, fit.report.best_step + 100));
    assert!((fit.gp.condition(&data).unwrap().predict(&[0.3]).unwrap().mean[0] - 1.8f64.sin()).abs() < 0.1);
    let mut observer = |progress: spectral_core::Progress| {
        if progress.step == 7 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let report = recipe.fit(&data, Some(&mut observer)).unwrap().report;
    assert_eq!((report.stop, report.steps), (Stop::Observer, 7));
}

#[test]
fn every_kernel_recipe_learns_a_wave() {
    let (data, long, training) = (series(60), series(1000), Training::default().steps(150));
    let posteriors = [
        rbf(&data).unwrap().fit(&data),
        nnk(&data).unwrap().fit(&data),
        sparse_spectrum(&data, 2).unwrap().fit(&data),
        spectral_mixture(&data, 2).unwrap().fit(&data),
        random_features(&Rbf::new(1.0, 0.3).unwrap(), 100, 0).unwrap().fit(&data),
        fit_gsm(&data, 1, 0).unwrap().1.condition(&data),
        training.train(&neural_gsm(&data, 0).unwrap(), &data, None).unwrap().0.condition(&data),
        training.train(&deep_kernel(&long, 0).unwrap(), &long, None).unwrap().0.condition(&long),
    ];
    for (index, posterior) in posteriors.into_iter().enumerate() {
        assert!((posterior.unwrap().predict(&[0.3]).unwrap().mean[0] - 1.8f64.sin()).abs() < 0.15, "recipe {index}");
    }
}
