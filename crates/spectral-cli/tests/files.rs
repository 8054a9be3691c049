//! The command harms no file.
#![cfg(unix)]

mod common;

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::Command;

use common::Folder;

fn fitted() -> Folder {
    let folder = Folder::with(&[("in.csv", "x,y\n1,1\n2,3\n3,2\n4,5\n"), ("out.csv", "old")]);
    folder.run("fit in.csv --model rbf -o m.json");
    folder
}

fn temporary_files(folder: &Folder) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder.0.path())
        .unwrap()
        .map(|entry| entry.unwrap().path());
    paths
        .filter(|path| {
            path.file_name()
                .unwrap()
                .to_str()
                .unwrap()
                .starts_with(".spectral")
        })
        .collect()
}

#[test]
fn a_private_file_stays_private_and_a_signal_leaves_nothing_behind() {
    let folder = fitted();
    let target = folder.0.path().join("out.csv");
    fs::set_permissions(&target, Permissions::from_mode(0o600)).unwrap();
    let mut child = folder
        .command("predict m.json --from 0 --to 1 --count 5000000 -o out.csv")
        .spawn()
        .unwrap();
    let begun = loop {
        let begun = temporary_files(&folder)
            .into_iter()
            .filter_map(|path| path.metadata().ok())
            .find(|file| file.len() > 0);
        if let Some(begun) = begun {
            break begun;
        }
        assert_eq!(child.try_wait().unwrap(), None);
        std::thread::sleep(std::time::Duration::from_millis(1));
    };
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -TERM {}", child.id())])
            .status()
            .unwrap()
            .success()
    );
    assert_eq!(child.wait().unwrap().signal(), Some(15));
    assert_eq!(begun.permissions().mode() & 0o777, 0o600);
    assert!(temporary_files(&folder).is_empty() && folder.read("out.csv") == b"old");

    fs::set_permissions(&target, Permissions::from_mode(0o640)).unwrap();
    folder.run("predict m.json --from 0 --to 1 --count 2 -o out.csv");
    assert_eq!(
        target.metadata().unwrap().permissions().mode() & 0o777,
        0o640
    );
}

#[test]
fn a_target_that_cannot_be_written_is_refused_before_any_input_is_read() {
    let folder = fitted();
    fs::set_permissions(
        folder.0.path().join("out.csv"),
        Permissions::from_mode(0o444),
    )
    .unwrap();
    fs::create_dir(folder.0.path().join("folder.svg")).unwrap();
    for line in [
        "fit absent.csv",
        "update m.json absent.csv",
        "predict m.json --at absent.csv",
        "sample m.json --at absent.csv",
    ] {
        folder.assert_says(&format!("{line} -o out.csv"), 1, "read-only");
        folder.assert_says(&format!("{line} -o folder.svg"), 1, "is a folder");
        folder.assert_says(&format!("{line} -o absent/file"), 1, "no such folder");
    }
    folder.assert_says("fit absent.csv --plot folder.svg", 1, "is a folder");
    folder.assert_says("plot absent.json -o folder.svg", 1, "is a folder");
    folder.assert_says("predict m.json --at in.csv -o m.json", 2, "overwritten");
    folder.assert_says("fit in.csv -o a.svg --plot a.svg", 2, "same file");
    assert!(temporary_files(&folder).is_empty() && folder.read("out.csv") == b"old");
}
