//! Single lanes of a vector of any width.

use pulp::{Simd, bytemuck};

const MOST_LANES: usize = 8;

/// A vector from the value of each lane.
#[inline(always)]
pub(super) fn from_lanes<S: Simd>(lane: impl Fn(usize) -> f64) -> S::f64s {
    let mut lanes = [0.0; MOST_LANES];
    for i in 0..S::F64_LANES {
        lanes[i] = lane(i);
    }
    bytemuck::pod_read_unaligned(bytemuck::cast_slice(&lanes[..S::F64_LANES]))
}

#[inline(always)]
fn lanes_of<S: Simd>(vector: &S::f64s) -> &[f64] {
    bytemuck::cast_slice(std::slice::from_ref(vector))
}

#[inline(always)]
pub(super) fn is_zero<S: Simd>(vector: S::f64s) -> bool {
    lanes_of::<S>(&vector)
        .iter()
        .fold(true, |all, &lane| all & (lane == 0.0))
}

/// `chosen` in the lanes whose number has the given bit, and `other` in the rest. Lanes count on from earlier vectors.
///
/// Written lane by lane, this compiles to a constant blend or to nothing. A comparison's mask would be worked out anew at
/// every use.
#[inline(always)]
pub(crate) fn on_bit<S: Simd>(
    bit: usize,
    vector: usize,
    chosen: S::f64s,
    other: S::f64s,
) -> S::f64s {
    from_lanes::<S>(
        #[inline(always)]
        |i| {
            let is_chosen = (vector * S::F64_LANES + i) >> bit & 1 == 1;
            lanes_of::<S>(if is_chosen { &chosen } else { &other })[i]
        },
    )
}

/// `value`, times `factor` in the lanes whose number has the given bit.
#[inline(always)]
pub(crate) fn times_on_bit<S: Simd>(
    simd: S,
    bit: usize,
    vector: usize,
    value: S::f64s,
    factor: S::f64s,
) -> S::f64s {
    on_bit::<S>(bit, vector, simd.mul_f64s(value, factor), value)
}
