//! The same in two and three dimensions.

use super::*;

fn far_and_near(dim: usize) -> Vec<f64> {
    [
        vec![0.1; dim],
        vec![1.2; dim],
        vec![-40.0; dim],
        (0..300 * dim)
            .map(|i| 2.2 * halton(i / dim + 999, i % dim) - 1.1)
            .collect(),
    ]
    .concat()
}

#[test]
fn solvers_match_on_scattered_points_in_two_and_three_dimensions() {
    for (dim, lengthscales) in [
        (1, vec![0.3]),
        (2, vec![0.5, 0.9]),
        (3, vec![1.2, 1.5, 2.0]),
    ] {
        let at = far_and_near(dim);
        for (gp, data) in variants(
            Rbf::anisotropic(1.0, &lengthscales).unwrap(),
            &scattered(250, dim),
        ) {
            check(&gp, Solver::Iterative, &data, Points::whole(&at, dim), 1e-6);
            check(
                &gp.tolerance(if dim == 3 { 1e-7 } else { 1e-10 }),
                Solver::Fourier,
                &data,
                Points::whole(&at, dim),
                if dim == 3 { 1e-4 } else { 1e-6 },
            );
        }
        let rough = Gp::new(Matern::anisotropic(Smoothness::Half, 1.0, &lengthscales).unwrap())
            .noise_sd(0.2);
        check(
            &rough.tolerance(1e-9),
            Solver::Iterative,
            &scattered(250, dim),
            Points::whole(&at, dim),
            1e-6,
        );
    }
}

#[test]
fn solvers_match_on_grids_with_and_without_missing_cells() {
    let gsm = GsmComponent {
        variance: 1.0,
        lengthscale: 0.5,
        frequency: 3.0,
        curves: [wavy(1), wavy(2), wavy(3)],
    };
    let axes: [Box<dyn Kernel>; 3] = [
        Box::new(Gsm::new(&[gsm], 12.0).unwrap()),
        Box::new(Matern::new(Smoothness::Half, 2.0, 1.0).unwrap()),
        Box::new(Lsk::new(0.3).unwrap()),
    ];
    for sizes in [&[17, 13][..], &[7, 6, 5]] {
        let dim = sizes.len();
        let at = far_and_near(sizes.len());
        let grid = observe(
            tensor_points(
                &sizes
                    .iter()
                    .map(|&size| linspace(-1.0, 1.0, size))
                    .collect::<Vec<_>>(),
            ),
            dim,
        );
        let shuffled: Vec<usize> = (0..grid.rows()).map(|i| i * 101 % grid.rows()).collect();
        for data in [
            grid.select(&shuffled).unwrap(),
            grid.select(&shuffled[40..]).unwrap(),
        ] {
            for (gp, data) in variants(Separable::new(axes[..dim].to_vec()).unwrap(), &data) {
                check(&gp, Solver::Kronecker, &data, Points::whole(&at, dim), 1e-7);
            }
            let rough = Gp::new(Matern::new(Smoothness::Half, 1.0, 0.7).unwrap())
                .noise_sd(0.2)
                .trend(Trend::Linear);
            check(
                &rough,
                Solver::Iterative,
                &data,
                Points::whole(&at, dim),
                1e-7,
            );
        }
    }
}

#[test]
fn local_variances_are_close_when_the_neighbourhood_is_not_everything() {
    let data = scattered(3000, 2);
    let at = far_and_near(2);
    for smoothness in [Smoothness::Half, Smoothness::Gaussian] {
        let gp = Gp::new(Matern::new(smoothness, 1.0, 0.3).unwrap())
            .noise_sd(0.2)
            .trend(Trend::Constant);
        let [truth, found] = [Solver::Exact, Solver::Iterative].map(|s| {
            gp.clone()
                .solver(s)
                .condition(&data)
                .unwrap()
                .predict(Points::whole(&at, 2))
                .unwrap()
        });
        assert_close(&found.mean, &truth.mean, 1e-6, "mean");
        let worst = max_abs(
            found
                .variance
                .iter()
                .zip(&truth.variance)
                .map(|(a, b)| (a / b).sqrt() - 1.0),
        );
        assert!(worst < 0.05, "{worst}");
    }
}
