//! Damaged Parquet files.
#![cfg(feature = "parquet")]

use proptest::prelude::*;
use spectral_table::{Dialect, Roles, Selection, Table};

proptest! {
    #![proptest_config(ProptestConfig { cases: 400, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn damaged_parquet_gives_an_error_or_finite_rows(edits in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4)) {
        let mut bytes = include_bytes!("../../spectral-cli/tests/cases/levels.parquet").to_vec();
        for (place, byte) in edits {
            *place.get_mut(&mut bytes) = byte;
        }
        let roles = Roles::new("2", "4");
        if let Ok(table) = Table::read(&bytes[..], &Dialect::default(), Selection::Roles(&roles)) {
            prop_assert!(table.y.len() <= 60 && table.x.iter().chain(&table.y).all(|value| value.is_finite()));
        }
    }
}
