//! Tables as people save them, against the clean file.

use proptest::prelude::*;
use spectral_table::{Dialect, Roles, Selection, Table};

fn read_with(bytes: &[u8], x: &str, y: Option<&str>) -> Result<Table, String> {
    let mut roles = Roles::default();
    roles.x.extend((!x.is_empty()).then(|| x.into()));
    roles.y = y.map(String::from);
    Table::read(bytes, &Dialect::default(), Selection::Roles(&roles))
        .map_err(|failure| failure.to_string())
}

fn warnings(table: &Table) -> Vec<String> {
    table.warnings.iter().map(ToString::to_string).collect()
}

fn read(text: &str) -> Result<Table, String> {
    read_with(text.as_bytes(), "", None)
}

#[track_caller]
fn check(bytes: &[u8], x: &str, y: Option<&str>) -> Table {
    let table = read_with(bytes, x, y)
        .unwrap_or_else(|why| panic!("{:?}: {why}", String::from_utf8_lossy(bytes)));
    assert_eq!(
        (&table.x[..], &table.y[..]),
        (&[1.0, 2.5, 3.0][..], &[1234.5, -0.25, 7.0][..]),
        "{:?}",
        String::from_utf8_lossy(bytes)
    );
    table
}

const CLEAN: &str = "time,höhe\n1,1234.5\n2.5,-0.25\n3,7\n";

#[test]
fn every_layout_reads_as_the_clean_file() {
    let forms = [
        CLEAN.into(),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', ";"),
        CLEAN.replace(',', "|"),
        CLEAN.replace(',', "    "),
        CLEAN.replace(',', " , "),
        CLEAN.replace(',', ";").replace('.', ","),
        CLEAN.replace(',', "\t").replace('.', ","),
        CLEAN.replace(',', " ").replace('.', ","),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', "\n\n,\n"),
        CLEAN.replace('\n', ",,\n"),
        CLEAN.replace("-0.25", "−2.5E-1").trim_end().into(),
        CLEAN.replace("1234.5", "\"1,234.5\""),
        CLEAN.replace("1234.5", "1'234.5"),
        CLEAN.replace("time,höhe", " TIME ,  Höhe"),
        CLEAN.replace("höhe\n", "höhe\n(s),[m]\n"),
        "time;höhe\n1;1.234,5\n2,5;-0,25\n3;7\n".into(),
        "time;höhe\n1;1\u{a0}234,5\n2,5;-0,25\n3;7\n".into(),
        "\"time\",\"höhe\"\n\"1\",\"1234,5\"\n\"2,5\",\"-0,25\"\n\"3\",\"7\"\n".into(),
        format!("\u{feff}{CLEAN}"),
        "Some prose, first.\n\n| time | höhe |\n|---:|:-:|\n| 1 | 1,234.5 |\n| 2.5 | **-0.25** |\n| 3 | 7 |\n\nMore, with, commas.\n".into(),
        format!("Here it is:\n```csv\n{CLEAN}```\nAnything else, at all, today?\n"),
        " time |  höhe\n------+-------\n 1 | 1234.5\n 2.5 | -0.25\n 3 | 7\n(3 rows)\n".into(),
        "\\key = 1\n| name | time |  höhe |\n| char | real |  real |\n|      |    s |     m |\n| null | null |    -1 |\n  a b       1  1234.5\n          2.5   -0.25\n  c       2.7      -1\n  d         3       7\n".into(),
        "time\thöhe\tcd\n5n\t14n\t10s\n1\t1234.5\tA\n2\tIce\tP\n2.5\t-0.25\tA\n3\t7\tA\n".into(),
        format!("{CLEAN}Total,1241.25\nSource: a gauge\n"),
        "what,time,höhe\na,1,1234.5\nb,2.5,-0.25\nc,3,7\nSum,6.5,1241.25\n".into(),
        "what,time,höhe\ntotal,1,1234.5\nb,2.5,-0.25\ntotal,3,7\n".into(),
        "colour,time,höhe\n#f00,1,1234.5\nred,2.5,-0.25\n#blue,2.7,1\n#00f,3,7\n".into(),
        "id,time,höhe\n#1,1,1234.5\n#2,2.5,-0.25\n#3,3,7\n".into(),
        CLEAN.replace("3,7", "time,höhe\n3,7"),
        CLEAN.replace("4.5", "4.5 bp").replace("25", "25*").replace(",7", ",7 (P)\n4,: c\n5,#WERT!\n6,.."),
        format!("# from a logger, 2020\n# {CLEAN}"),
        format!("A title, with a comma\nExported on 3 May 2020\n\n# a note\n{CLEAN}# the end\n"),
        format!("sep=;\nA title;\n;\n{}", CLEAN.replace(',', ";")),
        "note,time,höhe\n\"two\nlines, \"\"quoted\"\"\",1,1234.5\n5\" pipe,2.5,-0.25\n,3,7\n"
            .into(),
    ];
    for form in &forms {
        check(form.as_bytes(), "time", Some("HÖHE"));
    }
    assert_eq!(
        check(CLEAN.split_once('\n').unwrap().1.as_bytes(), "", None)
            .columns
            .y,
        "y"
    );
}

#[test]
fn every_encoding_reads_as_the_clean_file() {
    for order in [u16::to_le_bytes, u16::to_be_bytes] {
        for text in [CLEAN.into(), format!("\u{feff}{CLEAN}")] {
            check(
                &text.encode_utf16().flat_map(order).collect::<Vec<_>>(),
                "time",
                Some("höhe"),
            );
        }
    }
    for (encoding, name) in [
        (encoding_rs::WINDOWS_1252, "höhe"),
        (encoding_rs::WINDOWS_1251, "температура воздуха"),
    ] {
        check(
            &encoding.encode(&CLEAN.replace("höhe", name)).0,
            "time",
            Some(name),
        );
    }
}

#[test]
fn every_spelling_of_a_date_reads_alike() {
    let spellings = [
        ["2020-01-03", "2020-02-13"],
        ["2020/1/3", "2020/2/13"],
        ["03/01/2020", "13/02/2020"],
        ["1/3/2020", "2/13/2020"],
        ["1/3/20", "2/13/20"],
        ["03.01.2020", "13.02.2020"],
        ["3 Jan 2020", "13 February 2020"],
        ["03-Jan-20", "13-FEB-20"],
        ["\"Friday, January 3rd, 2020\"", "\"Feb 13, 2020\""],
        ["2020-W01-5", "2020W074"],
        ["2020-01-03T05:30+5:30", "2020-02-12T21:00-3"],
        ["2020-01-03T00:00:00Z", "2020-02-13T01:30:00.000+01:30"],
        ["2020-01-03 12:00 AM", "2020-02-12 7:00:00 pm -0500"],
    ];
    for [first, second] in spellings {
        let table = read(&format!("when,y\n{first},1\n{second},2\n"))
            .unwrap_or_else(|why| panic!("{first}: {why}"));
        assert_eq!(
            (
                table.x,
                table.columns.x[0].times.as_ref().map(|times| times.epoch)
            ),
            (vec![2.0, 43.0], Some(1_577_836_800)),
            "{first}"
        );
    }
    assert_eq!(
        read("y,t\n5,2020-01-02\n6,2020-01-04\n").map(|table| (table.x, table.y)),
        Ok((vec![1.0, 3.0], vec![5.0, 6.0]))
    );
    assert_eq!(
        read("t y\n2020-01-01 06:00 1\n2020-01-02 18:00 2\n")
            .unwrap()
            .x,
        [0.25, 1.75]
    );
    assert_eq!(
        read("t,y\n2020-01,1\n2020-Q2,2\nMay 2020,3\n").unwrap().x,
        [0.0, 91.0, 121.0]
    );
    assert_eq!(
        read("t,y\n20200131,1\n20200201,2\n20200202,3\n").unwrap().x,
        [30.0, 31.0, 32.0]
    );
}

#[test]
fn missing_values_are_skipped_and_counted() {
    let table = check(
        b"x,y\n0,\n1,1234.5\nNA,3\n2.5,-0.25\n2.7,NaN\n3,7\n",
        "",
        None,
    );
    assert_eq!(
        warnings(&table),
        ["3 rows with a missing value skipped, the first on line 2"]
    );
}

#[test]
fn what_is_ambiguous_or_bad_is_named() {
    let cases = [
        (
            "t,y\n03/04/2020,1\n04/04/2020,2\n05/04/2020,3\n",
            "`dates = dmy`",
        ),
        ("t,y\n13/04/2020,1\n04/14/2020,2\n", "line 3"),
        ("x\ty\n1\t1,234\n2\t5,678\n", "`decimal = comma`"),
        ("x;y\n1;1.234\n2;5.678\n", "`decimal = comma`"),
        ("x,y\n1,2\n2,oops\n3,4\n", "line 3, column 2 ('y'): 'oops'"),
        ("x,y\r1,oops\r2,3\r3,4\r", "line 2, column 2"),
        ("1,oops\n2,3\n3,4\n", "line 1, column 2"),
        ("x,y\n1,2\n2,inf\n", "not finite"),
        ("x,y\n1,2\n2,3,5\n3,4\n", "line 3 has 3 cells"),
        ("x,y\n1,2\n2,\"3\n", "quote"),
        ("a,b,c\n1,2,3\n", "1 'a', 2 'b', 3 'c'"),
        ("x,y\n", "no rows"),
        (
            "t,y\n2020-01-01T00:00+99:99,1\n2020-01-02T00:00+99:99,2\n",
            "offset",
        ),
        (
            "t,y\n2020-01-01T00:00Z,1\n2020-01-02T00:00Z,1\n2020-01-03T00:00+01:60,2\n",
            "offset",
        ),
        ("t,y\n2019-W52,1\n2019-W51,1\n2019-W53,2\n", "line 4"),
        ("t,y\nJan-15,1\nJan-16,2\nJan-17,3\n", "no year"),
        ("t,y\n24/03/13,1\n24/03/14,2\n24/03/15,3\n", "`dates = ymd`"),
        ("x,y\n1,2\n2,3 k\n3,4\n", "'3 k' is not a number"),
        ("x,y\n1,2\na note\n3,4\n", "line 3"),
        ("x,y\n1,2\n2,3\noops,4\n", "line 4"),
        ("PK\u{3}\u{4}", "spreadsheet"),
    ];
    for (text, cause) in cases {
        let found = read(text);
        assert!(
            found.as_ref().is_err_and(|why| why.contains(cause)),
            "{text:?}: {found:?}"
        );
    }
    let labelled = read_with(b"n,x,y\na,1,2\n\"#2\",2,oops\nc,3,4\n", "x", Some("y"));
    assert!(labelled.unwrap_err().contains("line 3, column 3"));
    assert!(
        read(&"1,".repeat(1 << 20)).unwrap_err().contains("limit")
            && read(&"1,".repeat(20_000)).unwrap_err().contains("limit")
    );
}

#[test]
fn two_digit_years_come_last_unless_they_cannot() {
    let days = |dates: [&str; 3]| {
        read(&format!(
            "t,y\n{}",
            dates.map(|date| format!("{date},1\n")).concat()
        ))
        .unwrap()
        .x
    };
    assert_eq!(
        days(["13/01/20", "14/01/20", "15/01/20"]),
        [12.0, 13.0, 14.0]
    );
    assert_eq!(
        days(["31/12/01", "31/12/02", "31/12/03"]),
        [364.0, 729.0, 1094.0]
    );
    assert_eq!(days(["99-01-01", "99-01-02", "99-02-01"]), [0.0, 1.0, 31.0]);
}

#[test]
fn only_a_conventional_code_far_from_the_rest_is_missing() {
    let rows = |values: [f64; 5], last: &str| {
        let lines: String = (0..)
            .zip(values)
            .map(|(i, y)| format!("{i},{y}\n"))
            .collect();
        read(&format!("x,y\n{lines}9,{last}\n")).unwrap().y.len()
    };
    let small = [1.0, -2.0, 3.0, 0.5, 2.0];
    for code in [
        "-99",
        "-99.9",
        "-999",
        "-9999.99",
        "999.9",
        "99.99",
        "9999",
        "-32768",
        "1e20",
        "9.969209968386869e36",
    ] {
        assert_eq!(rows(small, code), 5, "{code}");
    }
    for value in ["-98", "-100", "99", "998", "-999.5", "1000"] {
        assert_eq!(rows(small, value), 6, "{value}");
    }
    assert_eq!(rows(small.map(|y| 300.0 * y), "999"), 6);
    assert_eq!(rows(small.map(|y| 300.0 * y), "-999"), 6);
}

#[test]
fn guesses_that_could_be_wrong_are_reported() {
    let warnings = |bytes: &[u8]| warnings(&read_with(bytes, "", None).unwrap()).concat();
    assert!(warnings(b"t,h\xf6he\n1,2\n2,3\n").contains("windows-1252"));
    assert!(warnings(b"level,year\n1,2001\n2,2002\n").contains("x is 'level' and y is 'year'"));
    assert!(warnings(b"a,b\n3,1\n1,2\n2,3\n").contains("x is 'a' and y is 'b'"));
    assert!(warnings(b"name,a,note,b\np,1,q,5\nr,2,s,4\n").contains("x is 'a' and y is 'b'"));
    assert!(
        warnings(b"n,x,y\n\"a,1,2\nb,2,3\nc\",3,4\nd,4,5\n")
            .contains("2 lines taken as part of a quoted cell")
    );
    assert_eq!(
        warnings(b"a,b\n1,3\n2,1\n3,2\n") + &warnings("x,höhe\n3,1\n1,2\n2,3\n".as_bytes()),
        ""
    );
}

/// Lines that are or were rows, with `@` for their number. Then lines that are plainly none.
const ROWS: [&str; 16] = [
    "s1,@,2.5",
    "s2,@,3",
    "s3,@,1.5",
    "#4,@,2",
    "\"# 4\",@,2",
    "#s4,@,2",
    "# s4,@,2",
    "%,@,3",
    "#REF!,@,1",
    "s5,@,#N/A",
    "s6,@,",
    "s7,@,-999",
    "s8,@,2 p",
    "5\" pipe,@,2",
    "\"stray,@,2",
    "Total,@,9",
];
const OTHER_LINES: [&str; 5] = ["", "# a note", "% it said,\"stop", "// more", ",,"];

proptest! {
    #![proptest_config(ProptestConfig { cases: 1500, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_line_is_used_or_counted_or_plainly_no_row(picks in prop::collection::vec(0..ROWS.len() + OTHER_LINES.len(), 1..14), end in "\n|\r\n") {
        let lines = [&ROWS[..], &OTHER_LINES].concat();
        let picks = [&[0, 1, 2, 0][..], &picks].concat();
        let body: String = picks.iter().enumerate().map(|(i, &pick)| lines[pick].replace('@', &i.to_string()) + &end).collect();
        let rows = picks.iter().filter(|&&pick| pick < ROWS.len()).count();
        let has_stray_quote = body.contains("\"stray");
        match read_with(format!("name,t,y{end}{body}").as_bytes(), "t", Some("y")) {
            Ok(table) => {
                let lost = warnings(&table).into_iter().filter(|warning| !warning.contains("read as a row") && !warning.contains("used without"));
                let counted: usize = lost.map(|warning| warning.split(' ').next().unwrap().parse::<usize>().unwrap()).sum();
                // A stray quote takes in comments too, and they are counted with the rows.
                let total = table.y.len() + counted;
                prop_assert!(total == rows || (has_stray_quote && total > rows), "{body}{table:?}");
            }
            Err(why) => prop_assert!(has_stray_quote && why.contains("line "), "{body}{why}"),
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 4000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn damaged_tables_never_panic(dated: bool, edits in prop::collection::vec((0.0..1.0f64, 0..4usize, prop_oneof!["[-+0-9eq,.;:/ \t\r\n\"#Té−年]{0,5}".prop_map(String::into_bytes), prop::collection::vec(any::<u8>(), 0..4)]), 1..8)) {
        let mut bytes = if dated { "t;y\n2020-01-03T10:00:00+01:00;1,5\n3/2/2020 1:00 pm;2\n" } else { CLEAN }.as_bytes().to_vec();
        for (place, length, new) in edits {
            let at = (place * bytes.len() as f64) as usize;
            bytes.splice(at..bytes.len().min(at + length), new);
        }
        if let Ok(table) = read_with(&bytes, "", None) {
            prop_assert!(table.x.len() == table.y.len() && table.x.iter().chain(&table.y).all(|value| value.is_finite()));
        }
    }
}

/// Long tables of plain numbers are read in parallel. A quoted first cell sends each line the plain way instead.
#[test]
fn long_tables_read_the_same_by_either_path() {
    let text = |rows: usize, quote: &str, end: &str| {
        let mut text = format!("x,note,y{end}");
        for row in 0..rows {
            let value = (row as f64).sin() * 10_f64.powi(row as i32 % 9 - 4);
            let (note, y) = match row % 20_011 {
                1500 => ("a", "NA".into()),
                1501 => ("", String::new()),
                1502 => ("b", format!(" {value:e} ")),
                17_000 => ("\"two\n3,lines,4\"", format!("{value}")),
                _ => ("c", format!("{value}")),
            };
            text += &format!("{quote}{}{quote},{note},{y}{end}", row as f64 / 8.0 - 9.0);
            if row % 9001 == 2000 {
                text += &format!("# a remark{end}{end}");
            }
        }
        text
    };
    for rows in (995..1010).chain([1503, 2001, 17_001, 60_000]) {
        for end in ["\n", "\r\n"] {
            let [fast, plain] = ["", "\""].map(|quote| {
                let text = text(rows, quote, end);
                let cut = if rows % 2 == 0 {
                    text.trim_end()
                } else {
                    &text
                };
                read_with(cut.as_bytes(), "x", Some("y")).unwrap()
            });
            assert_eq!(
                fast.y.len(),
                (0..rows)
                    .filter(|row| !matches!(row % 20_011, 1500 | 1501))
                    .count()
            );
            assert!(
                fast.x == plain.x && fast.y == plain.y && fast.lines == plain.lines,
                "{rows}"
            );
            assert_eq!(fast.warnings, plain.warnings);
        }
    }
    let [fast, plain] = ["", "\""].map(|quote| {
        let text = text(30_000, quote, "\n") + "4000,d,1.5.5\n4001,e,2\n";
        read_with(text.as_bytes(), "x", Some("y")).unwrap_err()
    });
    assert!(fast == plain && fast.contains("1.5.5"), "{fast}");
}

/// So are dates and labels, in any place and in quotes. A space before each line's last cell sends it the plain way.
#[test]
fn long_tables_of_dates_and_labels_read_the_same_by_either_path() {
    type Spelling = fn(usize, usize, usize) -> String;
    let spellings: [Spelling; 4] = [
        |month, day, second| {
            format!(
                "2021-{month:02}-{day:02}T03:{:02}:{:02}.5Z",
                second / 60,
                second % 60
            )
        },
        |month, day, second| {
            format!(
                "\"2021-{month:02}-{day:02} 3:{:02}+0{}:00\"",
                second / 60,
                month % 2
            )
        },
        |month, day, _| format!("{day}/{month}/2021"),
        |month, day, second| format!("{month:02}/{day:02}/2021 23:{:02}", second / 60),
    ];
    let label = |row: usize| match row % 5003 {
        2000 => "Total".into(),
        2001 => String::new(),
        2002 => "#4".into(),
        2003 => "\"a, b\"".into(),
        2004 => " süd ".into(),
        2005 => "NA".into(),
        _ => format!("s{}", row / 3000),
    };
    for (index, spelling) in spellings.into_iter().enumerate() {
        for (by, covariate) in [(true, false), (false, true), (false, false)] {
            let [fast, plain] = ["", " "].map(|space| {
                let mut text = String::from("site,t,y\n");
                for row in 0..20_000 {
                    let time = spelling(
                        1 + row % 3000 / 300,
                        1 + row % 300 / 11 * usize::from(row > 1500),
                        row % 3000,
                    );
                    let y = if index % 2 == 0 || row > 9000 {
                        row as f64 / 8.0
                    } else {
                        row as f64
                    };
                    text += &format!("{},{time},{space}{y}\n", label(row));
                }
                let mut roles = Roles::default();
                (roles.x, roles.y) = (vec!["t".into()], Some("y".into()));
                roles.by.extend(by.then(|| "site".into()));
                roles.covariates.extend(covariate.then(|| "site".into()));
                Table::read(
                    text.as_bytes(),
                    &Dialect::default(),
                    Selection::Roles(&roles),
                )
                .unwrap()
            });
            assert!(fast.y.len() > 19_980);
            assert_eq!(fast.warnings, plain.warnings);
            assert!(
                format!("{fast:?}") == format!("{plain:?}"),
                "spelling {index}"
            );
        }
    }
}
