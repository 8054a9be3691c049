use pulp::Arch;

/// Which vector instructions the fast loops may use. The choice changes only rounding.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Instructions {
    /// The widest that this processor has, found at run time.
    #[default]
    Best,
    /// As `Best`, but never AVX-512.
    Avx2,
    /// None.
    Portable,
}

impl Instructions {
    pub(crate) fn arch(self) -> Arch {
        match self {
            Self::Portable => Arch::Scalar,
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            Self::Avx2 => pulp::x86::V3::try_new().map_or(Arch::Scalar, Arch::V3),
            _ => Arch::new(),
        }
    }
}
