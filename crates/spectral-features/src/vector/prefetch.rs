/// Memory is asked for this many points ahead.
const AHEAD: usize = 256;

/// Starts loading memory before it is needed.
#[derive(Clone, Copy)]
pub(crate) struct Prefetch(#[cfg(target_arch = "x86_64")] Option<pulp::core_arch::x86::Sse>);

impl Prefetch {
    pub fn new() -> Self {
        Self(
            #[cfg(target_arch = "x86_64")]
            pulp::core_arch::x86::Sse::try_new(),
        )
    }

    /// Asks for the cache line at `place`, which need not be valid.
    #[inline(always)]
    #[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
    pub fn line<T>(self, place: *const T) {
        #[cfg(target_arch = "x86_64")]
        if let Some(sse) = self.0 {
            sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(place.cast());
        }
    }

    /// Asks for later points, with a hint that keeps them from pushing the cells out of the second-level cache.
    #[inline(always)]
    #[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
    pub fn ahead_of(self, group: &[f64]) {
        #[cfg(target_arch = "x86_64")]
        if let Some(sse) = self.0 {
            let line = group.as_ptr().wrapping_add(AHEAD);
            sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_NTA }>(line.cast());
        }
    }
}
