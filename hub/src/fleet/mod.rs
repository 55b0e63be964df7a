//! What a hub does for its devices apart from answering them.

mod allowance;
mod arbiter;
mod beacon;
mod orders;
mod tether;
mod turn;

pub use self::allowance::{Allowance, Calendar};
pub use self::beacon::Beacon;
pub use self::orders::{announce, check_name, choose_for};
pub use self::tether::Tethers;
pub use self::turn::Turn;
