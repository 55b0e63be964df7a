//! Calls to realtime voice services: one event model, each service's dialect, and the transport.

mod call;
mod dialect;
mod error;
mod event;
mod http;
mod ice;
mod itannix;
mod peer;
mod uplink;

pub use call::Call;
pub use error::{CallError, CallErrorKind};
pub use event::{AudioPacket, AudioSink, ClientEvent, FunctionCall, ResponseId, ServiceEvent};
pub use itannix::Itannix;
