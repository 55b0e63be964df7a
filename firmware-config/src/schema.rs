//! Every setting, written once: its type, default and help.

use std::path::PathBuf;

use serde::Serialize;

use crate::value::{Backend, Echo, ListenMode, Provider, SecretStore, Value};

pub(crate) struct Key {
    pub section: &'static str,
    pub name: &'static str,
    pub help: &'static [&'static str],
    /// Stores the value, or says what was expected.
    pub set: fn(&mut Settings, &str) -> Result<(), String>,
}

impl Key {
    pub fn path(&self) -> String {
        format!("{}.{}", self.section, self.name)
    }

    pub fn variable(&self) -> String {
        format!("HEARKEN_{}_{}", self.section, self.name).to_uppercase()
    }
}

macro_rules! settings {
    ($($section:ident: $Section:ident {
        $($(#[doc = $help:literal])+ $name:ident: $type:ty = $default:expr,)+
    })+) => {
        #[derive(Debug, Clone, Default, PartialEq, Serialize)]
        #[non_exhaustive]
        pub struct Settings {
            $(pub $section: $Section,)+
        }

        $(
            #[derive(Debug, Clone, PartialEq, Serialize)]
            #[non_exhaustive]
            pub struct $Section {
                $($(#[doc = $help])+ pub $name: $type,)+
            }

            impl Default for $Section {
                fn default() -> Self {
                    Self { $($name: $default,)+ }
                }
            }
        )+

        pub(crate) const KEYS: &[Key] = &[$($(Key {
            section: stringify!($section),
            name: stringify!($name),
            help: &[$($help),+],
            set: |settings, text| Value::read(text).map(|value| settings.$section.$name = value),
        },)+)+];
    };
}

settings! {
    service: Service {
        /// The kind of voice service: "itannix" is any service that speaks the ItanniX protocol.
        provider: Provider = Provider::Itannix,
        /// The service's address. Empty means the provider's own.
        url: Option<url::Url> = None,
        /// A PEM file of certificate authorities to trust in place of the system's.
        ca_file: Option<PathBuf> = None,
        /// Allow http:// to other machines. Anyone on the path can then read the device's secret.
        allow_plain_http: bool = false,
        /// Send all sound through the service's TURN relay, for networks that allow nothing else.
        relay_only: bool = false,
        /// The assistant to talk to. Empty means the one that the service assigns to this device.
        assistant_id: String = String::new(),
        /// The name under which the service lists this device's calls.
        app_source: String = "hearken".to_owned(),
        /// Ask the service for its demo mode.
        demo_mode: bool = false,
        /// The model that transcribes the person. Empty asks for no transcript.
        transcription_model: String = "gpt-4o-mini-transcribe".to_owned(),
    }
    listen: Listen {
        /// When the microphone is sent: "always" keeps a call open.
        mode: ListenMode = ListenMode::Always,
    }
    audio: Audio {
        /// "pulse" (PulseAudio or PipeWire), "alsa", or "auto" for the sound server if there is one.
        backend: Backend = Backend::Auto,
        /// A name from `hearken devices`, or a part of one. "default" follows the system.
        microphone: String = "default".to_owned(),
        /// The one channel of the microphone to use, from 1. 0 mixes them all.
        microphone_channel: u8 = 0,
        /// A name from `hearken devices`, or a part of one. "default" follows the system.
        loudspeaker: String = "default".to_owned(),
        /// A WAV or FLAC recording that stands in for the microphone. It plays once, in the first call.
        microphone_file: Option<PathBuf> = None,
        /// A WAV file that stands in for the loudspeaker. It is replaced at each start.
        loudspeaker_file: Option<PathBuf> = None,
        /// "cancel" removes the loudspeaker's sound from the microphone, so people can talk over it.
        /// "half-duplex" closes the microphone while it plays. "off" suits hardware that cancels echo.
        echo: Echo = Echo::Cancel,
        /// Remove background noise.
        noise_suppression: bool = true,
        /// Bring quiet and loud talkers to one level.
        gain_control: bool = true,
        /// Lower the reply as soon as a person talks over it. Needs echo = "cancel".
        duck: bool = true,
    }
    secrets: Secrets {
        /// Where new secrets go: "keyring", "file", or "auto" for the keyring if a lasting one exists.
        store: SecretStore = SecretStore::Auto,
    }
}

impl Service {
    /// The configured address, or else the provider's own.
    pub fn address(&self) -> url::Url {
        self.url.clone().unwrap_or_else(|| match self.provider {
            Provider::Itannix => "https://api.itannix.com".parse().expect("a constant URL"),
        })
    }
}
