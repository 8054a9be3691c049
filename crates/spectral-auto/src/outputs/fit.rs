//! The fit of several outputs. The default model of each alone proposes cycles, transforms and wild rows, and the search with
//! matrices among the outputs weighs them.

use rayon::prelude::*;

use spectral_core::internal::quantile;
use spectral_core::{Observer, Progress};
use spectral_gp::{Data, Transform, Trend};
use spectral_kernels::Smoothness;
use spectral_outputs::{Base, Cells, Found, Search};

use super::frame::{Axes, Frame, Network, Units};
use super::hints::{hints, mean_report};
use super::joint::{Joint, Notes, cells};
use super::rows::{by_output, sorted};
use super::stations;
use super::view::View;
use crate::error::Result;
use crate::family::FamilyKind;
use crate::findings::Outlier;

use crate::model::Model;
use crate::options::{Columns, ModelKind, Options};
use crate::report::{Delay, Report};
use crate::scaling::{Warp, canonical_order};
use crate::search::Reporter;
use crate::select::Problem;

use crate::warning::Warning;

/// Of more outputs than this, none is fitted alone, and their mean proposes the cycles.
const MOST_ALONE: usize = 16;
/// The observer is heard after so many of those.
const ALONE_AT_ONCE: usize = 8;
/// An output shares something if that gains more nats than it has parameters, and this many more.
const SHARED_GAIN: f64 = 2.0;
/// A row that is wild in its own output is kept if the other outputs predict it within so many standard deviations.
const TAME: f64 = 4.0;
/// Where no output is fitted alone, a row is wild if all the others miss it by so many. Real spikes are rarely so large.
const WILD: f64 = 10.0;
/// If it holds this share of its output's variance, the fit is done again. An output counts as having at least so many rows.
const SWAYING_SHARE: f64 = 0.5;
const FEWEST_JUDGED: usize = 30;
/// A transform must gain this much evidence.
const TRANSFORM_COST: f64 = 3.0;
const STAND_IN_ROWS: usize = 300;

/// Sorted rows whose records are their outputs, with all that is known of them before the fit.
struct Task<'a, 'b> {
    rows: Data,
    count: usize,
    columns: Columns,
    notes: Notes,
    network: Option<Network>,
    options: &'a Options,
    reporter: Reporter<'b>,
}

pub(super) fn smoothness(kind: ModelKind) -> Option<Smoothness> {
    match kind {
        ModelKind::Matern12 => Some(Smoothness::Half),
        ModelKind::Matern32 => Some(Smoothness::ThreeHalves),
        ModelKind::Matern52 => Some(Smoothness::FiveHalves),
        ModelKind::Rbf => Some(Smoothness::Gaussian),
        _ => None,
    }
}

fn set_aside(rows: &Data, row: usize) -> Outlier {
    Outlier {
        row: None,
        x: rows.x().point(row).to_vec(),
        y: rows.y()[row],
        set_aside: true,
    }
}

impl Task<'_, '_> {
    fn time_axis(&self) -> Option<usize> {
        self.network.as_ref()?.time_axis
    }

    /// The options for the rows as one function's.
    fn plain_options(&self) -> Options {
        let is_on_sphere = self.options.sphere && self.rows.dim() > 1;
        Options {
            max_delay: None,
            logarithms: Some(Vec::new()),
            ..self.options.clone()
        }
        .sphere(is_on_sphere)
    }

    /// The default model of each output that can have one.
    fn alone(&self) -> Vec<Option<Model>> {
        let is_wanted = self.network.is_none()
            && self.count <= MOST_ALONE
            && self.options.kind == ModelKind::Auto;
        let (all, plain, notes, columns) =
            (&self.rows, self.plain_options(), &self.notes, &self.columns);
        let fit = |(output, rows): &(usize, Vec<usize>)| {
            let data = all.select(rows).ok()?.without_records();
            Model::fit_function(
                &data,
                &plain.clone().columns(notes.columns_of(columns, *output)),
                None,
            )
            .ok()
        };
        let (each, mut found): (Vec<_>, Vec<_>) = (
            by_output(all, self.count).into_iter().enumerate().collect(),
            Vec::new(),
        );
        for some in each.chunks(ALONE_AT_ONCE).filter(|_| is_wanted) {
            if self
                .reporter
                .report("fitting each output alone", found.len(), f64::NAN)
                .is_continue()
            {
                found.par_extend(some.par_iter().with_max_len(1).map(fit));
            }
        }
        found.resize(self.count, None);
        found
    }

    /// What the default model would make of some rows, before any search.
    fn problem<T>(&self, rows: &Data, ask: impl FnOnce(&Problem) -> Result<T>) -> Result<T> {
        let (options, data) = (
            self.plain_options().family(FamilyKind::Gaussian),
            rows.clone().without_records(),
        );
        ask(&Problem::new(
            &data,
            canonical_order(&data)?,
            &options,
            self.columns.clone(),
            &self.reporter,
        )?)
    }

    /// The frames that differ in their transforms: none; each output's own; and any of those for all that can take it.
    fn frames(&self, alone: &[Option<Model>]) -> Result<Vec<Frame>> {
        let design = self.problem(&self.rows, |own| own.covariate_design())?;
        let mut columns = design.covariate_columns(&self.rows.queries())?.into_iter();
        let expanded =
            columns.try_fold(self.rows.clone().without_covariates(), Data::with_covariate)?;
        design.check_independent(&expanded, Trend::Constant, &self.columns.covariates)?;
        let axes = match self.time_axis() {
            Some(axis) => Axes::new((&Vec::from_iter(self.rows.x().axis(axis))).into(), false)?,
            None => Axes::new(self.rows.x(), self.plain_options().sphere)?,
        };
        let sets = match self.network {
            Some(_) => vec![(0..self.rows.rows()).collect()],
            None => by_output(&self.rows, self.count),
        };
        let of_set = |rows: &Vec<usize>| -> Result<Vec<Units>> {
            let data = self.rows.select(rows)?;
            let warps = self
                .problem(&data, |own| own.warps())
                .map_err(|own| own.among(rows))?;
            Ok(warps
                .into_iter()
                .map(|own| {
                    Units::new(
                        Warp {
                            log_inputs: Vec::new(),
                            ..own
                        },
                        data.y().iter().copied(),
                    )
                })
                .collect())
        };
        let possible: Vec<Vec<Units>> = sets.iter().map(of_set).collect::<Result<_>>()?;
        let liked = |own: &Option<Model>| match own.as_ref().map(Model::leader) {
            Some(own) if own.family().lacks_noise() => Transform::Sqrt,
            own => own.map_or(Transform::None, |own| own.scaling().warp.transform),
        };
        let (liked, is_open): (Vec<Transform>, _) = (
            alone.iter().map(liked).collect(),
            alone.iter().all(Option::is_none),
        );
        let same = [Transform::None, Transform::Sqrt, Transform::Log]
            .into_iter()
            .filter(|own| *own == Transform::None || is_open || liked.contains(own));
        let mut all: Vec<Frame> = Vec::new();
        for wanted in same.map(|own| vec![own; self.count]).chain([liked.clone()]) {
            let pick = |(all, wanted): (&Vec<Units>, Transform)| {
                all.iter()
                    .find(|own| own.warp.transform == wanted)
                    .unwrap_or(&all[0])
                    .clone()
            };
            let units = possible.iter().zip(wanted).map(pick).collect();
            let own = Frame {
                axes: axes.clone(),
                network: self.network.clone(),
                units,
                covariates: self.columns.covariates.clone(),
                design: design.clone(),
            };
            all.extend((!all.contains(&own)).then_some(own));
        }
        Ok(all)
    }

    fn search(&self, frame: &Frame) -> Result<(Search, Cells)> {
        let cells = cells(frame, &self.notes, &self.columns, &self.rows, self.count)?;
        let base = self.network.as_ref().map_or(Ok(Base::Apart), |own| {
            stations::base(own, &cells, &self.rows)
        })?;
        let mut search = smoothness(self.options.kind)
            .into_iter()
            .fold(Search::new(base), Search::with_only);
        if let Some(most) = self.options.max_delay {
            search = search
                .with_max_delay((most / frame.axes.scale[0]).min(spectral_search::Layout::RANGE));
        }
        Ok((search, cells))
    }

    fn best_frame(&self, mut frames: Vec<Frame>) -> Result<Frame> {
        let evidence = |frame: &Frame| -> Result<f64> {
            let (search, cells) = self.search(frame)?;
            let (evidence, rows) = search.first_evidence(&cells)?;
            let jacobian = rows.iter().map(|&row| {
                frame
                    .units(cells.outputs()[row])
                    .log_jacobian(self.rows.y()[row])
            });
            let cost = TRANSFORM_COST
                * f64::from(
                    frame
                        .units
                        .iter()
                        .any(|own| own.warp.transform != Transform::None),
                );
            Ok((evidence + jacobian.sum::<f64>() - cost) / rows.len() as f64)
        };
        let _ = self.reporter.report("weighing transforms", 0, f64::NAN);
        let all: Vec<f64> = frames
            .iter()
            .filter(|_| frames.len() > 1)
            .map(|own| evidence(own).unwrap_or(f64::MIN))
            .collect();
        Ok(frames.swap_remove(spectral_core::internal::arg_max(all)))
    }

    fn found(&self, frame: &Frame, mut reports: Vec<Report>) -> Result<Found> {
        let (mut search, cells) = self.search(frame)?;
        if frame.axes.dim() == 1 && self.options.kind == ModelKind::Auto {
            let axis = self.time_axis().unwrap_or(0);
            let (x, time): (Vec<f64>, _) =
                (self.rows.x().axis(axis).collect(), &self.columns.x[axis]);
            if reports.is_empty() {
                reports.extend(mean_report(&cells, frame, &x, time, self.options));
            }
            let gap = quantile(
                x.windows(2)
                    .map(|own| own[1] - own[0])
                    .filter(|&own| own > 0.0),
                0.5,
            );
            search = search.with_hints(hints(&reports, frame, time, self.options, gap));
        }
        let mut observer = |own: Progress| self.reporter.report(own.stage, own.step, own.objective);
        Ok(search.run(&cells, Some(&mut observer))?)
    }

    fn stand_in(&self) -> Result<Model> {
        let rows: Vec<usize> = (0..self.rows.rows())
            .step_by(self.rows.rows().div_ceil(STAND_IN_ROWS))
            .collect();
        // The extremes keep any input from being constant.
        let ends = (0..self.rows.dim()).flat_map(|axis| {
            [1.0, -1.0].map(|sign| {
                spectral_core::internal::arg_max(self.rows.x().axis(axis).map(|x| sign * x))
            })
        });
        let data = self
            .rows
            .select(&Vec::from_iter(rows.into_iter().chain(ends)))?;
        let data = Data::from_vecs(data.x().as_slice().to_vec(), data.dim(), data.y().to_vec())?;
        let options = Options::default()
            .model(ModelKind::Matern32)
            .sphere(self.plain_options().sphere);
        Model::fit_function(
            &data,
            &options.columns(Columns::new(self.columns.x.clone(), &self.columns.y, None)),
            None,
        )
    }

    /// How much later each output comes than the first that was listed.
    fn delays(&self, found: &Found, unit: f64) -> Vec<Delay> {
        let Some((&first, others)) = self
            .notes
            .listed
            .split_first()
            .filter(|_| !found.delays.is_empty())
        else {
            return Vec::new();
        };
        let (process, all) = (&found.process, &found.delays);
        let delay = |&output: &usize| {
            let moved = |own: f64, first: f64| unit * (own - first);
            let own = all[output]
                .rivals
                .iter()
                .map(|&(own, odds)| (moved(own, process.delay(first)), odds));
            let of_first = all[first]
                .rivals
                .iter()
                .map(|&(own, odds)| (moved(process.delay(output), own), odds));
            Delay {
                output: self.notes.names[output].clone(),
                value: moved(process.delay(output), process.delay(first)),
                // Each is measured against all the others. Of two outputs, that is the same measurement twice.
                sd: unit
                    * all[output].sd.hypot(all[first].sd)
                    * if self.count == 2 { 0.5_f64.sqrt() } else { 1.0 },
                rivals: own.chain(of_first).collect(),
            }
        };
        others.iter().map(delay).collect()
    }

    fn fit(mut self) -> Result<Model> {
        let given = self.notes.clone();
        let (mut alone, each) = (self.alone(), by_output(&self.rows, self.count));
        let reports: Vec<Option<Report>> = alone
            .iter()
            .map(|own| own.as_ref().map(Model::report))
            .collect();
        for (output, rows) in each.iter().enumerate().filter(|_| self.network.is_none()) {
            let wild = reports[output]
                .iter()
                .flat_map(|own| &own.outliers)
                .filter_map(|own| rows.get(own.row?));
            let outlier = |&row: &usize| (output, set_aside(&self.rows, row));
            self.notes.outliers.extend(wild.map(outlier));
            if rows
                .iter()
                .all(|&row| self.rows.y()[row] == self.rows.y()[rows[0]])
            {
                self.notes
                    .warnings
                    .push(Warning::ConstantOutput(self.notes.names[output].clone()));
            }
        }
        let frame = self.best_frame(self.frames(&alone)?)?;
        let found = self.found(&frame, reports.into_iter().flatten().collect())?;
        self.notes.delays = self.delays(&found, frame.axes.scale[0]);
        self.notes.aliases.clone_from(&found.aliases);
        let doubtful = self
            .notes
            .delays
            .iter()
            .filter(|own| !own.rivals.is_empty());
        self.notes
            .warnings
            .extend(doubtful.map(|own| Warning::RivalDelays(own.output.clone())));
        self.notes
            .warnings
            .extend(self.reporter.was_stopped().then_some(Warning::StoppedEarly));
        let stand_in = self.stand_in()?;
        let mut joint = Joint::new(
            self.columns,
            frame,
            self.notes,
            self.rows,
            found.process,
            stand_in,
        )?
        .with_tame_rows()?;
        if alone.iter().any(Option::is_some) {
            let sharing = joint.posterior.sharing()?;
            let pairs = alone.iter_mut().zip(sharing);
            pairs
                .filter(|own| own.1 > found.parameters + SHARED_GAIN)
                .for_each(|own| *own.0 = None);
            joint.alone = alone;
            joint.doubt_delays(
                self.options
                    .max_delay
                    .unwrap_or(0.0)
                    .min(joint.rows.domain().width(0)),
            );
        } else if given.kind == ModelKind::Auto && given.outliers.is_empty() {
            let has_swayed;
            (joint, has_swayed) = joint.without_wild_rows()?;
            if has_swayed && !self.reporter.was_stopped() {
                let (outliers, rows, columns) = (joint.notes.outliers, joint.rows, joint.columns);
                return Self {
                    notes: Notes { outliers, ..given },
                    rows,
                    columns,
                    ..self
                }
                .fit();
            }
        }
        Ok(View::of(
            joint.with_cycle_sds()?.with_likelihood()?.into(),
            None,
        ))
    }
}

impl Joint {
    /// Nothing tells the delay of an output that shares nothing, which may be any up to `most`.
    fn doubt_delays(&mut self, most: f64) {
        let Notes {
            delays,
            listed,
            warnings,
            ..
        } = &mut self.notes;
        for (own, &output) in delays.iter_mut().zip(&listed[1..]) {
            if self.alone[output].is_some() || self.alone[listed[0]].is_some() {
                own.sd = own.sd.max(most / 3.0_f64.sqrt());
                let warning = Warning::RivalDelays(own.output.clone());
                warnings.extend((!warnings.contains(&warning)).then_some(warning));
            }
        }
    }

    /// With those rows taken back that were wild only as long as the other outputs went unseen.
    fn with_tame_rows(mut self) -> Result<Self> {
        if self.notes.outliers.is_empty() {
            return Ok(self);
        }
        let (all, outputs) = (self.all_left_out()?, self.posterior.cells().outputs());
        let is_wild = |(output, own): &(usize, Outlier)| {
            let is_it = |&row: &usize| {
                outputs[row] == *output
                    && self.rows.y()[row] == own.y
                    && self.rows.x().point(row) == own.x
            };
            let value = self.frame.units(*output).warp.transform.apply(own.y);
            (0..outputs.len()).find(is_it).is_some_and(|row| {
                (value - all.mean[row]).abs() > TAME * all.variance_obs[row].sqrt()
            })
        };
        self.notes.outliers.retain(is_wild);
        self.renewed()
    }

    /// With the rows set aside that all the others make wild. One makes its neighbours look so too, so only the worst at a point is.
    ///
    /// It also says whether one of them has swayed the fit.
    fn without_wild_rows(mut self) -> Result<(Self, bool)> {
        let (all, cells) = (self.all_left_out()?, self.posterior.cells());
        let size = |row: usize| {
            let value = self
                .frame
                .units(cells.outputs()[row])
                .warp
                .transform
                .apply(self.rows.y()[row]);
            (value - all.mean[row]).abs() / all.variance_obs[row].sqrt()
        };
        // A row has itself made up this share of its output's variance, which would hide it.
        let each = by_output(&self.rows, self.count());
        let share = |row: usize| {
            size(row).powi(2) / each[cells.outputs()[row]].len().max(FEWEST_JUDGED) as f64
        };
        let is_wild = |&row: &usize| size(row).powi(2) > WILD.powi(2) * (1.0 - share(row));
        let mut rows: Vec<usize> = (0..self.rows.rows()).filter(is_wild).collect();
        let has_swayed = rows.iter().any(|&row| share(row) > SWAYING_SHARE);
        rows.sort_by(|&a, &b| size(b).total_cmp(&size(a)));
        let mut seen = std::collections::HashSet::new();
        rows.retain(|&row| seen.insert(stations::key(cells.data().x().point(row).iter().copied())));
        let outlier = |row: usize| (cells.outputs()[row], set_aside(&self.rows, row));
        self.notes.outliers = rows.into_iter().map(outlier).collect();
        Ok((self.renewed()?, has_swayed))
    }

    /// After a change to the rows that are set aside.
    fn renewed(self) -> Result<Self> {
        Self::new(
            self.columns,
            self.frame,
            self.notes,
            self.rows,
            self.posterior.process().clone(),
            self.stand_in,
        )
    }
}

pub(super) fn fit(
    rows: Data,
    count: usize,
    columns: Columns,
    mut notes: Notes,
    network: Option<Network>,
    (options, observer): (&Options, Option<Observer>),
) -> Result<Model> {
    let (given, rows) = (rows.rows(), sorted(rows)?);
    notes.kind = options.kind;
    notes.note_copies(given - rows.rows());
    Task {
        rows,
        count,
        columns,
        notes,
        network,
        options,
        reporter: Reporter::new(observer),
    }
    .fit()
}
