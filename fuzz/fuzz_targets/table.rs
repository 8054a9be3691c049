//! Any bytes give an error or finite rows.
#![no_main]

use spectral_table::{Clock, DateOrder, Decimal, Dialect, Roles, Selection, Table};

fn dialect(choice: usize) -> Dialect {
    let mut dialect = Dialect::default();
    match choice % 7 {
        0 => {}
        5 => dialect.matrix = true,
        2 => dialect.wide = true,
        3 => dialect.time = vec!["1,2".into()],
        4 => dialect.time = vec!["1,2,3,4,5".into()],
        1 => {
            dialect.clock = Some(Clock::Local);
            dialect.dates = Some(DateOrder::Ymd);
            dialect.missing = vec!["0".into()];
        }
        _ => {
            dialect.r#where = vec!["1=b".into()];
            dialect.dates = Some(DateOrder::Weeks);
            dialect.decimal = Some(Decimal::Comma);
        }
    }
    dialect
}

fn roles(choice: usize) -> Roles {
    let mut roles = match choice % 4 {
        0 | 1 => Roles::default(),
        2 => Roles::new("2", "4"),
        _ => Roles::new("2", "1"),
    };
    roles
        .covariates
        .extend((choice % 8 == 6).then(|| "1".into()));
    roles.by.extend((choice % 8 == 1).then(|| "1".into()));
    roles.sigma = (choice % 4 == 3).then(|| "3".into());
    roles
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // The length picks the options, so that a seed file is an input as it stands.
    let roles = roles(bytes.len());
    match Table::read(bytes, &dialect(bytes.len()), Selection::Roles(&roles)) {
        Ok(table) => {
            let rows = table.lines.len();
            assert!(rows > 0 && table.y.len() == rows);
            assert_eq!(table.x.len(), rows * table.columns.x.len());
            let mut values = [&table.x, &table.y, &table.sigma]
                .into_iter()
                .chain(&table.covariates)
                .flatten();
            assert!(values.all(|value| value.is_finite()));
            assert!(table.sigma.iter().all(|&error| error >= 0.0));
        }
        Err(error) => assert!(!error.to_string().is_empty()),
    }
});
