//! The jobs from Rust, with no command line. The command's own tests cover what they write.

use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::sync::Mutex;

use spectral_auto::{Data, Model, ModelKind, Options};
use spectral_options::{Message, Name, Spelling};
use spectral_table::{Cells, Frame, Origin};
use spectral_tasks::{Error, Event, Fit, Fitted, Host, Notice, Predict, fit, predict};

fn wave() -> [Vec<f64>; 2] {
    let x: Vec<f64> = (0..60).map(|i| f64::from(i) / 4.0).collect();
    let y = x
        .iter()
        .map(|x| x.sin() + 0.1 * (97.0 * x * x).sin())
        .collect();
    [x, y]
}

fn frame<'a>(x: &'a [f64], y: &'a [f64]) -> Frame<'a> {
    Frame::default()
        .with("x", Cells::Numbers(x))
        .with("y", Cells::Numbers(y))
}

fn fitted([x, y]: &[Vec<f64>; 2], request: &Fit, host: &dyn Host) -> Result<Fitted, Error> {
    fit(Origin::Frame(&frame(x, y)), request, host)
}

fn one_kernel() -> Fit {
    let mut request = Fit::default();
    request.model = Some(ModelKind::Rbf);
    request
}

fn quiet(_: &Notice) {}

#[test]
fn a_job_gives_what_the_model_itself_would() {
    let rows = wave();
    let mut request = Predict::default();
    request.queries.ahead = NonZeroUsize::new(2);
    let models = fitted(&rows, &one_kernel(), &quiet).unwrap().models;
    let answers = predict(models, None, &request, &quiet).unwrap();

    let data = Data::new(&rows[0], &rows[1]).unwrap();
    let model = Model::fit(&data, &Options::default().model(ModelKind::Rbf), None).unwrap();
    assert_eq!(answers.groups[0].x(), [15.0, 15.25]);
    assert_eq!(
        answers.groups[0].columns[0].values,
        model.predict(&[15.0, 15.25]).unwrap().mean
    );
}

#[test]
fn the_host_hears_of_a_skipped_row() {
    let mut rows = wave();
    rows[1][7] = f64::NAN;
    let heard = Mutex::new(String::new());
    let host = |notice: &Notice| heard.lock().unwrap().push_str(&notice.to_string());
    fitted(&rows, &one_kernel(), &host).unwrap();
    assert!(heard.lock().unwrap().contains("row 7"), "{heard:?}");
}

#[test]
fn the_host_can_stop_a_job() {
    struct Impatient;

    impl Host for Impatient {
        fn notice(&self, _: &Notice) {}

        fn progress(&self, _: Event) -> ControlFlow<()> {
            ControlFlow::Break(())
        }
    }
    let mut request = one_kernel();
    request.roles.by = vec!["shop".into()];
    let [x, y] = wave();
    let shops = [1.0, 2.0].repeat(30);
    let rows = frame(&x, &y).with("shop", Cells::Numbers(&shops));
    let error = fit(Origin::Frame(&rows), &request, &Impatient)
        .err()
        .unwrap();
    assert!(matches!(error, Error::Stopped), "{error:?}");
}

#[test]
fn an_error_names_an_option_as_the_host_spells_it() {
    struct Menu;

    impl Spelling for Menu {
        fn option(&self, name: Name) -> String {
            format!("Settings > {}", name.as_str())
        }

        fn setting(&self, name: Name, value: &str) -> String {
            format!("{} > {value}", self.option(name))
        }
    }
    let models = fitted(&wave(), &one_kernel(), &quiet).unwrap().models;
    let error = predict(models, None, &Predict::default(), &quiet)
        .err()
        .unwrap();
    assert!(error.is_usage());
    assert!(
        error.sentence(&Menu).contains("Settings > ahead"),
        "{error}"
    );
}
