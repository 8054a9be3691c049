//! A term's matrix among the outputs of one block, and the way back from a derivative with respect to it.

use spectral_core::linalg::{Cholesky, eigen, inner_product, product};
use spectral_core::{Error, Mat, MatRef, Result};

use crate::base::Base;
use crate::term::Term;

/// No direction's variance leaves its base's by a greater logarithm.
const LARGEST_DEPARTURE: f64 = 30.0;
/// In choosing the directions in which the curvature is taken as diagonal, the rows' information has this weight beside X.
const INFORMATION_WEIGHT: f64 = 0.3;
/// The rows hold about this many draws of a matrix's entry, for each unit of the lesser of its two directions' summed Wiener gains.
const DRAWS_PER_GAIN: f64 = 0.7;

/// AᵀBA.
pub(crate) fn congruent(a: MatRef<f64>, b: MatRef<f64>) -> Mat<f64> {
    product(a.transpose(), product(b, a).as_ref())
}

fn scaled(a: &Mat<f64>, factor: impl Fn(usize, usize) -> f64) -> Mat<f64> {
    Mat::from_fn(a.nrows(), a.ncols(), |i, j| a[(i, j)] * factor(i, j))
}

/// A matrix repeated along the diagonal.
pub(crate) fn widened(a: MatRef<f64>, width: usize) -> Mat<f64> {
    let size = a.nrows();
    Mat::from_fn(width * size, width * size, |i, j| {
        match i / size == j / size {
            true => a[(i % size, j % size)],
            false => 0.0,
        }
    })
}

/// The nearest matrix that stands for a Hermitian one, if the width is 2.
pub(crate) fn projected(a: Mat<f64>, width: usize) -> Mat<f64> {
    let size = a.nrows();
    let other = |i: usize| (i + size / 2) % size;
    let sign = |i: usize, j: usize| {
        if (2 * i < size) == (2 * j < size) {
            1.0
        } else {
            -1.0
        }
    };
    match width {
        1 => a,
        _ => Mat::from_fn(size, size, |i, j| {
            0.5 * (a[(i, j)] + sign(i, j) * a[(other(i), other(j))])
        }),
    }
}

/// The derivative of exp(X) in X's eigenvectors, over the roots of the two eigenvalues' exponentials.
fn stretch(a: f64, b: f64) -> f64 {
    match 0.5 * (a - b).abs() {
        ..1e-8 => 1.0,
        half => half.sinh() / half,
    }
}

/// B = UUᵀ, with U = LV exp(x/2), where X = V diag(x) Vᵀ.
pub(crate) struct Coupling<'a> {
    base: &'a Base,
    term: &'a Term,
    outputs: &'a [usize],
    root: Mat<f64>,
    vectors: Mat<f64>,
    values: Vec<f64>,
    factor: Mat<f64>,
}

/// Fisher's information about a term's matrix, taken as diagonal.
pub(crate) struct Information {
    /// The directions in which it is, a column for each.
    pub directions: Mat<f64>,
    /// About each entry of X in those. One on the diagonal has half of that.
    pub entries: Mat<f64>,
    /// About the base's raw values, by their indices.
    pub base: Vec<(usize, f64)>,
    /// The number of the term's values that the rows pin down.
    pub gains: f64,
}

impl<'a> Coupling<'a> {
    pub fn new(
        base: &'a Base,
        term: &'a Term,
        logarithm: Option<Mat<f64>>,
        outputs: &'a [usize],
    ) -> Result<Self> {
        let root = widened(base.root(&term.base, outputs)?.as_ref(), term.shape.width());
        let size = root.nrows();
        let (vectors, values) = match logarithm {
            Some(own) => {
                let own = eigen(own.as_ref())?;
                (own.vectors, own.values)
            }
            None => (Mat::identity(size, size), vec![0.0; size]),
        };
        if values.iter().any(|own| own.abs() > LARGEST_DEPARTURE) {
            return Err(Error::NotPositiveDefinite);
        }
        let turned = product(root.as_ref(), vectors.as_ref());
        let factor = scaled(&turned, |_, j| (0.5 * values[j]).exp());
        Ok(Self {
            base,
            term,
            outputs,
            root,
            vectors,
            values,
            factor,
        })
    }

    pub fn matrix(&self) -> Mat<f64> {
        product(self.factor.as_ref(), self.factor.transpose())
    }

    fn root_slopes(&self) -> Result<impl Iterator<Item = (usize, Mat<f64>)>> {
        let all = self
            .base
            .root_slopes(&self.term.base, self.outputs)?
            .into_iter();
        Ok(all.map(|(index, own)| (index, widened(own.as_ref(), self.term.shape.width()))))
    }

    /// From an objective's derivative with respect to B, adds that for the base's raw values, and gives that for X.
    pub fn pull_back(&self, slope: &Mat<f64>, of_base: &mut [f64]) -> Result<Mat<f64>> {
        let x = &self.values;
        let along = product(slope.as_ref(), self.factor.as_ref());
        let of_root = product(
            scaled(&along, |_, j| (0.5 * x[j]).exp()).as_ref(),
            self.vectors.transpose(),
        );
        for (index, own) in self.root_slopes()? {
            of_base[index] += 2.0 * inner_product(own.as_ref(), of_root.as_ref());
        }
        let inner = product(self.factor.transpose(), along.as_ref());
        let inner = scaled(&inner, |i, j| stretch(x[i], x[j]));
        Ok(projected(
            congruent(self.vectors.transpose(), inner.as_ref()),
            self.term.shape.width(),
        ))
    }

    /// From W, the derivative of the covariance's log determinant with respect to B.
    pub fn information(&self, precision: &Mat<f64>) -> Result<Information> {
        let (x, size) = (&self.values, self.values.len());
        let gains = congruent(self.factor.as_ref(), precision.as_ref());
        let mut both = &gains * (INFORMATION_WEIGHT / gains.norm_max().max(f64::MIN_POSITIVE));
        (0..size).for_each(|i| both[(i, i)] += x[i]);
        let turn = eigen(both.as_ref())?.vectors;
        let gains = congruent(turn.as_ref(), gains.as_ref());
        let gain = |i: usize| gains[(i, i)].max(0.0);
        let draws = Mat::from_fn(size, size, |i, j| DRAWS_PER_GAIN * gain(i).min(gain(j)));
        let logs: Vec<f64> = (0..size)
            .map(|j| (0..size).map(|i| turn[(i, j)].powi(2) * x[i]).sum())
            .collect();

        // A change dL moves U⁻¹BU⁻ᵀ by Y + Yᵀ, with Y = U⁻¹ dL L⁻¹U.
        let inverse = Cholesky::new(product(self.root.as_ref(), self.root.transpose()))?
            .forward(Mat::identity(size, size));
        let side = |power: f64| {
            product(
                scaled(&self.vectors, |_, j| (power * x[j]).exp()).as_ref(),
                turn.as_ref(),
            )
        };
        let (left, right) = (product(side(-0.5).transpose(), inverse.as_ref()), side(0.5));
        let of_base = |(index, slope): (usize, Mat<f64>)| {
            let own = product(
                left.as_ref(),
                product(slope.as_ref(), right.as_ref()).as_ref(),
            );
            let change = &own + own.transpose();
            (
                index,
                0.5 * inner_product(
                    scaled(&change, |i, j| change[(i, j)]).as_ref(),
                    draws.as_ref(),
                ),
            )
        };
        Ok(Information {
            directions: product(self.vectors.as_ref(), turn.as_ref()),
            entries: scaled(&draws, |i, j| stretch(logs[i], logs[j]).powi(2)),
            base: self.root_slopes()?.map(of_base).collect(),
            gains: (0..size).map(gain).sum(),
        })
    }
}
