//! Keeps one call to the service open, for ever.

use std::pin::Pin;
use std::time::Duration;

use firmware_config::Service;
use hearken_control::{Fault, FaultArea};
use hearken_realtime::{AudioSink, Call, CallError, CallErrorKind, ClientEvent, Itannix, ServiceEvent};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until};
use uuid::Uuid;

use super::backoff::Backoff;
use super::provider::Credentials;
use crate::store::vault::Vault;

/// A call that lasted this long was a success, however it ended.
const STABLE: Duration = Duration::from_secs(10);
const SECRETS_RETRY: Duration = Duration::from_secs(2);

pub enum LinkEvent {
    /// The secrets are at hand, and a call is being made.
    Dialling,
    /// Holds the way for the microphone's sound.
    Connected(AudioSink),
    Heard(Vec<ServiceEvent>),
    /// There is no call. A service that ends a long call in good order is no fault.
    Down(Option<Fault>),
}

enum Phase {
    Waiting(Instant),
    Unlocking(JoinHandle<(Credentials, Result<Itannix, Fault>)>),
    Dialling(Pin<Box<dyn Future<Output = Result<Call, CallError>>>>),
    Open { call: Box<Call>, since: Instant },
    Broken(CallError),
}

pub struct Link {
    settings: Service,
    vault: Vault,
    audio: AudioSink,
    credentials: Credentials,
    backoff: Backoff,
    phase: Phase,
}

impl Link {
    pub fn new(settings: Service, vault: Vault, audio: AudioSink) -> Self {
        let (backoff, phase) = (Backoff::new(fastrand::Rng::new()), Phase::Waiting(Instant::now()));
        Self { settings, vault, audio, credentials: Credentials::default(), backoff, phase }
    }

    pub fn client_id(&self) -> Option<Uuid> {
        self.credentials.client_id
    }

    /// Safe to cancel: all work in progress lives in `self`.
    pub async fn next(&mut self) -> LinkEvent {
        loop {
            match &mut self.phase {
                Phase::Waiting(until) => {
                    sleep_until(*until).await;
                    let (mut credentials, vault, settings) =
                        (self.credentials.clone(), self.vault.clone(), self.settings.clone());
                    self.phase = Phase::Unlocking(tokio::task::spawn_blocking(move || {
                        let provider = credentials.provider(&vault, &settings);
                        (credentials, provider)
                    }));
                }
                Phase::Unlocking(task) => {
                    let outcome = task.await.map(|(credentials, provider)| {
                        self.credentials = credentials;
                        provider
                    });
                    let crashed = |error: tokio::task::JoinError| {
                        Fault::new(FaultArea::Identity, "internal", error.to_string(), "Report this.")
                    };
                    return self.dial(outcome.map_err(crashed).flatten());
                }
                Phase::Dialling(dial) => match dial.await {
                    Ok(call) => {
                        let microphone = call.microphone();
                        self.phase = Phase::Open { call: Box::new(call), since: Instant::now() };
                        return LinkEvent::Connected(microphone);
                    }
                    Err(error) => self.phase = Phase::Broken(error),
                },
                Phase::Open { call, since } => match call.receive().await {
                    Ok(events) => return LinkEvent::Heard(events),
                    Err(error) if error.kind == CallErrorKind::HungUp && since.elapsed() > STABLE => {
                        self.backoff.reset();
                        self.phase = Phase::Waiting(Instant::now() + self.backoff.after(&error));
                        return LinkEvent::Down(None);
                    }
                    Err(error) => self.break_off(error),
                },
                Phase::Broken(error) => {
                    let fault = self.credentials.fault(error);
                    self.phase = Phase::Waiting(Instant::now() + self.backoff.after(error));
                    return LinkEvent::Down(Some(fault));
                }
            }
        }
    }

    pub async fn send(&mut self, event: &ClientEvent) {
        if let Phase::Open { call, .. } = &mut self.phase
            && let Err(error) = call.send(event).await
        {
            self.break_off(error);
        }
    }

    pub async fn close(self) {
        if let Phase::Open { call, .. } = self.phase {
            call.hang_up().await;
        }
    }

    fn dial(&mut self, provider: Result<Itannix, Fault>) -> LinkEvent {
        match provider {
            Ok(provider) => {
                let audio = self.audio.clone();
                self.phase = Phase::Dialling(Box::pin(async move { provider.dial(audio).await }));
                LinkEvent::Dialling
            }
            Err(fault) => {
                self.phase = Phase::Waiting(Instant::now() + SECRETS_RETRY);
                LinkEvent::Down(Some(fault))
            }
        }
    }

    fn break_off(&mut self, error: CallError) {
        if matches!(self.phase, Phase::Open { since, .. } if since.elapsed() > STABLE) {
            self.backoff.reset();
        }
        self.phase = Phase::Broken(error);
    }
}
