//! Gets the keys for sound out of the DTLS handshake, which the stack keeps to itself.

use std::cell::Cell;
use std::sync::{Arc, LazyLock, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use str0m::crypto::dtls::{
    DtlsCert, DtlsImplError, DtlsInstance, DtlsOutput, DtlsProvider, DtlsVersion, ProtocolVersion, SrtpProfile,
};
use str0m::crypto::{CryptoError, CryptoProvider, from_feature_flags};
use str0m::{Rtc, RtcConfig};

const CERTIFICATE_SERVES: Duration = Duration::from_hours(24);

pub struct Keys {
    /// The client's key, the server's, and then their salts.
    pub material: Vec<u8>,
    pub profile: SrtpProfile,
    pub we_are_the_client: bool,
}

/// Filled during the handshake, so the other side is known to be the right one only once the stack is connected.
pub type Slot = Arc<OnceLock<Keys>>;

static USUAL: LazyLock<CryptoProvider> = LazyLock::new(from_feature_flags);

thread_local! {
    /// A provider is static, so this is the only way from it to the caller of [`build`].
    static NEWEST: Cell<Option<Slot>> = const { Cell::new(None) };
}

/// With a certificate that all connections share.
pub fn build(config: RtcConfig) -> (Rtc, Slot) {
    let config = config.set_crypto_provider(Arc::new(CryptoProvider { dtls_provider: &Provider, ..USUAL.clone() }));
    (config.build(Instant::now()), NEWEST.take().unwrap_or_default())
}

#[derive(Debug)]
struct Provider;

impl DtlsProvider for Provider {
    fn generate_certificate(&self) -> Option<DtlsCert> {
        static SHARED: Mutex<Option<(Instant, DtlsCert)>> = Mutex::new(None);
        let mut shared = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
        if shared.as_ref().is_none_or(|(made, _)| made.elapsed() > CERTIFICATE_SERVES) {
            *shared = Some((Instant::now(), USUAL.dtls_provider.generate_certificate()?));
        }
        shared.as_ref().map(|(_, certificate)| certificate.clone())
    }

    fn new_dtls(
        &self,
        certificate: &DtlsCert,
        now: Instant,
        version: DtlsVersion,
        mtu: Option<usize>,
    ) -> Result<Box<dyn DtlsInstance>, CryptoError> {
        let (dtls, slot) = (USUAL.dtls_provider.new_dtls(certificate, now, version, mtu)?, Slot::default());
        NEWEST.set(Some(slot.clone()));
        Ok(Box::new(Tapped { dtls, slot }))
    }
}

struct Tapped {
    dtls: Box<dyn DtlsInstance>,
    slot: Slot,
}

impl std::fmt::Debug for Tapped {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.dtls.fmt(formatter)
    }
}

impl DtlsInstance for Tapped {
    fn poll_output<'a>(&mut self, buffer: &'a mut [u8]) -> DtlsOutput<'a> {
        let output = self.dtls.poll_output(buffer);
        if let DtlsOutput::KeyingMaterial(material, profile) = &output {
            let keys = Keys { material: material.to_vec(), profile: *profile, we_are_the_client: self.is_active() };
            let _ = self.slot.set(keys);
        }
        output
    }

    fn set_active(&mut self, active: bool) {
        self.dtls.set_active(active);
    }

    fn handle_packet(&mut self, packet: &[u8]) -> Result<(), DtlsImplError> {
        self.dtls.handle_packet(packet)
    }

    fn handle_timeout(&mut self, now: Instant) -> Result<(), DtlsImplError> {
        self.dtls.handle_timeout(now)
    }

    fn send_application_data(&mut self, data: &[u8]) -> Result<usize, DtlsImplError> {
        self.dtls.send_application_data(data)
    }

    fn is_active(&self) -> bool {
        self.dtls.is_active()
    }

    fn protocol_version(&self) -> Option<ProtocolVersion> {
        self.dtls.protocol_version()
    }

    fn is_closing(&self) -> bool {
        self.dtls.is_closing()
    }

    fn is_closed(&self) -> bool {
        self.dtls.is_closed()
    }

    fn close(&mut self) -> Result<(), DtlsImplError> {
        self.dtls.close()
    }
}
