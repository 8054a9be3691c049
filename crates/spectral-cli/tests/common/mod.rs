//! Running the command in a folder of its own.
#![allow(dead_code)]

use std::process::Command;

use serde_json::Value;

pub struct Folder(pub tempfile::TempDir);

impl Folder {
    pub fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        files
            .iter()
            .for_each(|(name, text)| std::fs::write(folder.0.path().join(name), text).unwrap());
        folder
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_spectral"));
        command.args(line.split(' ')).current_dir(self.0.path());
        command
    }

    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        let output = self.command(line).output().unwrap();
        assert!(
            output.status.success(),
            "{line}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8(output.stdout).unwrap()
    }

    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.run(line)).unwrap()
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.0.path().join(name)).unwrap()
    }
}

impl Folder {
    /// With a copy of every file in `tests/cases`.
    pub fn with_cases() -> Self {
        let folder = Self::with(&[]);
        for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases")).unwrap()
        {
            let entry = entry.unwrap();
            folder.write(
                entry.file_name().to_str().unwrap(),
                &std::fs::read(entry.path()).unwrap(),
            );
        }
        folder
    }

    pub fn write(&self, name: &str, bytes: &[u8]) {
        std::fs::write(self.0.path().join(name), bytes).unwrap();
    }

    /// The exit status and standard error.
    pub fn outcome(&self, line: &str) -> (Option<i32>, String) {
        let output = self.command(line).output().unwrap();
        (
            output.status.code(),
            String::from_utf8(output.stderr).unwrap(),
        )
    }

    #[track_caller]
    pub fn assert_says(&self, line: &str, status: i32, words: &str) {
        let (code, message) = self.outcome(line);
        assert!(
            code == Some(status) && message.contains(words),
            "{line}: {code:?} {message}"
        );
    }

    /// One column of the CSV that a command prints.
    pub fn column(&self, line: &str, index: usize) -> Vec<String> {
        self.run(line)
            .lines()
            .skip(1)
            .map(|row| row.split(',').nth(index).unwrap().into())
            .collect()
    }
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

pub fn numbers(folder: &Folder, line: &str, index: usize) -> Vec<f64> {
    folder
        .column(line, index)
        .iter()
        .map(|cell| cell.parse().unwrap())
        .collect()
}

/// The report and the held-out scores of a case.
pub fn fit_and_score(folder: &Folder, name: &str, flags: &str) -> (Value, Value) {
    let report = folder.json(format!("fit {name}.csv -o m.json --json {flags}").trim_end());
    (
        report,
        folder.json(&format!("score m.json {name}.test.csv --json")),
    )
}
