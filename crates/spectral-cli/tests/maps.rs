//! Maps on the plane and on the globe, through the command.

mod common;

use common::Folder;
use spectral_core::internal::halton;
use tiff::decoder::Decoder;
use tiff::tags::Tag;

fn wiggle(i: usize) -> f64 {
    (7.7 * (i * i) as f64).sin()
}

/// A smooth function of the place on the globe, with longitudes that start at `start`, and one place twice.
fn globe(start: f64) -> String {
    let row = |i: usize| {
        let [longitude, latitude] = [
            360.0 * halton(i.max(2), 0),
            (2.0 * halton(i.max(2), 1) - 1.0).asin().to_degrees(),
        ];
        // The sine keeps it from being a polynomial in space, whose best lengthscale is infinite.
        let quadratic = (2.0 * longitude.to_radians()).sin() * latitude.to_radians().cos().powi(2);
        let value = (std::f64::consts::FRAC_PI_2 * (quadratic + latitude.to_radians().sin())).sin();
        format!(
            "{},{latitude},{}\n",
            (longitude - start).rem_euclid(360.0) + start,
            value + 0.05 * wiggle(i)
        )
    };
    format!("lon,lat,y\n{}", (1..120).map(row).collect::<String>())
}

fn means(csv: &str) -> Vec<f64> {
    csv.lines()
        .skip(1)
        .map(|line| line.split(',').nth(2).unwrap().parse().unwrap())
        .collect()
}

#[test]
fn the_globe_has_no_seam_and_no_convention() {
    let folder = Folder::with(&[
        ("a.csv", &globe(0.0)),
        ("b.csv", &globe(-180.0)),
        ("at.csv", "lon,lat\n45,0\n405,0\n0,90\n123,90\n"),
    ]);
    let report = folder.json("fit a.csv --x lon,lat --sphere -o a.json --json");
    assert!(
        (3000.0..60_000.0).contains(
            &report["backgrounds"][0]["lengthscales"][0]
                .as_f64()
                .unwrap()
        )
    );
    folder.run("fit b.csv --x lon,lat --sphere -o b.json");
    let [a, b] =
        ["a", "b"].map(|name| means(&folder.run(&format!("predict {name}.json --at at.csv"))));
    assert!((a[0] - a[1]).abs() < 1e-8 && (a[2] - a[3]).abs() < 1e-8);
    assert!(
        a.iter()
            .zip(&b)
            .all(|(a, b)| (a - b).abs() < 0.01 && (a - 1.0).abs() < 0.1),
        "{a:?} {b:?}"
    );

    let held = folder
        .json("fit a.csv --x lon,lat --sphere --model matern32 --set lengthscale=5000 --json");
    assert!((held["parameters"]["lengthscale"].as_f64().unwrap() - 5000.0).abs() < 1e-6);
    let stderr =
        |line: &str| String::from_utf8(folder.command(line).output().unwrap().stderr).unwrap();
    assert!(stderr("fit a.csv --x lat,lon --sphere").contains("in the order lon, lat"));
    folder.write("b.csv", b"p,q,y\n1,100,1\n2,120,2\n3,140,4\n");
    assert!(stderr("fit b.csv --x p,q --sphere").contains("swapped"));
    assert!(stderr("fit a.csv --x lon,lat --model rbf").contains("--sphere"));
}

#[test]
fn ridges_have_a_direction_and_a_grid_makes_a_geotiff() {
    let row = |i: usize| {
        let [x, y] = [20.0 * halton(i, 0), 10.0 * halton(i, 1)];
        let [along, across] = [0.5 * x + 0.866 * y, 0.5 * y - 0.866 * x];
        format!(
            "{x},{y},{}\n",
            across.sin() * (0.15 * along).cos()
                + (0.43 * across + 0.1 * along).cos()
                + 0.1 * wiggle(i)
        )
    };
    let folder = Folder::with(&[(
        "m.csv",
        &format!("x,y,z\n{}", (1..200).map(row).collect::<String>()),
    )]);
    let report = folder.json("fit m.csv --x x,y -o m.json --json");
    assert!(
        (report["backgrounds"][0]["ellipse"]["degrees"]
            .as_f64()
            .unwrap()
            - 60.0)
            .abs()
            < 8.0,
        "{report}"
    );
    folder.run("plot m.json --show local,variogram -o m.svg");

    let grid = "predict m.json --from 0,0 --to 20,10 --count 5,3";
    folder.run(&format!("{grid} -o m.tif"));
    let bytes = folder.read("m.tif");
    let mut decoder = Decoder::new(std::io::Cursor::new(&bytes)).unwrap();
    assert_eq!(decoder.dimensions().unwrap(), (5, 3));
    assert_eq!(
        decoder.get_tag_f64_vec(Tag::ModelTiepointTag).unwrap()[3..5],
        [-2.5, 12.5]
    );
    // The second cell of the top row is at x = 5, y = 10.
    // The model type is the one key that the standard requires, and a plane's is undefined.
    assert_eq!(
        decoder.get_tag_u16_vec(Tag::GeoKeyDirectoryTag).unwrap()[..8],
        [1, 1, 0, 2, 1024, 0, 1, 0]
    );
    let at = decoder.get_tag_u64_vec(Tag::StripOffsets).unwrap()[0] as usize + 8;
    assert_eq!(
        f64::from_ne_bytes(bytes[at..at + 8].try_into().unwrap()),
        means(&folder.run(grid))[5]
    );
}
