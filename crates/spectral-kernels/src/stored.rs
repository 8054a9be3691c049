//! Storing the kernels, under the `serde` feature.

/// The method of `Kernel` by which a boxed kernel is stored.
macro_rules! stored_as_itself {
    () => {
        #[cfg(feature = "serde")]
        fn as_stored(&self) -> Option<&dyn spectral_core::StoredKernel> {
            Some(self)
        }
    };
}

/// Makes a kernel loadable, by itself or from a box. The arguments are those of `deserialize_checked`.
macro_rules! stored_kernel {
    ($name:ident $($check:tt)*) => {
        spectral_core::deserialize_checked!($name $($check)*);

        #[cfg(feature = "serde")]
        #[typetag::serde]
        impl spectral_core::StoredKernel for $name {}
    };
}
