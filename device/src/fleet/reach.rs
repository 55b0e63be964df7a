//! Gives a request to a hub its address, its trust and its secret.

use std::sync::{Arc, Mutex, PoisonError};

use firmware_config::{NEARBY_HUB, Provider};
use hearken_control::{Fault, FaultArea};
use hearken_models::excerpt;
use hearken_program::record::RecordError;
use hearken_realtime::{CallError, CallErrorKind as Kind, Service};
use tokio::task::spawn_blocking;
use url::Url;

use super::authority::Authority;
use super::discovery::Search;
use super::known::{Hub, Known, NEARBY};
use crate::store::secret::Secret;
use crate::store::vault::Vault;

pub const NOT_FOUND: &str = "hub_not_found";
const FORGET: &str = "stop the daemon, run `hearken hub forget`, and start it again.";

/// Why a service was not reached.
pub struct Miss {
    pub error: CallError,
    /// Where the error's kind would give the wrong remedy.
    pub fault: Option<Fault>,
}

impl From<CallError> for Miss {
    fn from(error: CallError) -> Self {
        Self { error, fault: None }
    }
}

impl From<Fault> for Miss {
    fn from(fault: Fault) -> Self {
        Self { error: CallError::new(Kind::Unreachable, &fault.cause), fault: Some(fault) }
    }
}

impl From<RecordError> for Miss {
    fn from(error: RecordError) -> Self {
        let remedy = format!("Restore it, or {FORGET}");
        miss(error.code(), error.to_string(), error.remedy(&remedy))
    }
}

fn miss(code: &str, cause: String, remedy: &str) -> Miss {
    Fault::new(FaultArea::Service, code, cause, remedy).into()
}

fn another_hub(address: &Url) -> Miss {
    let cause = format!("the hub at {address} lacks the authority that this device trusts, so it is not called");
    miss("another_hub", cause, &format!("If you have replaced the hub, {FORGET}"))
}

async fn blocking<T: Send + 'static, E: Into<Miss> + Send + 'static>(
    work: impl FnOnce() -> Result<T, E> + Send + 'static,
) -> Result<T, Miss> {
    spawn_blocking(work).await.map_err(|error| miss("internal", error.to_string(), "Report this."))?.map_err(Into::into)
}

#[derive(Clone)]
pub struct Reach {
    vault: Vault,
    known: Known,
    /// Kept, so that a keyring that locks later stops no call.
    rotated: Arc<Mutex<Option<Secret>>>,
}

impl Reach {
    pub fn new(vault: &Vault) -> Self {
        Self { vault: vault.clone(), known: Known::new(vault.folder()), rotated: Arc::default() }
    }

    /// Makes the `request`, perhaps more than once. A service that is no fleet's hub gets it as it is.
    pub async fn make<T, F>(self, mut service: Service, request: impl Fn(Service) -> F) -> Result<T, Miss>
    where
        F: Future<Output = Result<T, CallError>>,
    {
        if service.adapter.name != Provider::Hub.word() {
            return Ok(request(service).await?);
        }
        service.client_secret = self.secret(&service).await?;
        let refusal = match self.wherever_it_is(&service, &request).await {
            Err(miss) if miss.error.kind == Kind::Unauthorized => miss,
            outcome => return outcome,
        };
        // A rotation may have overtaken the request.
        match self.secret(&service).await? {
            secret if secret == service.client_secret => return Err(refusal),
            secret => service.client_secret = secret,
        }
        self.wherever_it_is(&service, &request).await
    }

    /// Returns once the secret is on the disk.
    pub async fn rotate(&self, client_id: String, secret: Secret) -> Result<(), Miss> {
        let Self { vault, rotated, .. } = self.clone();
        blocking(move || {
            let mut rotated = rotated.lock().unwrap_or_else(PoisonError::into_inner);
            vault.set_hub_secret(&client_id, secret.clone()).map(|()| *rotated = Some(secret))
        })
        .await
    }

    /// The service's own, which is the identity's, until the first rotation.
    async fn secret(&self, service: &Service) -> Result<String, Miss> {
        let (Self { vault, rotated, .. }, client_id) = (self.clone(), service.client_id.clone());
        let read = blocking(move || {
            let mut rotated = rotated.lock().unwrap_or_else(PoisonError::into_inner);
            *rotated = vault.hub_secret(&client_id).or_else(|fault| rotated.clone().map(Some).ok_or(fault))?;
            Ok::<_, Fault>(rotated.clone())
        });
        Ok(read.await?.map_or_else(|| service.client_secret.clone(), |secret| secret.expose().to_owned()))
    }

    async fn wherever_it_is<T, F>(&self, service: &Service, request: &impl Fn(Service) -> F) -> Result<T, Miss>
    where
        F: Future<Output = Result<T, CallError>>,
    {
        let is_nearby = service.url.as_str() == NEARBY_HUB;
        if !is_nearby && (service.ca_file.is_some() || service.url.scheme() != "https") {
            return Ok(request(service.clone()).await?);
        }
        let name = if is_nearby { NEARBY.to_owned() } else { service.url.origin().ascii_serialization() };
        let known = self.known.clone();
        let last = blocking(move || known.all()).await?.remove(&name);
        let at = |hub: Hub| async move {
            let url = if is_nearby { hub.address } else { service.url.clone() };
            let (mut service, known) = (service.clone(), self.known.clone());
            let pinned = blocking(move || hub.authority.map(|it| known.file_of(&it)).transpose()).await?;
            (service.url, service.ca_file) = (url.clone(), service.ca_file.take().or(pinned));
            request(service).await.map_err(|error| match error.kind {
                Kind::CertificateUntrusted => Miss { error, ..another_hub(&url) },
                _ => error.into(),
            })
        };
        let hub = match last {
            Some(last) if !is_nearby => return at(last).await,
            Some(last) => match at(last.clone()).await {
                Err(first) if [Kind::Unreachable, Kind::CertificateUntrusted].contains(&first.error.kind) => {
                    let found = look_for(last.authority.as_ref()).await;
                    found.map_err(|miss| if first.fault.is_some() { first } else { miss })?
                }
                outcome => return outcome,
            },
            None if is_nearby => look_for(None).await?,
            None => match request(service.clone()).await {
                Err(error) if error.kind == Kind::CertificateUntrusted => {
                    let authority = Authority::of(&service.url).await.map_err(|_| error)?;
                    Hub { address: service.url.clone(), authority: Some(authority) }
                }
                Err(error) if [Kind::Unreachable, Kind::CertificateDates, Kind::Settings].contains(&error.kind) => {
                    return Err(error.into());
                }
                outcome => {
                    self.meet(name, Hub { address: service.url.clone(), authority: None }).await?;
                    return Ok(outcome?);
                }
            },
        };
        at(self.meet(name, hub).await?).await
    }

    async fn meet(&self, name: String, hub: Hub) -> Result<Hub, Miss> {
        let known = self.known.clone();
        blocking(move || known.meet(&name, hub)).await
    }
}

/// The first hub that proves its id, which must be that of the `pinned` authority if there is one.
async fn look_for(pinned: Option<&Authority>) -> Result<Hub, Miss> {
    let not_found = |cause| {
        miss(NOT_FOUND, cause, "Start the hub on this network, and let mDNS through. Or set `service.url` to it.")
    };
    let mut search = Search::start().map_err(|error| not_found(format!("mDNS cannot be used: {error}")))?;
    let (mut stranger, mut cause) = (None, "no hub answers on this network".to_owned());
    while let Some(sighting) = search.next().await {
        if pinned.is_some_and(|pinned| pinned.id != sighting.id) {
            stranger = sighting.addresses.into_iter().next().or(stranger);
            continue;
        }
        for address in sighting.addresses {
            match Authority::of(&address).await {
                Ok(it) if it.id == sighting.id => {
                    return Ok(Hub { address, authority: Some(pinned.cloned().unwrap_or(it)) });
                }
                Ok(_) => cause = format!("the hub at {address} lacks the authority that it announces"),
                Err(error) => cause = format!("the hub at {address} is of no use: {}", excerpt(&error.to_string())),
            }
        }
    }
    Err(stranger.map_or_else(|| not_found(cause), |address| another_hub(&address)))
}
