//! Every built-in kernel, in each of its forms.

use spectral_core::{Complex64, Curve, Field, Generator, Kernel, Trainable};
use spectral_kernels::*;

pub fn flat() -> Curve {
    Curve::new(-2.0..=2.0, 1.0, 0.3).unwrap()
}

pub fn wavy(seed: u64) -> Curve {
    let mut curve = flat().with_ramp(0.2).unwrap();
    curve.set_raw_values(&Generator::new(seed).normals(32));
    curve
}

pub fn complex_hmk() -> Hmk {
    let b =
        [[2.0, 0.0], [0.3, 0.5], [0.3, -0.5], [1.0, 0.0]].map(|[re, im]| Complex64::new(re, im));
    let other = Hmk::new(0.7, &[1.0], &[Complex64::ONE])
        .unwrap()
        .placed(0.8, 1.2)
        .unwrap();
    Hmk::new(1.0, &[3.0, -1.0], &b).unwrap().plus(other)
}

pub fn pairs() -> [PairComponent; 2] {
    [
        PairComponent::new(0.5, 1.2, [1.0, 2.5]),
        PairComponent::new(0.2, 0.8, [3.0, -0.5]),
    ]
}

fn evolutionary() -> EvolutionaryDensity {
    let layers = [
        SpectrumLayer::new(0.5)
            .over_frequency(3.0, 0.0)
            .with_peaks(0.3),
        SpectrumLayer::new(0.4).over_position(0.8),
        SpectrumLayer::new(0.3)
            .over_position(0.8)
            .over_frequency(4.0, 0.5)
            .with_peaks(0.2),
    ];
    let mut density = EvolutionaryDensity::with_layers(-1.0..=2.0, 6.0, 12, &layers).unwrap();
    let mut raw = density.raw_values();
    let drawn = Generator::new(8).normals(raw.len() - 3);
    raw[3..].copy_from_slice(&drawn);
    density.set_raw_values(&raw);
    density
}

pub fn on_a_line() -> Vec<Box<dyn Kernel>> {
    let peaks = [
        MixtureComponent::new(1.0, 1.5, 3.0),
        MixtureComponent::new(0.4, 0.7, 0.5),
    ];
    let gsm = GsmComponent {
        variance: 1.0,
        lengthscale: 0.8,
        frequency: 3.0,
        curves: [wavy(1), wavy(2), wavy(3)],
    };
    let cycle = Band::cycle(Smoothness::ThreeHalves, 1.5, 3.0, &[(1, 1.0), (3, 0.2)]).unwrap();
    let rbf = Rbf::new(4.0, 0.7).unwrap();
    let periodic = Periodic::new(1.5, 1.7, 0.8).unwrap();
    let wander = Wander::new(0.2, 0.5, 30.0).unwrap();
    let mut all: Vec<Box<dyn Kernel>> = vec![
        Box::new(rbf.clone()),
        Box::new(periodic.clone()),
        Box::new(Lsk::new(0.8).unwrap()),
        Box::new(Silverman::new(1.0, 2.0).unwrap()),
        Box::new(complex_hmk()),
        Box::new(SpectralMixture::new(&peaks).unwrap()),
        Box::new(SpectralMixture::matern(Smoothness::FiveHalves, &peaks).unwrap()),
        Box::new(SparseSpectrum::new(2.0, &[0.5, 2.0, 3.1]).unwrap()),
        Box::new(BivariateMixture::new(&pairs().map(|pair| (pair, 0.6))).unwrap()),
        Box::new(Paciorek::gibbs(1.3, 0.6, wavy(4)).unwrap()),
        Box::new(Paciorek::new(Smoothness::ThreeHalves, 1.3, 0.6, wavy(4)).unwrap()),
        Box::new(Gsm::new(&[gsm.clone(), gsm], 12.0).unwrap()),
        Box::new(
            cycle
                .clone()
                .with_envelope(wavy(5))
                .with_phase(wavy(6))
                .unwrap()
                .with_sweep(0.4)
                .unwrap(),
        ),
        Box::new(
            Sum::new(vec![
                Box::new(cycle),
                Box::new(
                    Band::background(Smoothness::Half, 1.0, 2.0)
                        .unwrap()
                        .with_envelope(wavy(7)),
                ),
            ])
            .unwrap(),
        ),
        Box::new(evolutionary()),
        Box::new(Nnk::new(1.2, 0.5, 3.0).unwrap()),
        Box::new(DeepKernel::new(1, &[8, 8], 2, 1).unwrap()),
        Box::new(NeuralGsm::new(&peaks, &[8, 8], 1.0, 1).unwrap()),
        Box::new(
            Sum::new(vec![
                Box::new(rbf.clone()),
                Box::new(SpectralMixture::new(&peaks).unwrap()),
            ])
            .unwrap(),
        ),
        Box::new(Product::new(vec![Box::new(rbf), Box::new(periodic)]).unwrap()),
        Box::new(
            Modulated::new(
                Matern::new(Smoothness::ThreeHalves, 1.3, 0.7).unwrap(),
                4.0,
                &[[0.4, -0.3], [0.1, 0.2]],
            )
            .unwrap(),
        ),
        Box::new(Scaled::new(3.0, Silverman::new(1.0, 2.0).unwrap()).unwrap()),
        Box::new(reference::varying_amplitude()),
        Box::new(wander.clone()),
        Box::new(
            wander
                .with_slope(0.3, 2.0)
                .unwrap()
                .with_drift(0.1)
                .unwrap(),
        ),
        Box::new(Season::new(1.3, 4, 0.5, 1.3, 9.0).unwrap()),
    ];
    for smoothness in [
        Smoothness::Half,
        Smoothness::ThreeHalves,
        Smoothness::FiveHalves,
        Smoothness::Nu(0.8),
        Smoothness::Nu(3.2),
    ] {
        all.push(Box::new(Matern::new(smoothness, 4.0, 3.0).unwrap()));
    }
    for form in [
        GeneralizedForm::Stationary,
        GeneralizedForm::LocallyStationary { width: 1.5 },
        GeneralizedForm::Separable,
    ] {
        for smoothness in [Smoothness::Gaussian, Smoothness::ThreeHalves] {
            all.push(Box::new(
                GeneralizedSpectral::new(form, smoothness, &pairs()).unwrap(),
            ));
        }
    }
    all
}

pub fn on_a_plane() -> Vec<Box<dyn Kernel>> {
    let wave = MixtureComponent {
        variance: 1.0,
        lengthscales: vec![1.0, 2.0],
        frequency: vec![2.0, -3.0],
    };
    let pair = PairComponent {
        variance: 1.0,
        lengthscales: vec![1.0, 2.0],
        frequencies: [vec![1.0, 2.0], vec![-1.0, 0.5]],
    };
    let ridges = Terrain::turned(Smoothness::FiveHalves, 2.0, [0.9, 0.4], 115.0).unwrap();
    let mut kernels: Vec<Box<dyn Kernel>> = vec![
        Box::new(Rbf::anisotropic(1.0, &[0.5, 2.0]).unwrap()),
        Box::new(Matern::new(Smoothness::Half, 1.0, 1.0).unwrap()),
        Box::new(SparseSpectrum::new(1.0, &[[1.0, 2.0], [3.0, -1.0]]).unwrap()),
        Box::new(
            GeneralizedSpectral::new(GeneralizedForm::Separable, Smoothness::FiveHalves, &[pair])
                .unwrap(),
        ),
        Box::new(NeuralGsm::new(std::slice::from_ref(&wave), &[6], 1.0, 0).unwrap()),
        Box::new(SpectralMixture::new(&[wave]).unwrap()),
        Box::new(Terrain::new(Smoothness::Half, 1.0, &[0.8], &[0, 0]).unwrap()),
        Box::new(ridges.clone()),
        Box::new(
            ridges
                .with_envelope(Field::new(2, 2, 0.4).unwrap())
                .unwrap(),
        ),
        Box::new(Nnk::new(1.0, 1.0, 1.0).unwrap()),
        Box::new(DeepKernel::new(2, &[6], 2, 0).unwrap()),
    ];
    kernels.extend(
        on_a_line()
            .into_iter()
            .map(|k| Box::new(Separable::new(vec![k.clone(), k]).unwrap()) as _),
    );
    kernels
}
