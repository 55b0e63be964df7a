//! The desktop's Secret Service. It never raises an unlock prompt: a daemon has nobody to ask.

use std::collections::HashMap;
use std::sync::mpsc;
use std::time::Duration;

use keyring_core::Entry;
use keyring_core::api::CredentialStoreApi;
use secret_service::EncryptionType;
use secret_service::blocking::SecretService;

const SERVICE: &str = "hearken";
/// Longer than D-Bus itself waits for a service to start.
const TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum KeyringError {
    #[error("no lasting keyring is running")]
    Absent,
    #[error("the keyring is locked")]
    Locked,
    #[error("the keyring no longer holds the secret")]
    Missing,
    #[error("the keyring failed: {0}")]
    Failed(String),
}

fn failed(error: impl ToString) -> KeyringError {
    KeyringError::Failed(error.to_string())
}

pub fn read(account: &str) -> Result<String, KeyringError> {
    with_entry(account, Purpose::Existing, |entry| entry.get_password())
}

pub fn write(account: &str, secret: &str) -> Result<(), KeyringError> {
    let secret = secret.to_owned();
    with_entry(account, Purpose::New, move |entry| entry.set_password(&secret))
}

pub fn delete(account: &str) -> Result<(), KeyringError> {
    with_entry(account, Purpose::Existing, |entry| entry.delete_credential())
}

enum Purpose {
    New,
    Existing,
}

fn with_entry<T: Send + 'static>(
    account: &str,
    purpose: Purpose,
    action: impl FnOnce(&Entry) -> keyring_core::Result<T> + Send + 'static,
) -> Result<T, KeyringError> {
    let account = account.to_owned();
    let attempt = move || {
        check_ready(&account, purpose)?;
        let store = zbus_secret_service_keyring_store::Store::new().map_err(failed)?;
        action(&store.build(SERVICE, &account, None).map_err(failed)?).map_err(|error| match error {
            keyring_core::Error::NoEntry => KeyringError::Missing,
            keyring_core::Error::NoStorageAccess(_) => KeyringError::Locked,
            error => failed(error),
        })
    };
    let (sender, outcome) = mpsc::channel();
    std::thread::Builder::new().name("keyring".to_owned()).spawn(move || sender.send(attempt())).map_err(failed)?;
    outcome.recv_timeout(TIMEOUT).map_err(|_| failed("no answer within 30 s"))?
}

/// The keyring crate would prompt where this reports.
fn check_ready(account: &str, purpose: Purpose) -> Result<(), KeyringError> {
    // No secret crosses this session, so it is spared the key exchange.
    let service = SecretService::connect(EncryptionType::Plain)
        .or_else(|_| SecretService::connect(EncryptionType::Dh))
        .map_err(|_| KeyringError::Absent)?;
    if let Purpose::Existing = purpose {
        let found =
            service.search_items(HashMap::from([("service", SERVICE), ("username", account)])).map_err(failed)?;
        match (found.unlocked.is_empty(), found.locked.is_empty()) {
            (_, false) => return Err(KeyringError::Locked),
            (false, true) => return Ok(()),
            // Some keyrings show nothing at all while they are locked.
            (true, true) => {}
        }
    }
    let collection = service.get_default_collection().map_err(|_| KeyringError::Absent)?;
    if collection.collection_path.ends_with("/session") {
        return Err(KeyringError::Absent);
    }
    if collection.is_locked().map_err(failed)? { Err(KeyringError::Locked) } else { Ok(()) }
}
