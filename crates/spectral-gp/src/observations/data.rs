use std::sync::Arc;

use spectral_core::checks::{check_equal, check_finite, check_non_negative, check_rows, require};
use spectral_core::internal::quantile;
use spectral_core::{Domain, Error, Points, Result};
use spectral_solvers::{Inputs, Patterns, Values};

use super::family::Support;
use super::queries::{Queries, check_covariate, check_exposure};
use super::side::Side;

/// A row says nothing if its known error is this many times the usual error plus the spread of y.
const UNINFORMATIVE_ERROR: f64 = 100.0;

/// Checked observations. Clones share their memory.
#[derive(Clone, Debug, PartialEq)]
pub struct Data {
    pub(crate) inputs: Inputs,
    pub(crate) y: Values,
    sigma: Option<Values>,
    pub(crate) covariates: Vec<Values>,
    exposure: Option<Values>,
    records: Option<Arc<[usize]>>,
    /// There are none unless some row is censored.
    sides: Option<Arc<[Side]>>,
}

impl Data {
    /// Copies at least one row of finite numbers.
    ///
    /// # Errors
    /// If there are no rows, x and y differ in number, or a value is not finite.
    pub fn new<'a>(x: impl Into<Points<'a>>, y: &[f64]) -> Result<Self> {
        let x = x.into();
        Self::from_vecs(x.as_slice().to_vec(), x.dim(), y.to_vec())
    }

    /// As [`new`](Self::new), without copying. `x` holds points of `dim` coordinates, one after another.
    ///
    /// # Errors
    /// As [`new`](Self::new).
    pub fn from_vecs(x: Vec<f64>, dim: usize, y: Vec<f64>) -> Result<Self> {
        check_equal(
            "y values, one for each point",
            Points::new(&x, dim)?.len(),
            y.len(),
        )?;
        let inputs = Inputs::new(x, dim)?;
        check_finite("y", &y, 1)?;
        Ok(Self {
            inputs,
            y: y.into(),
            sigma: None,
            covariates: Vec::new(),
            exposure: None,
            records: None,
            sides: None,
        })
    }

    /// Gives each row a known error, as a standard deviation. Its variance adds to the model's noise.
    ///
    /// # Errors
    /// Unless each row has an error that is finite and not negative.
    pub fn with_sigma(self, sigma: Vec<f64>) -> Result<Self> {
        check_equal("errors, one for each row", self.rows(), sigma.len())?;
        check_non_negative("sigma", &sigma)?;
        Ok(Self {
            sigma: Some(sigma.into()),
            ..self
        })
    }

    /// Adds a covariate. Its coefficient is integrated out like the trend's, and queries must give its values too.
    ///
    /// # Errors
    /// Unless each row has a finite value.
    pub fn with_covariate(mut self, values: Vec<f64>) -> Result<Self> {
        check_covariate(self.rows(), &values)?;
        self.covariates.push(values.into());
        Ok(self)
    }

    /// The same rows, with no covariates.
    #[must_use]
    pub fn without_covariates(self) -> Self {
        Self {
            covariates: Vec::new(),
            ..self
        }
    }

    /// Gives each row an exposure, such as a population or a length of time, which multiplies its expected count.
    ///
    /// # Errors
    /// Unless each row has a positive one.
    pub fn with_exposure(self, exposure: Vec<f64>) -> Result<Self> {
        check_exposure(self.rows(), &exposure)?;
        Ok(Self {
            exposure: Some(exposure.into()),
            ..self
        })
    }

    /// Says which record each row is in, by any numbers. Records are independent draws of one process, and share its
    /// parameters, its trend and the covariates' effects. Those with the same points are solved together.
    ///
    /// A posterior from records predicts a new one. To complete a record, [condition](crate::Gp::condition) on its own rows.
    ///
    /// ```
    /// use spectral_gp::{Data, Gp};
    /// use spectral_kernels::Rbf;
    ///
    /// let x: Vec<f64> = (0..8).map(f64::from).collect();
    /// let draws = Gp::new(Rbf::new(1.0, 2.0)?).sample(&x, 200, 1)?;
    /// let noise = spectral_core::Generator::new(2).normals(1600);
    /// let y: Vec<f64> = (0..1600).map(|row| draws[(row % 8, row / 8)] + 0.1 * noise[row]).collect();
    ///
    /// let rows = Data::new(&x.repeat(200), &y)?.with_records((0..1600).map(|row| row / 8).collect())?;
    /// let learned = Gp::new(Rbf::new(1.0, 1.0)?).train(&rows, None)?.gp;
    /// assert!((learned.value("lengthscale")? - 2.0).abs() < 0.1);
    /// let next = learned.condition(&Data::new(&[0.0, 1.0], &[0.5, 0.9])?)?.predict(&[2.0])?;
    /// assert!(next.variance[0] < 0.2);
    /// # Ok::<(), spectral_core::Error>(())
    /// ```
    ///
    /// # Errors
    /// Unless each row has one.
    pub fn with_records(self, records: Vec<usize>) -> Result<Self> {
        check_equal("records, one for each row", self.rows(), records.len())?;
        Ok(Self {
            records: Some(records.into()),
            ..self
        })
    }

    /// The same rows in the records of others, or as one function's if those are.
    ///
    /// # Errors
    /// If the others have records, and differ in number.
    pub fn with_records_of(self, others: &Self) -> Result<Self> {
        match others.records() {
            Some(records) => self.with_records(records.to_vec()),
            None => Ok(self.without_records()),
        }
    }

    /// The same rows, as those of one function.
    #[must_use]
    pub fn without_records(self) -> Self {
        Self {
            records: None,
            ..self
        }
    }

    /// Says which rows are censored. The y of such a row is a limit, and its true value lies on the given side of that.
    ///
    /// ```
    /// use spectral_gp::{Data, Gp, Side};
    /// use spectral_kernels::Rbf;
    ///
    /// // The last two readings are below a limit of 0.5.
    /// let rows = Data::new(&[0.0, 1.0, 2.0, 3.0], &[1.5, 0.9, 0.5, 0.5])?;
    /// let rows = rows.with_censoring(vec![Side::At, Side::At, Side::Below, Side::Below])?;
    /// assert!(Gp::new(Rbf::new(1.0, 2.0)?).condition(&rows)?.predict(&[3.0])?.mean[0] < 0.2);
    /// # Ok::<(), spectral_core::Error>(())
    /// ```
    ///
    /// # Errors
    /// Unless each row has a side.
    pub fn with_censoring(self, sides: Vec<Side>) -> Result<Self> {
        check_equal("sides, one for each row", self.rows(), sides.len())?;
        Ok(Self {
            sides: sides
                .iter()
                .any(|&own| own != Side::At)
                .then(|| sides.into()),
            ..self
        })
    }

    /// The same rows with all that is known of others but their points and values: their errors, covariates, exposures,
    /// records and censoring.
    ///
    /// # Errors
    /// If the others differ in number.
    pub fn with_details_of(self, others: &Self) -> Result<Self> {
        check_equal("rows", others.rows(), self.rows())?;
        Ok(Self {
            inputs: self.inputs,
            y: self.y,
            ..others.clone()
        })
    }

    /// The same rows, with no known errors.
    #[must_use]
    pub fn without_sigma(self) -> Self {
        Self {
            sigma: None,
            ..self
        }
    }

    /// The same rows at other points.
    ///
    /// # Errors
    /// Unless each row has a finite point of the same dimension.
    pub fn with_x(&self, x: Vec<f64>) -> Result<Self> {
        check_equal("coordinates", self.x().as_slice().len(), x.len())?;
        Ok(Self {
            inputs: Inputs::new(x, self.dim())?,
            ..self.clone()
        })
    }

    /// These rows, and then those of `more`. Where only one has known errors, the other's are zero.
    ///
    /// # Errors
    /// If they differ in dimension or in their number of covariates, or only one has exposures or records.
    pub fn followed_by(&self, more: &Self) -> Result<Self> {
        check_equal("coordinates in a point", self.dim(), more.dim())?;
        check_equal("covariates", self.covariates.len(), more.covariates.len())?;
        let exposures = |data: &Self| usize::from(data.exposure.is_some());
        check_equal("columns of exposures", exposures(self), exposures(more))?;
        let records = |data: &Self| usize::from(data.records.is_some());
        check_equal("columns of records", records(self), records(more))?;
        let records = self.records().zip(more.records());
        let join =
            |(first, second): (&Values, &Values)| Values::from([&**first, &**second].concat());
        let errors = |data: &Self| {
            data.sigma
                .clone()
                .unwrap_or_else(|| vec![0.0; data.rows()].into())
        };
        let has_errors = self.sigma.is_some() || more.sigma.is_some();
        Ok(Self {
            inputs: Inputs::new(
                [self.x().as_slice(), more.x().as_slice()].concat(),
                self.dim(),
            )?,
            y: join((&self.y, &more.y)),
            sigma: has_errors.then(|| join((&errors(self), &errors(more)))),
            covariates: self
                .covariates
                .iter()
                .zip(&more.covariates)
                .map(join)
                .collect(),
            exposure: self.exposure.as_ref().zip(more.exposure.as_ref()).map(join),
            records: records.map(|(first, second)| [first, second].concat().into()),
            sides: self.censoring().or(more.censoring()).map(|_| {
                [self, more]
                    .into_iter()
                    .flat_map(|own| (0..own.rows()).map(|row| own.side(row)))
                    .collect()
            }),
        })
    }

    /// The same rows, with other values.
    ///
    /// # Errors
    /// Unless each row has a finite value.
    pub fn with_y(&self, y: Vec<f64>) -> Result<Self> {
        check_equal("y values, one for each point", self.rows(), y.len())?;
        check_finite("y", &y, 1)?;
        Ok(Self {
            y: y.into(),
            ..self.clone()
        })
    }

    /// The rows at `indices`, in that order.
    ///
    /// # Errors
    /// If there are no indices, or one is out of range.
    pub fn select(&self, indices: &[usize]) -> Result<Self> {
        let last = indices.iter().copied().max().unwrap_or(0);
        require(
            "a row index",
            last as f64,
            last < self.rows(),
            "must be below the row count",
        )?;
        let select = |values: &Values| values.select(indices);
        Ok(Self {
            inputs: self.inputs.select(indices)?,
            y: select(&self.y),
            sigma: self.sigma.as_ref().map(select),
            covariates: self.covariates.iter().map(select).collect(),
            exposure: self.exposure.as_ref().map(select),
            records: self
                .records()
                .map(|all| indices.iter().map(|&row| all[row]).collect()),
            sides: self
                .censoring()
                .filter(|all| indices.iter().any(|&row| all[row] != Side::At))
                .map(|all| indices.iter().map(|&row| all[row]).collect()),
        })
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.y.len()
    }

    /// The number of coordinates in a point.
    pub fn dim(&self) -> usize {
        self.domain().dim()
    }

    /// The points.
    pub fn x(&self) -> Points<'_> {
        self.inputs.points()
    }

    /// The values.
    pub fn y(&self) -> &[f64] {
        &self.y
    }

    /// The known errors, if any were given.
    pub fn sigma(&self) -> Option<&[f64]> {
        self.sigma.as_deref()
    }

    /// Each covariate's values.
    pub fn covariates(&self) -> Vec<&[f64]> {
        self.covariates.iter().map(|values| &**values).collect()
    }

    /// The exposures, if any were given.
    pub fn exposure(&self) -> Option<&[f64]> {
        self.exposure.as_deref()
    }

    /// Each row's record, if they come in records.
    pub fn records(&self) -> Option<&[usize]> {
        self.records.as_deref()
    }

    /// Each row's side, if any is censored.
    pub fn censoring(&self) -> Option<&[Side]> {
        self.sides.as_deref()
    }

    /// Where a row's true value lies, relative to its y.
    pub fn side(&self, row: usize) -> Side {
        self.censoring().map_or(Side::At, |all| all[row])
    }

    /// Checks that its values, which are called `what`, are such as a family can give.
    ///
    /// # Errors
    /// Names the first row that is not.
    pub fn check_support(&self, what: &str, support: Support) -> Result<()> {
        let Some(sides) = self.censoring().filter(|_| support != Support::Real) else {
            return support.check(what, self.y());
        };
        if support == Support::Binary {
            return Err(Error::Unsupported("classes cannot be censored"));
        }
        // Every such support has 1, and every limit above zero leaves room on both its sides.
        let values = |of_limits: bool| {
            self.y.iter().zip(sides).map(move |(&y, &side)| {
                if (side != Side::At) == of_limits {
                    y
                } else {
                    1.0
                }
            })
        };
        check_rows(
            &format!("a limit of {what}"),
            values(true),
            |y| y > 0.0,
            "must be above zero",
        )?;
        support.check(what, &values(false).collect::<Vec<_>>())
    }

    /// Its records, sorted by their points and known errors. Without records, all the rows are one.
    ///
    /// # Errors
    /// Never, for rows that were checked.
    pub fn patterns(&self) -> Result<Patterns> {
        match self.records() {
            Some(records) => Patterns::new(&self.inputs, records, self.sigma()),
            None => Patterns::new(&self.inputs, &vec![0; self.rows()], self.sigma()),
        }
    }

    /// Its points with their covariates and exposures, to predict at.
    pub fn queries(&self) -> Queries<'_> {
        Queries {
            x: self.x(),
            covariates: self.covariates(),
            exposure: self.exposure(),
        }
    }

    /// The smallest box that holds the points.
    pub fn domain(&self) -> &Domain {
        self.inputs.domain()
    }

    /// The rows that may set the scale of y, or `None` if all may. A row with a huge known error says nothing, however
    /// wild its value.
    pub fn informative_rows(&self) -> Option<Vec<usize>> {
        let sigma = self.sigma()?;
        let at = |values: &[f64], fraction| quantile(values.iter().copied(), fraction);
        let limit = UNINFORMATIVE_ERROR * (at(sigma, 0.8) + at(&self.y, 0.8) - at(&self.y, 0.2));
        let has_others = sigma.iter().any(|&sigma| sigma > limit);
        has_others.then(|| {
            (0..self.rows())
                .filter(|&row| sigma[row] <= limit)
                .collect()
        })
    }

    /// Its [informative rows](Self::informative_rows).
    ///
    /// # Errors
    /// As [`select`](Self::select).
    pub fn informative(&self) -> Result<Self> {
        self.informative_rows()
            .map_or_else(|| Ok(self.clone()), |rows| self.select(&rows))
    }

    /// Checks that a model without noise could pass through the rows.
    ///
    /// # Errors
    /// Names two rows that share a point but not a value.
    pub fn check_noiseless(&self) -> Result<()> {
        let mut order = self.inputs.order();
        order.retain(|&row| self.sigma().is_none_or(|errors| errors[row] == 0.0));
        order.sort_by_key(|&row| self.records().map(|all| all[row]));
        let conflict = |a: usize, b: usize| {
            let agree = |values: &Values| values[a] == values[b];
            self.x().point(a) == self.x().point(b)
                && self.records().is_none_or(|all| all[a] == all[b])
                && self.covariates.iter().all(agree)
                && !agree(&self.y)
        };
        match order.windows(2).find(|pair| conflict(pair[0], pair[1])) {
            Some(pair) => Err(Error::ConflictingRows {
                first: pair[0],
                second: pair[1],
            }),
            None => Ok(()),
        }
    }
}

#[cfg(feature = "serde")]
mod stored {
    use std::borrow::Cow;

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::{Data, Side};

    #[derive(Serialize, Deserialize)]
    struct Rows<'a> {
        dim: usize,
        x: Cow<'a, [f64]>,
        y: Cow<'a, [f64]>,
        sigma: Option<Cow<'a, [f64]>>,
        covariates: Vec<Cow<'a, [f64]>>,
        exposure: Option<Cow<'a, [f64]>>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        records: Option<Cow<'a, [usize]>>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        sides: Option<Cow<'a, [Side]>>,
    }

    impl Serialize for Data {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            let sigma = self.sigma().map(Cow::from);
            Rows {
                dim: self.dim(),
                x: self.x().as_slice().into(),
                y: self.y().into(),
                sigma,
                covariates: self.covariates().into_iter().map(Cow::from).collect(),
                exposure: self.exposure().map(Cow::from),
                records: self.records().map(Cow::from),
                sides: self.censoring().map(Cow::from),
            }
            .serialize(serializer)
        }
    }

    impl<'a> Deserialize<'a> for Data {
        fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
            Rows::deserialize(deserializer)?
                .checked()
                .map_err(serde::de::Error::custom)
        }
    }

    impl Rows<'_> {
        fn checked(self) -> spectral_core::Result<Data> {
            let mut data = Data::from_vecs(self.x.into(), self.dim, self.y.into())?;
            if let Some(sigma) = self.sigma {
                data = data.with_sigma(sigma.into())?;
            }
            if let Some(sides) = self.sides {
                data = data.with_censoring(sides.into())?;
            }
            if let Some(records) = self.records {
                data = data.with_records(records.into())?;
            }
            if let Some(exposure) = self.exposure {
                data = data.with_exposure(exposure.into())?;
            }
            self.covariates
                .into_iter()
                .try_fold(data, |data, values| data.with_covariate(values.into()))
        }
    }
}
