//! A process with several outputs, at some values of its parameters.

use std::f64::consts::{PI, TAU};

use spectral_core::checks::{check_equal, check_finite, check_size, invalid, positive};
use spectral_core::internal::mean;
use spectral_core::{Complex64, Mat, Result};
use spectral_kernels::Smoothness;

use crate::base::{Base, Reach, among};
use crate::blocks::Block;
use crate::cells::{Cells, Sites, check_outputs};
use crate::coupling::Coupling;
use crate::system::{Part, Piece, System};
use crate::term::{Shape, Term};

/// Every cell has at least this much noise, which keeps the filter's rounding harmless.
const LEAST_NOISE: f64 = 1e-8;
/// A known error counts as at most this, so that its square stays finite.
const LARGEST_ERROR: f64 = 1e50;
/// A block has the first number of outputs, or the second if that saves much work.
pub(crate) const LARGEST_BLOCK: usize = 40;
pub(crate) const SMALLEST_BLOCK: usize = 24;
/// The most states for each output.
const MOST_STATES: usize = 200;

/// yₒ(x) = Σₖ fₖₒ(x − delayₒ) + noise for each output o, where the [`Term`]s fₖ are independent.
///
/// The noise is each output's own. What the outputs' errors share is a term with a very short lengthscale. More than 40 outputs
/// are solved in overlapping blocks of neighbours, each with matrices of its own.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(deny_unknown_fields))]
pub struct Process {
    pub(crate) base: Base,
    pub(crate) dim: usize,
    pub(crate) blocks: Vec<Block>,
    pub(crate) terms: Vec<Term>,
    /// The logarithm of the noise's usual variance, and then what each output adds to it.
    pub(crate) noise: Vec<f64>,
    /// One for each output, or none.
    pub(crate) delays: Vec<f64>,
    /// What predictive variances are multiplied by, for the parameters that were fitted.
    pub(crate) inflation: f64,
    /// Among stations, the same terms trained with every matrix at its base. They answer for places that have no rows, since free
    /// matrices take over from the base and the noise what such a place needs of those.
    pub(crate) bases: Option<Box<Process>>,
}

/// The spectral density of a Matérn process of unit variance.
fn matern_density(smoothness: Smoothness, lengthscale: f64, w: f64) -> f64 {
    let (nu, w) = (smoothness.nu(), w * lengthscale);
    let peak = match smoothness {
        Smoothness::Half => 1.0,
        Smoothness::ThreeHalves => 2.0,
        Smoothness::FiveHalves => 8.0 / 3.0,
        _ => return lengthscale / TAU.sqrt() * (-0.5 * w * w).exp(),
    };
    peak / PI * lengthscale / (2.0 * nu).sqrt() * (1.0 + w * w / (2.0 * nu)).powf(-nu - 0.5)
}

impl Process {
    /// The number of its outputs.
    pub fn outputs(&self) -> usize {
        self.noise.len().saturating_sub(1)
    }

    /// Its terms. The first is the level, and the covariates' effects follow.
    pub fn terms(&self) -> &[Term] {
        &self.terms
    }

    /// The number of blocks that it is solved in.
    pub fn blocks(&self) -> usize {
        self.blocks.len()
    }

    /// An output's delay.
    pub fn delay(&self, output: usize) -> f64 {
        self.delays.get(output).copied().unwrap_or(0.0)
    }

    /// The variance of an output's noise, or for any larger index, the mean of all.
    pub fn noise(&self, output: usize) -> f64 {
        let own = match self.noise.get(1 + output) {
            Some(own) => own.exp(),
            None => mean(&Vec::from_iter(self.noise[1..].iter().map(|own| own.exp()))),
        };
        self.noise[0].exp() * own + LEAST_NOISE
    }

    /// Among stations, how a term's base shares its variance.
    pub fn reach(&self, term: usize) -> Option<Reach> {
        let term = self.bases.as_deref().unwrap_or(self).terms.get(term)?;
        matches!(self.base, Base::Stations(_)).then(|| Reach::new(&term.base))
    }

    /// With one more station, whose matrices with its neighbours are their bases'.
    ///
    /// # Errors
    /// If it has no stations, or too many.
    pub fn with_station(mut self, place: [f64; 3]) -> Result<Self> {
        check_outputs(self.outputs() + 1)?;
        let Base::Stations(all) = &mut self.base else {
            return Err(invalid("station", "the process has none"));
        };
        let mut outputs: Vec<usize> = (0..all.len()).collect();
        outputs.sort_by(|&a, &b| all[a].distance(&place).total_cmp(&all[b].distance(&place)));
        outputs.truncate(SMALLEST_BLOCK - 1);
        outputs.insert(0, all.len());
        all.push(among(all, place).0);
        for term in self
            .terms
            .iter_mut()
            .filter(|own| !own.departures.is_empty())
        {
            term.departures
                .push(vec![0.0; (term.shape.width() * outputs.len()).pow(2)]);
        }
        self.blocks.push(Block { outputs, core: 1 });
        self.noise.push(0.0);
        self.bases = self
            .bases
            .map(|own| own.with_station(place).map(Box::new))
            .transpose()?;
        Ok(self)
    }

    pub(crate) fn couplings(&self, block: usize) -> Result<Vec<Coupling<'_>>> {
        let outputs = &self.blocks[block].outputs;
        self.terms
            .iter()
            .map(|term| Coupling::new(&self.base, term, self.logarithm(term, block), outputs))
            .collect()
    }

    pub(crate) fn parts_of(&self, couplings: &[Coupling]) -> Result<Vec<Part>> {
        let part = |(term, coupling): (&Term, &Coupling)| {
            Ok(Part {
                shape: term.shape.clone(),
                kernel: term.kernel(self.dim)?,
                matrix: coupling.matrix(),
            })
        };
        self.terms.iter().zip(couplings).map(part).collect()
    }

    pub(crate) fn parts(&self, block: usize) -> Result<Vec<Part>> {
        self.parts_of(&self.couplings(block)?)
    }

    /// The states that each output takes, if every term has some.
    pub(crate) fn states(&self) -> Option<usize> {
        let of_term = |own: &Term| match &own.shape {
            Shape::Background(own) => Some(own.nu())
                .filter(|&nu| nu < 3.0)
                .map(|nu| nu.ceil() as usize),
            Shape::Cycle { harmonics, .. } => Some(2 * harmonics.len()),
            _ => Some(1),
        };
        self.terms
            .iter()
            .map(of_term)
            .sum::<Option<usize>>()
            .filter(|_| self.dim == 1)
    }

    /// The index of the block that answers for each output.
    pub(crate) fn homes(&self) -> Vec<usize> {
        let mut homes = vec![usize::MAX; self.outputs()];
        for (index, block) in self.blocks.iter().enumerate() {
            block.outputs[..block.core]
                .iter()
                .for_each(|&own| homes[own] = index);
        }
        homes
    }

    /// Each output's place in a block. One that is not in it has a place beyond them all.
    pub(crate) fn positions(&self, block: usize) -> Vec<usize> {
        let mut all = vec![usize::MAX; self.outputs()];
        self.blocks[block]
            .outputs
            .iter()
            .enumerate()
            .for_each(|(place, &own)| all[own] = place);
        all
    }

    /// Some rows of a block's outputs.
    pub(crate) fn piece(&self, cells: &Cells, block: usize, rows: Vec<usize>) -> Piece {
        let (data, positions) = (&cells.data, self.positions(block));
        let place = |row: usize| {
            (
                positions[cells.outputs[row]],
                self.delay(cells.outputs[row]),
            )
        };
        let sites = Sites::new(data.x(), &data.covariates(), rows, place);
        let known = |&row: &usize| {
            data.sigma()
                .map_or(0.0, |all| all[row].min(LARGEST_ERROR).powi(2))
        };
        Piece {
            block,
            y: sites.rows.iter().map(|&row| data.y()[row]).collect(),
            known: sites.rows.iter().map(known).collect(),
            sites,
        }
    }

    pub(crate) fn system<'a>(&self, parts: &'a [Part], piece: &'a Piece) -> System<'a> {
        let noise: Vec<f64> = self.blocks[piece.block]
            .outputs
            .iter()
            .map(|&own| self.noise(own))
            .collect();
        let cells = piece.sites.outputs.iter().zip(&piece.known);
        System {
            parts,
            outputs: noise.len(),
            sites: &piece.sites,
            noise: cells
                .map(|(&output, known)| noise[output] + known)
                .collect(),
        }
    }

    /// The outputs that are solved with one, and each term's matrix among those.
    ///
    /// # Errors
    /// If there is no such output.
    pub fn neighbourhood(&self, output: usize) -> Result<Neighbourhood<'_>> {
        let block = *self
            .homes()
            .get(output)
            .ok_or(invalid("output", "there is none at that index"))?;
        let parts = self.parts(block)?;
        Ok(Neighbourhood {
            process: self,
            block: &self.blocks[block],
            parts,
        })
    }

    /// Call it on one that was read from a file.
    ///
    /// # Errors
    /// If its parts disagree, or it does not suit these cells.
    pub fn check(&self, cells: &Cells) -> Result<()> {
        let count = cells.count;
        check_outputs(count)?;
        check_equal("outputs", self.outputs(), count)?;
        check_equal("inputs", self.dim, cells.data.dim())?;
        check_equal(
            "delays",
            count,
            if self.delays.is_empty() {
                count
            } else {
                self.delays.len()
            },
        )?;
        positive("the inflation of variances", self.inflation)?;
        check_finite(
            "a delay or a noise",
            &[&self.delays[..], &self.noise].concat(),
            1,
        )?;
        if let Base::Stations(all) = &self.base {
            check_equal("stations", count, all.len())?;
        }
        let is_valid = |own: &Block| {
            (own.core..=LARGEST_BLOCK).contains(&own.outputs.len())
                && own.outputs.iter().all(|&own| own < count)
        };
        if !self.blocks.iter().all(is_valid)
            || self.homes().contains(&usize::MAX)
            || self.terms.is_empty()
        {
            return Err(invalid(
                "process",
                "its blocks must hold every output, and it must have a term",
            ));
        }
        if let Some(own) = &self.bases {
            let shapes = |own: &Self| Vec::from_iter(own.terms.iter().map(|own| own.shape.clone()));
            if own.bases.is_some()
                || (&own.base, &own.blocks, shapes(own)) != (&self.base, &self.blocks, shapes(self))
            {
                return Err(invalid(
                    "process",
                    "its bases must have its stations, blocks and terms",
                ));
            }
            own.check(cells)?;
        }
        let states = self.states().unwrap_or(self.terms.len());
        check_size(
            "the states of an output",
            states as f64,
            MOST_STATES,
            "use fewer covariates",
        )?;
        self.terms
            .iter()
            .try_for_each(|own| self.check_term(own, cells))?;
        (0..self.blocks.len()).try_for_each(|block| self.couplings(block).map(drop))
    }

    fn check_term(&self, term: &Term, cells: &Cells) -> Result<()> {
        let is_valid = match &term.shape {
            Shape::Effect(index) => *index < cells.data.covariates().len(),
            Shape::Cycle {
                harmonics,
                has_angles,
                ..
            } => self.dim == 1 && (harmonics.len() == 1 || !has_angles),
            Shape::Background(own) => !matches!(own, Smoothness::Nu(_)),
            _ => true,
        };
        if !is_valid {
            return Err(invalid("process", "a term does not suit the rows"));
        }
        let kernel = term.shape.kernel(self.dim, 1.0, 1.0)?;
        check_equal(
            "a kernel's parameters",
            kernel.map_or(0, |own| own.parameters().len()),
            term.kernel.len(),
        )?;
        check_equal(
            "a base's parameters",
            self.base.beliefs(cells.count).len(),
            term.base.len(),
        )?;
        check_finite("a parameter", &[&term.kernel[..], &term.base].concat(), 1)?;
        if !term.departures.is_empty() {
            check_equal(
                "matrices, one for each block",
                self.blocks.len(),
                term.departures.len(),
            )?;
        }
        for (own, block) in term.departures.iter().zip(&self.blocks) {
            check_equal(
                "a matrix's entries",
                (term.shape.width() * block.outputs.len()).pow(2),
                own.len(),
            )?;
        }
        Ok(())
    }
}

/// Some outputs that are solved together, and what each term has among them.
pub struct Neighbourhood<'a> {
    process: &'a Process,
    block: &'a Block,
    parts: Vec<Part>,
}

impl Neighbourhood<'_> {
    /// Those outputs.
    pub fn outputs(&self) -> &[usize] {
        &self.block.outputs
    }

    /// A term's entry for two of them, by their indices among all. It is zero for any others, and real but for a cycle's.
    fn entry(&self, term: usize, a: usize, b: usize) -> Complex64 {
        let (Some(part), Some(a), Some(b)) = (
            self.parts.get(term),
            self.block.position(a),
            self.block.position(b),
        ) else {
            return Complex64::ZERO;
        };
        let matrix: &Mat<f64> = &part.matrix;
        let size = self.block.outputs.len();
        Complex64::new(
            matrix[(a, b)],
            if matrix.nrows() > size {
                matrix[(a, size + b)]
            } else {
                0.0
            },
        )
    }

    /// A term's covariance between two outputs, apart from their delays. Its argument is the angle by which the first leads.
    pub fn covariance(&self, term: usize, a: usize, b: usize) -> Complex64 {
        let kernel = self.parts.get(term).and_then(|own| own.kernel.as_ref());
        let origin = vec![0.0; self.process.dim];
        self.entry(term, a, b) * kernel.map_or(1.0, |own| own.eval(&origin, &origin))
    }

    /// On a line, the cross-spectral density of two outputs at an angular frequency, as a [`CrossSpectrum`](spectral_core::CrossSpectrum)
    /// has it. It leaves out the noise.
    pub fn density(&self, a: usize, b: usize, w: f64) -> Complex64 {
        let terms = 0..self.process.terms.len();
        terms.map(|term| self.term_density(term, a, b, w)).sum()
    }

    /// One term's part of that.
    pub fn term_density(&self, term: usize, a: usize, b: usize, w: f64) -> Complex64 {
        let Some(Term {
            shape, kernel: raw, ..
        }) = self.process.terms.get(term)
        else {
            return Complex64::ZERO;
        };
        let entry = self.entry(term, a, b);
        let undelayed = match shape {
            Shape::Background(own) => entry * matern_density(*own, raw[0].exp(), w),
            Shape::Cycle { harmonics, .. } => {
                let peak = |at: f64| {
                    matern_density(Smoothness::Half, raw[0].exp(), w - at * raw[raw.len() - 1])
                };
                let each = harmonics.iter().map(|&own| f64::from(own)).zip(&raw[1..]);
                each.map(|(own, log)| {
                    0.5 * log.exp() * (entry * peak(own) + entry.conj() * peak(-own))
                })
                .sum()
            }
            _ => Complex64::ZERO,
        };
        undelayed * Complex64::cis(-w * (self.process.delay(a) - self.process.delay(b)))
    }
}

spectral_core::debug_with!(Neighbourhood<'_>, |own| { outputs: own.block.outputs });
