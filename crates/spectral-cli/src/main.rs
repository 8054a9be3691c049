//! The `spectral` command.

fn main() -> std::process::ExitCode {
    spectral_cli::main()
}
