use faer::Mat;
use spectral_core::internal::{add_product, check_equal, mean_and_variance, quantile, ranges, require};
use spectral_core::{Domain, Error, Result};
use spectral_features::Summary;

use crate::choose::{Choice, Chooser, Purpose};
use crate::solvers::{Gradient, Rows, State};
use crate::trend::{TrendBasis, TrendFit};
use crate::{Data, Gp, Solver};

/// The data, as rows or as a summary, with what is known of them before any solve.
pub(crate) struct Source<'a> {
    pub kind: Kind<'a>,
    pub basis: TrendBasis,
    pub domain: Domain,
    pub rows: usize,
    /// The mean square of y about the trend's offset.
    pub spread: f64,
    pub log_prior: f64,
}

pub(crate) enum Kind<'a> {
    Rows(Rows),
    Summary(&'a Summary),
}

/// The rows that may set the scale of y, unless all may. One with a huge known error says nothing, however wild its value.
pub fn tame_rows(data: &Data) -> Option<Vec<usize>> {
    let (y, sigma) = (data.y(), data.sigma()?);
    let at = |values: &[f64], fraction| quantile(values.iter().copied(), fraction);
    let limit = 100.0 * (at(sigma, 0.8) + at(y, 0.8) - at(y, 0.2));
    sigma.iter().any(|&sigma| sigma > limit).then(|| (0..y.len()).filter(|&row| sigma[row] <= limit).collect())
}

impl<'a> Source<'a> {
    pub fn from_data(gp: &Gp, data: &Data) -> Result<Self> {
        gp.check_options(data.dim())?;
        if gp.features.is_some() {
            gp.check_points(data.x())?;
        }
        let domain = data.solid_domain();
        let tame = tame_rows(data).map_or(Ok(data.clone()), |rows| data.select(&rows))?;
        let basis = TrendBasis::new(gp.trend, &domain, mean_and_variance(tame.y()).0);
        let mut moments = Mat::zeros(basis.columns, basis.columns);
        for range in ranges(tame.rows(), 4096) {
            let targets = basis.targets(tame.x().slice(range.clone()), &tame.y()[range]);
            add_product(moments.as_mut(), 1.0, targets.transpose(), targets.as_ref());
        }
        Self::new(
            basis.clone(),
            Kind::Rows(Rows { data: data.clone(), basis }),
            domain,
            data.rows(),
            tame.rows() as f64,
            moments,
        )
    }

    pub fn from_summary(gp: &Gp, summary: &'a Summary) -> Result<Self> {
        let (domain, sums) = (summary.basis().domain().clone(), summary.moments());
        gp.check_options(domain.dim())?;
        if summary.rows() == 0 {
            return Err(Error::TooLittleData("the summary has no rows"));
        }
        let basis = TrendBasis::new(gp.trend, &domain, summary.origin() + sums[(0, 1)] / sums[(1, 1)]);
        let moments = crate::solvers::weights::RowSums::from_summary(summary, &basis).1.moments;
        Self::new(basis, Kind::Summary(summary), domain, summary.rows(), sums[(1, 1)], moments)
    }

    fn new(
        basis: TrendBasis,
        kind: Kind<'a>,
        domain: Domain,
        rows: usize,
        weight: f64,
        moments: Mat<f64>,
    ) -> Result<Self> {
        let spread = moments[(0, 0)] / weight;
        require("the mean square of y", spread, spread < 1e280, "must be below 1e280")?;
        Ok(Self { log_prior: basis.log_prior(moments.as_ref())?, kind, basis, domain, rows, spread })
    }

    pub fn data(&self) -> Option<&Data> {
        match &self.kind {
            Kind::Rows(rows) => Some(&rows.data),
            Kind::Summary(_) => None,
        }
    }

    pub fn choose(&self, gp: &Gp, state: &State, purpose: Purpose) -> Result<Choice> {
        match &self.kind {
            Kind::Rows(rows) => Chooser::for_rows(gp, state, rows, purpose),
            Kind::Summary(summary) => Chooser::for_summary(gp, state, summary, &self.basis),
        }
    }
}

/// The log marginal likelihood of fixed data, as a function of the raw values of [`Gp::parameters`].
///
/// The solver and its grid are chosen once, for the parameters that the model had. Under the iterative solver it is the
/// sum of the likelihoods of blocks of rows.
pub struct Likelihood {
    pub(crate) gp: Gp,
    pub(crate) choice: Choice,
    basis: TrendBasis,
    log_prior: f64,
    count: usize,
}

impl Likelihood {
    pub(crate) fn planned(gp: &Gp, source: &Source) -> Result<Self> {
        Ok(Self::new(gp, source, source.choose(gp, &gp.state, Purpose::Training)?))
    }

    pub(crate) fn new(gp: &Gp, source: &Source, choice: Choice) -> Self {
        let count = gp.kernel().raw_values().len() + gp.state.noise.count();
        Self { gp: gp.clone(), choice, basis: source.basis.clone(), log_prior: source.log_prior, count }
    }

    /// The solver in use.
    pub fn solver(&self) -> Solver {
        self.choice.solver
    }

    /// Its value.
    pub fn value(&self, raw: &[f64]) -> Result<f64> {
        check_equal("raw values, one for each parameter", self.count, raw.len())?;
        let solved = self.choice.engine.solve(&self.gp.state_at(raw))?;
        Ok(TrendFit::new(&self.basis, solved.moments())?.log_likelihood + self.log_prior)
    }

    /// Its value and gradient.
    pub fn value_and_gradient(&self, raw: &[f64]) -> Result<(f64, Vec<f64>)> {
        check_equal("raw values, one for each parameter", self.count, raw.len())?;
        let (solved, noise) = (self.choice.engine.solve(&self.gp.state_at(raw))?, self.gp.state.noise.count());
        let trend = TrendFit::new(&self.basis, solved.moments())?;
        let mut gradient = Gradient { kernel: vec![0.0; raw.len() - noise], noise: vec![0.0; noise] };
        solved.add_gradient(&trend, &mut gradient)?;
        let gradient = [gradient.kernel, gradient.noise].concat();
        if gradient.iter().all(|g| g.is_finite()) {
            Ok((trend.log_likelihood + self.log_prior, gradient))
        } else {
            Err(Error::NotPositiveDefinite)
        }
    }
}

spectral_core::debug_with!(Likelihood, |likelihood| { gp: likelihood.gp, solver: likelihood.solver() });
