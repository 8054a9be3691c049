//! The command on several outputs, on stations, and on channels to draw.

mod common;

use common::{Folder, number, numbers};
use spectral_core::Generator;

const FIT: &str = "fit rows.csv --x t --y b,a,own";

/// A walk, the same in other units, and noise about a cycle. `a` comes `delay` steps late, and lacks its last thirty rows.
fn sensors(delay: usize) -> (Folder, Vec<f64>) {
    let (mut rng, mut sum) = (Generator::new(1), 0.0);
    let mut step = || {
        sum += rng.normal();
        sum
    };
    let walk: Vec<f64> = (0..120 + delay).map(|_| step()).collect();
    let (mut wide, mut long) = (
        String::from("t,a,b,own,sa,sb\n"),
        String::from("t,sensor,y\n"),
    );
    for t in 0..120 {
        let a = if t < 90 {
            (-20.0 * walk[t] + 2.0 * rng.normal()).to_string()
        } else {
            String::new()
        };
        let (b, own) = (
            walk[t + delay] + 0.1 * rng.normal(),
            (t as f64).sin() + 0.3 * rng.normal(),
        );
        wide += &format!("{t},{a},{b},{own},2,0.1\n");
        long += &format!("{t},own,{own}\n{t},b,{b}\n{t},a,{a}\n");
    }
    (
        Folder::with(&[
            ("rows.csv", &wide),
            ("long.csv", &long),
            ("at.csv", "t\n110\n"),
        ]),
        walk,
    )
}

#[test]
fn one_output_fills_another_and_one_that_shares_nothing_is_as_it_is_alone() {
    let (folder, walk) = sensors(0);
    assert!(
        folder
            .run(&format!("{FIT} -o m.json --plot m.svg"))
            .contains("b with a (-")
    );
    let predict = "predict m.json --at at.csv";
    assert!(
        folder
            .run(predict)
            .starts_with("output,t,mean,sd,sd_obs\nb,110,")
    );
    let [mean, sd] = [2, 3].map(|index| numbers(&folder, predict, index));
    assert!(
        (mean[1] + 20.0 * walk[110]).abs() < 3.0 * sd[1] && sd[1] < 15.0,
        "{mean:?} {sd:?}"
    );

    folder.run("fit rows.csv --x t --y own -o own.json");
    assert_eq!(
        numbers(&folder, "predict own.json --at at.csv", 1)[0],
        mean[2]
    );
    folder.run("fit long.csv --x t --y y --outputs sensor -o long.json");
    assert!(
        folder
            .run("predict long.json --at at.csv")
            .starts_with("sensor,")
    );
    assert_eq!(
        numbers(&folder, "predict long.json --at at.csv", 2),
        [mean[2], mean[0], mean[1]]
    );

    for scores in
        ["score m.json --json", "score m.json rows.csv --json"].map(|line| folder.json(line))
    {
        assert_eq!(
            (&scores["outputs"]["a"]["n"], &scores["outputs"]["b"]["n"]),
            (&90.into(), &120.into())
        );
    }
    folder.write("far.csv", b"t\n200\n");
    let draws = folder.run("sample m.json --at far.csv --draws 200");
    let values = |line: &str| {
        Vec::from_iter(
            line.split(',')
                .skip(2)
                .map(|own| own.parse::<f64>().unwrap()),
        )
    };
    let draws: Vec<Vec<f64>> = draws.lines().skip(1).map(values).collect();
    let spread = |values: Vec<f64>| spectral_core::internal::mean_and_variance(&values).1;
    assert!(
        spread(
            draws[0]
                .iter()
                .zip(&draws[1])
                .map(|(b, a)| b + a / 20.0)
                .collect()
        ) < 0.1 * spread(draws[0].clone())
    );

    folder.write("more.csv", b"t,b\n200,30\n");
    folder.run("update m.json more.csv -o m.json");
    assert!((numbers(&folder, "predict m.json --at far.csv", 2)[1] + 600.0).abs() < 90.0);
    folder.run("plot m.json -o all.svg");
    folder.run("predict m.json --ahead 2 --components --derivative --quantiles 0.1");
}

#[test]
fn a_delay_is_found_and_foretells_the_later_output() {
    let (folder, walk) = sensors(7);
    let line = "fit rows.csv --x t --y b,a --sigma sb,sa --max-delay 20 --json -o m.json";
    let delay = &folder.json(line)["delays"][0];
    assert_eq!(delay["output"], "a");
    assert!(
        (number(&delay["value"]) - 7.0).abs() < 0.2 && number(&delay["sd"]) < 0.2,
        "{delay}"
    );
    folder.write("at.csv", b"output,t\na,125\n");
    assert!((numbers(&folder, "predict m.json --at at.csv", 2)[0] + 20.0 * walk[125]).abs() < 25.0);
    assert_eq!(
        folder.column("forecast rows.csv --x t --y a,b --ahead 2", 1),
        ["120", "121", "120", "121"]
    );
    assert!(folder.json("backtest rows.csv --x t --y b,own --ahead 5 --folds 1 --json")["outputs"]["own"]["mae"].is_number());
}

#[test]
fn an_empty_output_a_constant_one_and_too_many_are_named() {
    let rows: String = (0..30)
        .map(|t| format!("{t},{},,5\n", f64::from(t).sin()))
        .collect();
    let many: String = (0..6000)
        .map(|own| format!("1,{own},1\n2,{own},3\n"))
        .collect();
    let folder = Folder::with(&[
        ("rows.csv", &format!("t,a,empty,flat\n{rows}")),
        ("many.csv", &format!("t,id,y\n{many}")),
    ]);
    folder.assert_says("fit rows.csv --x t --y a,empty", 1, "'empty'");
    folder.assert_says("fit rows.csv --x t --y a,flat", 0, "'flat'");
    folder.assert_says("fit many.csv --x t --y y --outputs id", 1, "5000");
}

#[test]
fn stations_find_the_year_and_the_week_and_map_new_places() {
    let folder = Folder::with_cases();
    let rmse =
        |name: &str| number(&folder.json(&format!("score m.json {name}.csv --json"))["rmse"]);
    let report =
        folder.json("fit stations_monthly.csv --x east,north,date --y temp -o m.json --json");
    assert!(
        (5.0..6.5).contains(&number(&report["cycles"][0]["level"]["sd"])),
        "{report}"
    );
    assert!(rmse("stations_monthly.test") < 0.6);
    assert_eq!(folder.column("predict m.json --ahead 2", 2).len(), 2 * 14);
    let test = folder.json(
        "backtest stations_monthly.csv --x east,north,date --y temp --ahead 6 --folds 2 --json",
    );
    assert_eq!((&test["n"], &test["season"]), (&168.into(), &12.into()));
    assert!(
        (0.5..0.9).contains(&(number(&test["mae"]) / number(&test["naive_mae"]))),
        "{test}"
    );
    folder.run("fit weekly_stations.csv --x east,north,date --y no2 -o m.json --plot m.svg");
    assert!(rmse("weekly_stations.test") < 4.1 && rmse("weekly_stations.new") < 2.49);
    folder.run("update m.json weekly_stations.new.csv -o m.json");
    assert!(rmse("weekly_stations.new") < 1.5);
}

#[test]
fn channels_that_are_drawn_are_learned_back_as_stations() {
    let places: String = (0..6)
        .map(|own| format!("s{own},{},{}\n", own % 3, own / 3))
        .collect();
    let folder = Folder::with(&[("places.csv", &format!("channel,east,north\n{places}"))]);
    let simulate =
        "simulate --spectrum 1/(1+(30*f)^2) --channels places.csv --from 0 --to 199 --count 200";
    let line = format!("{simulate} --coherence exp(-d/range) --set range=3");
    assert!(folder.run(&line).starts_with("channel,x,draw_1\ns0,0,"));
    let values = folder.column(&line, 2);
    let row = |t: usize| {
        format!(
            "{t},{}\n",
            [0, 2, 3, 4, 5]
                .map(|own| &values[200 * own + t][..])
                .join(",")
        )
    };
    folder.write(
        "wide.csv",
        format!("t,s0,s2,s3,s4,s5\n{}", String::from_iter((0..200).map(row))).as_bytes(),
    );
    let hidden: String = (0..200)
        .map(|t| format!("{t},{}\n", values[200 + t]))
        .collect();
    folder.write("hidden.csv", format!("t,s1\n{hidden}").as_bytes());
    folder.run("fit wide.csv --x t --channels places.csv -o m.json");
    let scores = &folder.json("score m.json hidden.csv --json")["outputs"]["s1"];
    // Its own deviation is 0.23, and kriging with the true covariance leaves 0.12.
    assert!(
        number(&scores["rmse"]) < 0.15 && number(&scores["coverage95"]) > 0.85,
        "{scores}"
    );

    folder.assert_says(
        &format!("{simulate} --coherence -0.9"),
        1,
        "not positive semi-definite at f =",
    );
    folder.assert_says(simulate, 2, "--coherence");
    folder.assert_says(&format!("{simulate} --coherence exp(-d*t)"), 2, "f and d");
}

#[test]
fn one_stations_wild_reading_does_not_reach_its_neighbours() {
    let folder = Folder::with_cases();
    let text = String::from_utf8(folder.read("weekly_stations.csv")).unwrap();
    let mut lines: Vec<String> = text.lines().map(String::from).collect();
    let (start, value) = lines[500].rsplit_once(',').unwrap();
    lines[500] = format!("{start},{}", value.parse::<f64>().unwrap() + 60.0);
    folder.write("wild.csv", lines.join("\n").as_bytes());
    let report = folder.json("fit wild.csv --x east,north,date --y no2 -o m.json --json");
    assert_eq!(report["outliers"].as_array().unwrap().len(), 1, "{report}");
    folder.write(
        "there.csv",
        [&lines[0][..], text.lines().nth(500).unwrap()]
            .join("\n")
            .as_bytes(),
    );
    assert!(number(&folder.json("score m.json there.csv --json")["mae"]) < 5.0);
}

#[test]
fn a_steady_cycle_has_the_angle_of_its_curves() {
    let (mut rng, mut table) = (Generator::new(1), String::from("t,a,b\n"));
    let mut shared = 0.0;
    for t in 0..240 {
        shared = 0.8 * shared + 0.3 * rng.normal();
        let [a, b] = [0.0, 75.0].map(|lag: f64| {
            3.0 * (15.0 * f64::from(t) - lag).to_radians().sin() + shared + 0.1 * rng.normal()
        });
        table += &format!("{t},{a},{b}\n");
    }
    let folder = Folder::with(&[("rows.csv", &table)]);
    let report = folder.json("fit rows.csv --x t --y a,b -o m.json --json");
    let cycle = report["together"].as_array().unwrap().last().unwrap();
    let angle = number(&cycle["pairs"][0]["angle"]);
    assert!((angle - 75.0).abs() < 5.0, "{angle}");

    let model = spectral_auto::Model::read(&folder.read("m.json")[..]).unwrap();
    let pair = &model.coherences().unwrap()[0];
    let at = pair
        .frequencies
        .partition_point(|&own| own < 1.0 / 24.0 - 1e-4);
    assert!((pair.phase[at] - 75.0).abs() < 5.0, "{}", pair.phase[at]);
}
