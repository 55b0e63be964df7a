use crate::dialect;
use crate::error::CallError;
use crate::event::{AudioSink, ClientEvent, ServiceEvent};
use crate::peer::Peer;

/// An open call. Dropping it hangs up.
pub struct Call {
    pub(crate) peer: Peer,
    pub(crate) microphone: AudioSink,
}

impl Call {
    /// The events in the service's next message, or why the call ended. Safe to cancel.
    pub async fn receive(&mut self) -> Result<Vec<ServiceEvent>, CallError> {
        Ok(dialect::read(&self.peer.receive().await?))
    }

    pub async fn send(&self, event: &ClientEvent) -> Result<(), CallError> {
        self.peer.send(&dialect::write(event)).await
    }

    /// Where to put the microphone's sound, from any thread.
    pub fn microphone(&self) -> AudioSink {
        self.microphone.clone()
    }

    /// Tells the service that the call is over, so that it need not wait for a time-out.
    pub async fn hang_up(self) {
        self.peer.close().await;
    }
}
