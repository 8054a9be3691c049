//! Runs the Rust examples of the README and the manual as tests.

#[cfg(doctest)]
#[doc = concat!(
    include_str!("../../README.md"),
    include_str!("../../docs/examples/paper.md"),
    include_str!("../../docs/models.md"),
    include_str!("../../docs/own-density.md"),
    include_str!("../../docs/spectra.md"),
)]
struct Examples;
