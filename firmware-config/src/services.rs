//! Where each provider is, and the list of those that stand in for the first.

use serde::{Serialize, Serializer};
use url::Url;

use crate::fields::Rule;
use crate::load::is_loopback;
use crate::schema::{KEYS, Service, Settings};
use crate::text::normalise;
use crate::value::{Provider, Value};

const MAX_FALLBACKS: usize = 4;
/// These hold for the whole list.
const NOT_OF_A_FALLBACK: [&str; 3] = ["provider", "fallbacks", "daily_minutes"];

/// Each is a provider, perhaps an address, and any settings of `[service]` as `name=value`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Fallbacks(Vec<String>);

impl Serialize for Fallbacks {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0.join("\n"))
    }
}

impl Value for Fallbacks {
    fn rule() -> Rule {
        Rule::List
    }

    fn read(text: &str) -> Result<Self, String> {
        let lines: Vec<String> =
            text.split(['\n', ',']).map(str::trim).filter(|it| !it.is_empty()).map(Into::into).collect();
        lines.iter().try_for_each(|line| fallback(line).map(drop))?;
        (lines.len() <= MAX_FALLBACKS).then_some(Self(lines)).ok_or_else(|| format!("List at most {MAX_FALLBACKS}."))
    }
}

fn fallback(line: &str) -> Result<Service, String> {
    let (mut words, mut settings) = (line.split_whitespace(), Settings::default());
    settings.service.provider = Provider::read(words.next().unwrap_or_default())?;
    for word in words {
        let (name, value) = word.split_once('=').filter(|(name, _)| !name.contains(':')).unwrap_or(("url", word));
        let key = KEYS.iter().find(|key| (key.section, key.name) == ("service", &normalise(name)));
        let key = key.filter(|key| !NOT_OF_A_FALLBACK.contains(&key.name));
        (key.ok_or("Write each as a provider and any of its settings, such as \"openai voice=marin\".")?.set)(
            &mut settings,
            value,
        )?;
    }
    Ok(settings.service)
}

/// Stands for the address of the hub that is found on the network.
#[doc(hidden)]
pub const NEARBY_HUB: &str = "https://hearken-hub.invalid/";

impl Service {
    /// The configured address, or else the provider's own. A hub of the daemon's own gets its port when it starts.
    pub fn address(&self) -> Url {
        self.url
            .clone()
            .unwrap_or_else(|| self.own_address().unwrap_or("http://127.0.0.1").parse().expect("a constant URL"))
    }

    fn own_address(&self) -> Option<&'static str> {
        Some(match self.provider {
            Provider::Itannix => "https://api.itannix.com",
            Provider::Local => "http://127.0.0.1",
            Provider::Hub => NEARBY_HUB,
            Provider::OpenAi => "https://api.openai.com",
            Provider::Inworld => "https://api.inworld.ai",
            Provider::NextEvi => "https://api.nextevi.com",
            Provider::Unmute => "http://localhost:8000",
            Provider::Speko => "https://api.speko.dev",
            Provider::Azure | Provider::VoiceLive | Provider::Art => return None,
        })
    }

    /// Whether the daemon starts a hub of its own.
    pub fn is_own_hub(&self) -> bool {
        self.provider == Provider::Local && self.url.is_none()
    }

    /// This service, and then its fallbacks. A model, a voice or a token server means nothing to another service, so
    /// they take over only what is not about this one.
    pub fn chain(&self) -> Vec<Self> {
        let fallbacks = self.fallbacks.0.iter().filter_map(|line| fallback(line).ok()).map(|fallback| Self {
            allow_plain_http: self.allow_plain_http || fallback.allow_plain_http,
            app_source: self.app_source.clone(),
            ..fallback
        });
        [self.clone()].into_iter().chain(fallbacks).collect()
    }

    /// The setting at fault, the cause and the remedy.
    pub(crate) fn flaw(&self) -> Option<(&'static str, String, &'static str)> {
        if self.url.is_none() && self.own_address().is_none() {
            let cause = format!("\"{}\" has no address of its own", self.provider.word());
            return Some(("service.provider", cause, "Set `url` to that of your resource or server."));
        }
        let is_exposed = |url: &Url| url.scheme() == "http" && !is_loopback(url) && !self.allow_plain_http;
        let urls = [("service.url", &self.url), ("service.token_url", &self.token_url)];
        urls.into_iter().find(|(_, url)| url.as_ref().is_some_and(is_exposed)).map(|(path, _)| {
            let cause = "http:// would send the device's secret over the network unencrypted".to_owned();
            (path, cause, "Use https://, or set allow_plain_http = true under [service] if you trust the network.")
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chain(text: &str) -> Result<Vec<Service>, String> {
        let settings = crate::parse("a.toml".as_ref(), format!("[service]\n{text}").as_bytes(), []);
        settings.map(|settings| settings.service.chain()).map_err(|error| error.to_string())
    }

    #[test]
    fn a_fallback_has_its_own_settings_and_none_of_the_first_services() {
        let first = "provider = 'OpenAI'\nvoice = 'marin'\ntoken_url = 'https://tokens'\n";
        let chain = chain(&format!("{first}fallbacks = ['Voice_Live wss://a/b  Model=m', ' LOCAL']")).unwrap();
        assert_eq!((chain[1].address().as_str(), &*chain[1].model, &*chain[1].voice), ("https://a/b", "m", ""));
        assert!(chain[1].token_url.is_none() && chain[2].is_own_hub());
    }

    #[test]
    fn each_service_of_the_list_is_checked() {
        for (text, named) in [
            ("provider = 'azure'", "line 2: \"azure\" has no address"),
            ("\nfallbacks = ['art']", "line 3: \"art\" has no address"),
            ("fallbacks = ['unmute ws://far.example']", "unencrypted"),
            ("token_url = 'http://far.example'", "unencrypted"),
            ("fallbacks = ['opnai']", "Did you mean \"openai\""),
            ("fallbacks = ['openai key=sk-1']", "Write each as"),
        ] {
            assert!(chain(text).is_err_and(|error| error.contains(named) && !error.contains("sk-1")), "{text}");
        }
    }
}
