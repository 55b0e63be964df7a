//! The command line. Data goes to stdout and logs to stderr.

mod arguments;
mod config;
mod devices;
mod doctor;
mod process;
mod remote;
mod secrets;
mod sound_check;

use std::error::Error;
use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;
use hearken_control::Request;

use self::arguments::{Arguments, Command, Switch};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

pub fn main() -> ExitCode {
    let arguments = Arguments::parse();
    start_log();
    match dispatch(arguments) {
        Ok(()) => ExitCode::SUCCESS,
        // The reader has seen enough, as with `hearken events | head`.
        Err(error)
            if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            let _ = writeln!(io::stderr(), "hearken: {error}");
            ExitCode::FAILURE
        }
    }
}

fn dispatch(Arguments { command, config }: Arguments) -> Outcome {
    let file = config.as_deref();
    match command {
        Command::Run => {
            config::write_first_file(file);
            block_on(crate::daemon::run(config::load(file)?))?
        }
        Command::Status { json } => remote::status(json),
        Command::Events => remote::events(),
        Command::Volume { level } => {
            print(remote::ask(&level.map_or(Request::Status, |level| Request::Volume { level }))?.volume)
        }
        Command::Mute { switch } => remote::ask(&Request::Mute { on: switch == Switch::On }).map(drop),
        Command::Stop => remote::ask(&Request::Stop).map(drop),
        Command::Config(command) => config::run(command, file),
        Command::Devices { json } => devices::list(&config::load(file)?.audio, json),
        Command::Identity(command) => secrets::identity(command, &config::load(file)?),
        Command::Secret(command) => secrets::secret(command, &config::load(file)?),
        Command::Process { microphone, far, output } => {
            process::run(&config::load(file)?.audio, &microphone, far.as_deref(), &output)
        }
        Command::Doctor { json } => doctor::run(&config::load(file)?, json),
    }
}

/// `HEARKEN_LOG` sets the level of our own crates alone: libraries log credentials at theirs.
fn start_log() {
    let level =
        std::env::var("HEARKEN_LOG").ok().and_then(|level| level.parse().ok()).unwrap_or(log::LevelFilter::Info);
    env_logger::Builder::new()
        .filter_level(log::LevelFilter::Off)
        .filter_module("hearken", level)
        .format_target(false)
        .init();
}

fn block_on<T>(work: impl Future<Output = T>) -> Outcome<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(work);
    // A name lookup or a keyring that hangs must not hold up the exit.
    runtime.shutdown_background();
    Ok(outcome)
}

/// `println!` would panic on a closed pipe.
fn print(line: impl Display) -> Outcome {
    Ok(writeln!(io::stdout(), "{line}")?)
}
