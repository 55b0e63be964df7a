use std::time::Duration;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum CallErrorKind {
    Settings,
    Unreachable,
    CertificateUntrusted,
    CertificateDates,
    Redirected,
    BadRequest,
    Unauthorized,
    PaymentRequired,
    Forbidden,
    NotActivated,
    RateLimited,
    ServiceDown,
    BadAnswer,
    NoMediaPath,
    LinkLost,
    HungUp,
}

impl CallErrorKind {
    /// A stable name for scripts.
    pub fn code(self) -> &'static str {
        self.describe().0
    }

    pub fn remedy(self) -> &'static str {
        self.describe().1
    }

    /// Whether a person has to act, so that quick retries are of no use.
    pub fn needs_a_person(self) -> bool {
        use CallErrorKind::*;
        matches!(
            self,
            Settings | CertificateUntrusted | Redirected | BadRequest | Unauthorized | PaymentRequired | Forbidden
        )
    }

    fn describe(self) -> (&'static str, &'static str) {
        match self {
            Self::Settings => ("settings", "Correct it under [service], or with `hearken secret set`."),
            Self::Unreachable => ("unreachable", "Check the network and `service.url`."),
            Self::CertificateUntrusted => (
                "certificate_untrusted",
                "Check `service.url`. For a private authority, set `service.ca_file` to its PEM file.",
            ),
            Self::CertificateDates => (
                "certificate_dates",
                "Check this device's clock and its time service. If the clock is right, the service needs a new certificate.",
            ),
            Self::Redirected => {
                ("redirected", "Credentials never follow a redirect: set `service.url` to the final address.")
            }
            Self::BadRequest => ("bad_request", "Check `service.provider` and `service.assistant_id`."),
            Self::Unauthorized => (
                "unauthorized",
                "Check the workspace key. If the service holds another secret for this client id, reset the device there.",
            ),
            Self::PaymentRequired => ("payment_required", "Check the account's plan and credit."),
            Self::Forbidden => {
                ("forbidden", "Check that this device is enabled, and that the workspace key covers it.")
            }
            Self::NotActivated => {
                ("not_activated", "Register this client id with the service. If it is registered, check `service.url`.")
            }
            Self::RateLimited => {
                ("rate_limited", "hearken waits as long as it is asked to. If this lasts, raise the account's limits.")
            }
            Self::ServiceDown => ("service_down", "hearken keeps trying. If this lasts, ask the service's operator."),
            Self::BadAnswer => {
                ("bad_answer", "Check that `service.url` is a voice service, and that no sign-in page is in the way.")
            }
            Self::NoMediaPath => {
                ("no_media_path", "Allow outgoing UDP, or have the service offer a TURN relay on UDP.")
            }
            Self::LinkLost => ("link_lost", "hearken calls again. If this repeats, check the network."),
            Self::HungUp => ("hung_up", "hearken calls again. If this repeats, see the service's log."),
        }
    }
}

/// Why a call could not be made, or ended.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
#[non_exhaustive]
pub struct CallError {
    pub kind: CallErrorKind,
    pub cause: String,
    /// The wait that the service asked for.
    pub retry_after: Option<Duration>,
}

impl CallError {
    pub fn new(kind: CallErrorKind, cause: impl Into<String>) -> Self {
        Self { kind, cause: cause.into(), retry_after: None }
    }
}

/// A service's words, made safe for a log line or a terminal.
pub(crate) fn excerpt(text: &str) -> String {
    text.trim().chars().take(300).map(|letter| if letter.is_control() { ' ' } else { letter }).collect()
}
