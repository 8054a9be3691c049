//! The cells, and the groups in which points find theirs.

use pulp::Simd;

use super::lanes::is_zero;

/// Polynomial terms in a cell.
pub(crate) const TERMS: usize = 8;
/// Points whose cells are found together.
pub(super) const GROUP: usize = 8;
/// A group's cells are visited this many groups after they are found. They wait in a ring of the second size.
pub(super) const LAG: usize = 3;
pub(super) const RING: usize = 4;
/// Adding this leaves a number's nearest integer in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;

/// Two polynomials' worth of numbers, on two cache lines.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(crate) struct Cell(pub [f64; 2 * TERMS]);

/// Cell j is centred on `lower + j / density`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ruler {
    pub lower: f64,
    pub upper: f64,
    pub density: f64,
}

/// A number for each point of a group.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(super) struct Column(pub [f64; GROUP]);

impl Column {
    #[inline(always)]
    pub fn set<S: Simd>(&mut self, v: usize, vector: S::f64s) {
        S::as_mut_simd_f64s(&mut self.0).0[v] = vector;
    }

    #[inline(always)]
    pub fn is_constant<S: Simd>(&self, simd: S) -> bool {
        let first = simd.splat_f64s(self.0[0]);
        let mut changes = simd.splat_f64s(0.0);
        for &vector in S::as_simd_f64s(&self.0).0 {
            changes = simd.or_f64s(changes, simd.xor_f64s(vector, first));
        }
        is_zero::<S>(changes)
    }

    /// The cell that [`Ruler::locate`] found for a point.
    #[inline(always)]
    pub fn cell(&self, row: usize) -> usize {
        self.0[row].to_bits() as u32 as usize
    }
}

#[inline(always)]
pub(super) fn vector<S: Simd>(group: &[f64; GROUP], v: usize) -> S::f64s {
    S::as_simd_f64s(group).0[v]
}

/// The last points, filled up to a group.
pub(super) fn padded(rest: &[f64], fill: f64) -> [[f64; GROUP]; 1] {
    [std::array::from_fn(|row| {
        rest.get(row).copied().unwrap_or(fill)
    })]
}

impl Ruler {
    /// The points' cells, in the low bits, and their offsets there from −½ to ½. A point off the ruler leaves its lane of
    /// `strays` other than zero.
    #[inline(always)]
    pub(super) fn locate<S: Simd>(
        self,
        simd: S,
        x: S::f64s,
        strays: &mut S::f64s,
    ) -> (S::f64s, S::f64s) {
        let lower = simd.splat_f64s(self.lower);
        let density = simd.splat_f64s(self.density);
        let rounder = simd.splat_f64s(ROUNDER);
        let upper = simd.splat_f64s(self.upper);
        // Without vectors, `max` and `min` spend most of their time on NaN.
        let nearest = if S::F64_LANES == 1 {
            let raised = simd.select_f64s(simd.greater_than_f64s(x, lower), x, lower);
            simd.select_f64s(simd.less_than_f64s(raised, upper), raised, upper)
        } else {
            simd.min_f64s(simd.max_f64s(x, lower), upper)
        };
        *strays = simd.or_f64s(*strays, simd.sub_f64s(x, nearest));
        let along = simd.sub_f64s(nearest, lower);
        let rounded = simd.mul_add_e_f64s(along, density, rounder);
        (
            rounded,
            simd.mul_add_e_f64s(along, density, simd.sub_f64s(rounder, rounded)),
        )
    }
}
