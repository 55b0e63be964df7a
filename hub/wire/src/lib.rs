//! WebRTC for hundreds of calls: answered on one UDP port, or made to a service.

mod client;
mod keys;
mod link;
mod peer;
mod port;
mod shortcut;
mod socket;

pub use client::LightStack;
pub use link::{Arrival, Order};
pub use peer::{Ending, Peer};
pub use port::Port;
