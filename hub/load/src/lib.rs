//! Simulated devices and a scripted service, for load tests.

mod device;
mod figures;
mod identity;
mod load;
mod report;
mod script;
mod speech;
mod tally;
mod turns;

pub use load::{Load, run};
pub use script::{Script, play};
