//! hearken's device daemon and its command line.

mod cli;
mod conversation;
mod daemon;
mod engine;
mod folders;
mod functions;
mod store;

fn main() -> std::process::ExitCode {
    cli::main()
}
