//! Times in parts, wide tables, headers of several lines, signs beside numbers, and codes.

use spectral_options::Options;
use spectral_table::{Cells, Detail, Dialect, Frame, Origin, Result, Roles, Selection, Table};

/// Reads with options such as "x=a;wide=true".
fn try_read(text: &str, options: &str) -> Result<Table> {
    let mut roles = Roles::default();
    let mut dialect = Dialect::default();
    for (name, value) in options.split(';').filter_map(|own| own.split_once('=')) {
        assert!(
            roles.set(name, &[value.into()]).unwrap()
                || dialect.set(name, &[value.into()]).unwrap()
        );
    }
    Table::read(text.as_bytes(), &dialect, Selection::Roles(&roles))
}

#[track_caller]
fn read(text: &str, options: &str) -> Table {
    try_read(text, options).unwrap_or_else(|error| panic!("{text}: {error}"))
}

#[track_caller]
fn assert_refused(text: &str, options: &str, words: &str) {
    let message = try_read(text, options).unwrap_err().to_string();
    assert!(message.contains(words), "{message}");
}

fn moments(table: &Table) -> Vec<String> {
    let times = table.columns.x[0].times.as_ref().unwrap();
    table
        .x
        .iter()
        .map(|&days| times.spell(days, Detail::Moment, None))
        .collect()
}

fn warnings(table: &Table) -> String {
    table
        .warnings
        .iter()
        .map(|own| format!("{own}\n"))
        .collect()
}

#[test]
fn a_time_is_joined_from_any_of_its_usual_parts() {
    let cases = [
        ("d,t", "2020-03-01,13:30", "2020-03-01T13:30:00"),
        ("d,t", "29.02.2020,24:00", "2020-03-01T00:00:00"),
        ("d,t", "2020-03-01,1:30 PM", "2020-03-01T13:30:00"),
        ("d,t", "20200301,0030", "2020-03-01T00:30:00"),
        ("d,t", "2020-03-01,133005", "2020-03-01T13:30:05"),
        ("d,t", "2020-03-01,0.75", "2020-03-01T18:00:00"),
        ("date,time", "2020-03-01,13", "2020-03-01T13:00:00"),
        ("d,h,m", "2020-03-01,13,5", "2020-03-01T13:05:00"),
        ("a,b", "2020,März", "2020-03-01T00:00:00"),
        ("a,b", "2020,M03", "2020-03-01T00:00:00"),
        ("a,b", "2020,Q2", "2020-04-01T00:00:00"),
        ("a,b", "2020,61.5", "2020-03-01T12:00:00"),
        ("a,doy", "2020,3", "2020-01-03T00:00:00"),
        ("a,week", "2020,2", "2020-01-06T00:00:00"),
        ("yy,b,c,d,e,f", "98,3,1,2,3,4.5", "1998-03-01T02:03:04.5"),
    ];
    for (names, parts, moment) in cases {
        let table = read(
            &format!("{names},v\n{parts},1.5\n"),
            &format!("time={names}"),
        );
        assert_eq!(
            (&moments(&table)[0][..], table.y[0]),
            (moment, 1.5),
            "{parts}"
        );
        assert_eq!(table.columns.x[0].name, "time");
    }
    let spaced = read(
        "Date Time v\n2020-03-01 13:30 1.5\n2020-03-01 NA 2.5\n",
        "time=Date,Time",
    );
    assert_eq!(moments(&spaced), ["2020-03-01T13:30:00"]);
    let map = read(
        "year,month,east,v\n2020,3,7,1.5\n",
        "time=year,month;x=east",
    );
    assert_eq!(map.x, [7.0, 60.0]);

    assert_refused(
        "y,m,d,v\n2021,2,28,1\n2021,2,29,1\n",
        "time=y,m,d",
        "line 3, column 3 ('d'): '29' is not a day",
    );
    assert_refused(
        "d,m,y,v\n28,2,2021,1\n",
        "time=d,m,y",
        "a year and then a month",
    );
    assert_refused("d,t,v\n2020-03-01,48,1\n", "time=d,t", "not an hour");
}

#[test]
fn a_frame_is_joined_and_made_long_as_a_file_is() {
    let frame = Frame::default()
        .with("year", Cells::Numbers(&[2020.0]))
        .with("Jan", Cells::Numbers(&[3.0]))
        .with("Feb", Cells::Numbers(&[4.0]));
    let open = |name: &str, value: &str| {
        let dialect = Dialect::from_texts([(name, vec![value.into()])]).unwrap();
        Table::open(
            Origin::Frame(&frame),
            &dialect,
            Selection::Roles(&Roles::default()),
        )
        .unwrap()
    };
    assert_eq!(
        (open("wide", "true").x, open("wide", "true").y),
        (vec![0.0, 31.0], vec![3.0, 4.0])
    );
    assert_eq!(
        (open("time", "year,Jan").x, open("time", "year,Jan").y),
        (vec![60.0], vec![4.0])
    );
}

#[test]
fn times_without_colons_and_days_of_the_year_are_dates() {
    let cases = [
        (
            ["2019062400", "2019062401", "2019062402"],
            "2019-06-24T01:00:00",
        ),
        (
            ["20190624000000", "20190624003005", "20190624010000"],
            "2019-06-24T00:30:05",
        ),
        (
            ["20190624T0000Z", "20190624T0030Z", "20190624T0100Z"],
            "2019-06-24T00:30:00",
        ),
        (["2019365", "2020060", "2020061"], "2020-02-29T00:00:00"),
        (["2019-365", "2020-060", "2020-061"], "2020-02-29T00:00:00"),
    ];
    for ([a, b, c], second) in cases {
        assert_eq!(
            moments(&read(&format!("t,y\n{a},1\n{b},2\n{c},3\n"), ""))[1],
            second
        );
    }
    for [a, b, c] in [
        [1_701_010_101, 1_701_010_102, 1_701_010_103],
        [2_000_001, 2_000_002, 2_000_003],
    ] {
        assert_eq!(
            read(&format!("t,y\n{a},1\n{b},2\n{c},3\n"), "").x[1],
            f64::from(b)
        );
    }
}

#[test]
fn a_wide_table_has_a_row_for_each_value() {
    for names in [
        "2001,2002,2003",
        "X2001,X2002,X2003",
        "2001 [YR2001],2002 [YR2002],2003 [YR2003]",
    ] {
        let text = format!("title\nplace,{names}\na,1,2,3\nb,4,..,6\n");
        let table = read(&text, "wide=true;by=place;y=sales");
        assert_eq!(
            (&table.x[..], &table.y[..]),
            (
                &[2001.0, 2002.0, 2003.0, 2001.0, 2003.0][..],
                &[1.0, 2.0, 3.0, 4.0, 6.0][..]
            )
        );
        assert!(table.groups().len() == 2 && table.columns.y == "sales");
        assert_refused(&text, "", "give `wide`");
    }
    for names in [
        "Jan;Feb;Mär",
        "janv.;févr.;mars",
        "M01;M02;M03",
        "1/1/20;2/1/20;3/1/20",
    ] {
        let table = read(
            &format!("Jahr;{names}\n2020;1,5;2;3\n"),
            "wide=true;dates=mdy",
        );
        assert_eq!(
            (table.x, table.y),
            (vec![0.0, 31.0, 60.0], vec![1.5, 2.0, 3.0]),
            "{names}"
        );
    }
    assert_eq!(
        read("Apr,Feb,Jan,Year\n4,2,1,2020\n", "wide=true").x,
        [91.0, 31.0, 0.0]
    );
    assert_refused(
        "Year,Nov,Dec,Jan\n2020,1,2,3\n",
        "wide=true",
        "across the end of a year",
    );
    assert_refused(
        "p,2001,2002,2003\na,1,2,3\nb,1,x,3\nc,1,2,3\n",
        "wide=true",
        "line 3, column 3 ('2002')",
    );
    assert_refused("a,b\n1,2\n", "wide=true", "named by years, months or dates");

    let dated = "who,a,b,c,y\nA,2020-01-01,2020-01-02,2020-01-03,NA\nB,2020-02-01,2020-02-02,2020-02-03,2.5\n";
    assert_eq!(read(dated, "x=2;y=5").columns.y, "y");
}

#[test]
fn lines_of_units_under_the_names_are_passed_over() {
    for header in [
        "t,level\ns,m\n",
        "\"t\",\"level\"\n\"TS\",\"Deg C\"\n\"\",\"Avg\"\n",
        "# t level\n# hr m/s\n",
    ] {
        let table = read(&format!("{header}1,2.5\n2,3.5\n"), "");
        assert!(
            table.columns.y == "level" && table.y == [2.5, 3.5],
            "{header}"
        );
    }
    let odd = "t,level\nfortnights,furlongs\n1,2.5\n";
    assert_eq!(read(odd, "x=t;y=level").y, [2.5]);
    assert_eq!(read(odd, "y=furlongs").y, [2.5]);
    assert_eq!(
        read("a b c\n1 \"\" 3.5\n2 4 5.5\n", "x=a;y=c").y,
        [3.5, 5.5]
    );
}

#[test]
fn signs_of_money_shares_and_angles_leave_the_number() {
    let cases = [
        ("$2.80", 2.8),
        ("-$4,803.09", -4803.09),
        ("($5.50)", -5.5),
        ("$(5.50)", -5.5),
        ("1.234,50 €", 1234.5),
        ("US$ 3", 3.0),
        ("CHF 1'200.50", 1200.5),
        ("70.5%", 70.5),
        ("-3.5°C", -3.5),
        ("17°30′W", -17.5),
    ];
    for (cell, value) in cases {
        let table = read(
            &format!("x\tc\ty\n1\t{cell}\t{cell}\n"),
            "x=x;y=y;covariates=c",
        );
        assert_eq!(
            (table.covariates[0][0], table.y[0]),
            (value, value),
            "{cell}"
        );
    }
    let places = read("lon,y\n60.25 W,1\n10 E,2\nW 3.5,3\n-4°15',4\n", "");
    assert_eq!(places.x, [-60.25, 10.0, -3.5, -4.25]);
    assert_refused("x,y\n1,5.5 W\n", "", "not a number");
    assert_refused("x,y\n1,$2.50\n2,£2.50\n", "", "another unit than the '$'");
    assert_refused("x,y\n1,70%\n2,0.7\n", "", "all or none must have '%'");

    let weights: String = (0..9)
        .map(|row| format!("{row},{row}.5 lbs,{row}\n"))
        .collect();
    assert!(
        warnings(&read(&format!("x,c,y\n{weights}"), "x=x;y=y;covariates=c"))
            .contains("'0.5 lbs' is no plain number")
    );
}

#[test]
fn a_code_is_found_in_single_precision_in_one_group_and_when_short() {
    let kept = |values: &[&str]| {
        let rows: String = values
            .iter()
            .enumerate()
            .map(|(x, y)| format!("{x},{y}\n"))
            .collect();
        read(&format!("x,y\n{rows}"), "").y.len()
    };
    for code in ["-99.98999786", "9999.900390625", "-3.4028234663852886e38"] {
        assert_eq!(kept(&["1.1", "0.9", code, "1.3", "1.2"]), 4, "{code}");
    }
    assert_eq!(kept(&["3", "40", "99", "12", "7"]), 5);
    assert_eq!(kept(&["3", "-9", "40", "-9", "12", "7"]), 4);
    assert_eq!(kept(&["3", "40", "99", "12", "7", "99"]), 4);
    assert_eq!(kept(&["1.1", "0.9", "10000", "1.3", "1.2"]), 5);

    let text = "g,x,y\na,1,1\na,2,2\na,3,-999\na,4,1\na,5,2\nb,1,-2000\nb,2,-999\nb,3,0\nb,4,900\nb,5,2000\n";
    assert_eq!(read(text, "by=g").lines, [2, 3, 5, 6, 7, 8, 9, 10, 11]);
}

#[test]
fn series_that_would_be_pooled_are_noticed_however_long() {
    let table = |labels: [&str; 2], rows: usize| {
        let series = |label: &str| {
            (0..rows)
                .map(|x| format!("{label},{x},{}.5\n", x % 7))
                .collect::<String>()
        };
        format!("id,x,y\n{}", labels.map(series).concat())
    };
    for (labels, rows) in [(["a", "b"], 20), (["a", "b"], 3000), (["1", "2"], 40_000)] {
        assert!(
            warnings(&read(&table(labels, rows), "x=x;y=y")).contains("`by = id`"),
            "{labels:?}"
        );
        assert_eq!(warnings(&read(&table(labels, rows), "by=id")), "");
    }
    assert_eq!(warnings(&read(&table(["a", "a"], 20), "x=x;y=y")), "");
}

#[test]
fn a_row_that_was_commented_out_joins_no_group() {
    let table = read("g,x,y\na,1,1\n#a,2,9\na,3,1\na,4,1\n#b,1,2\n", "by=g");
    assert_eq!(table.by[0].levels, ["#b", "a"]);
    assert!(warnings(&table).contains("1 row commented out, the first on line 3"));
}
