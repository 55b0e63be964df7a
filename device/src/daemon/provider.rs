//! Joins settings and secrets into what a call needs.

use firmware_config::Service;
use hearken_control::{Fault, FaultArea};
use hearken_realtime::{CallError, CallErrorKind, Itannix};
use uuid::Uuid;

use crate::store::secret::Secret;
use crate::store::vault::{KeyName, Vault};

/// What has been read of the secrets. Kept, so that a keyring that locks later stops no call.
#[derive(Clone, Default)]
pub struct Credentials {
    pub client_id: Option<Uuid>,
    client_secret: Option<Secret>,
    workspace_key: Option<Option<Secret>>,
}

impl Credentials {
    /// Blocks on the disk and the keyring.
    pub fn provider(&mut self, vault: &Vault, settings: &Service) -> Result<Itannix, Fault> {
        let (client_id, secret) = match (self.client_id, self.client_secret.clone()) {
            (Some(client_id), Some(secret)) => (client_id, secret),
            _ => {
                let identity = vault.identity()?;
                self.client_id = Some(identity.client_id);
                (identity.client_id, self.client_secret.insert(identity.unlock()?).clone())
            }
        };
        // Read for every call, so that a new key needs no restart.
        let key = vault.key(KeyName::WorkspaceKey).or_else(|fault| self.workspace_key.clone().ok_or(fault))?;
        let mut provider = Itannix::new(settings.address(), client_id.to_string(), secret.expose().to_owned());
        provider.workspace_key =
            self.workspace_key.insert(key).as_ref().map(Secret::expose).unwrap_or_default().to_owned();
        provider.assistant_id.clone_from(&settings.assistant_id);
        provider.app_source.clone_from(&settings.app_source);
        provider.transcription_model.clone_from(&settings.transcription_model);
        provider.ca_file.clone_from(&settings.ca_file);
        (provider.demo_mode, provider.relay_only) = (settings.demo_mode, settings.relay_only);
        Ok(provider)
    }

    pub fn fault(&self, error: &CallError) -> Fault {
        let cause = match self.client_id {
            Some(id) if error.kind == CallErrorKind::NotActivated => {
                format!("client id {id} is not activated: {error}")
            }
            _ => error.to_string(),
        };
        Fault::new(FaultArea::Service, error.kind.code(), cause, error.kind.remedy())
    }
}
