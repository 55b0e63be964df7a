//! The ways into a call that OpenAI and Azure share.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use url::Url;

use super::{RealtimeApi, beta_session, fatal, session};
use crate::call::{Call, Sound};
use crate::dialect::text;
use crate::error::{CallError, CallErrorKind as Kind, excerpt};
use crate::event::AudioSink;
use crate::exchange::WebRtc;
use crate::service::{Medium, Opening, Service};
use crate::transport::http::{Header, Http};
use crate::transport::peer::OPEN_TIMEOUT;
use crate::transport::socket::Socket;

/// The wait for a path for sound when WebSocket can stand in, and how long WebRTC is then not tried again.
const SHORT_OPEN_TIMEOUT: Duration = Duration::from_millis(2500);
const BLOCKED_FOR: Duration = Duration::from_secs(1800);
/// It is the network that blocks UDP, so this holds for every service.
static UDP_WAS_BLOCKED: Mutex<Option<Instant>> = Mutex::new(None);

/// Where a service keeps the API.
pub struct Home<'a> {
    /// Such as `/v1/realtime`.
    pub route: &'a str,
    pub model: &'a str,
    pub headers: Vec<Header<'a>>,
    /// The beta's address, if that is wanted. It is called only over WebSocket.
    pub beta: Option<Url>,
}

impl Home<'_> {
    fn socket_url(&self, service: &Service) -> Url {
        self.beta.clone().unwrap_or_else(|| service.endpoint(self.route, &[("model", self.model)]))
    }

    /// An ephemeral key, which is all that the media servers take.
    async fn client_secret(&self, service: &Service) -> Result<String, CallError> {
        if service.key.starts_with("ek_") {
            return Ok(service.key.clone());
        }
        let url = service.endpoint(&format!("{}/client_secrets", self.route), &[]);
        let request = json!({ "session": { "type": "realtime", "model": self.model } });
        let answer = service.http(&self.headers)?.post_json(url, &request).await?;
        answer["value"]
            .as_str()
            .map(Into::into)
            .ok_or_else(|| CallError::new(Kind::BadAnswer, "the service gave no client secret"))
    }
}

pub async fn dial(home: Home<'_>, service: &Service, opening: &Opening, audio: AudioSink) -> Result<Call, CallError> {
    let was_blocked = || UDP_WAS_BLOCKED.lock().unwrap_or_else(PoisonError::into_inner);
    let may_switch = service.medium == Medium::Any;
    let is_blocked = may_switch && was_blocked().is_some_and(|at| at.elapsed() < BLOCKED_FOR);
    if home.beta.is_none() && service.medium != Medium::WebSocket && !is_blocked {
        let over_webrtc = async {
            let http = service.http(&[Header::Bearer(&home.client_secret(service).await?)])?;
            let (mut peer, offer) = service.offer(&Value::Null, "oai-events", audio.clone()).await?;
            let answer =
                http.post(service.endpoint(&format!("{}/calls", home.route), &[]), "application/sdp", offer).await?;
            peer.accept(answer).await?;
            let patience = if may_switch { SHORT_OPEN_TIMEOUT } else { OPEN_TIMEOUT };
            over_webrtc(peer, patience, session(service, false), service, opening).await
        };
        match over_webrtc.await {
            Err(error) if may_switch && error.kind == Kind::NoMediaPath => {
                log::warn!("UDP does not get through, so calls go over WebSocket for half an hour");
                *was_blocked() = Some(Instant::now());
            }
            outcome => return outcome,
        }
    }
    let session = if home.beta.is_some() { beta_session(service) } else { session(service, true) };
    over_a_socket(&service.http(&home.headers)?, home.socket_url(service), session, service, opening, audio).await
}

pub async fn check(home: Home<'_>, service: &Service) -> Result<(), CallError> {
    match home.beta {
        Some(url) => greeted(&service.http(&home.headers)?, url, service).await?.leave().await,
        None => drop(home.client_secret(service).await?),
    }
    Ok(())
}

/// For a peer that has had its answer.
pub async fn over_webrtc(
    mut peer: Box<dyn WebRtc>,
    patience: Duration,
    session: Value,
    service: &Service,
    opening: &Opening,
) -> Result<Call, CallError> {
    let (microphone, dialect) = (peer.opened(patience).await?, RealtimeApi::new(false));
    let messages = dialect.opening([session], opening);
    Call::start(peer, dialect, Sound::OnTracks(microphone), messages, service.secrets()).await
}

pub async fn over_a_socket(
    http: &Http,
    url: Url,
    session: Value,
    service: &Service,
    opening: &Opening,
    audio: AudioSink,
) -> Result<Call, CallError> {
    let (socket, dialect) = (greeted(http, url, service).await?, RealtimeApi::new(session.get("type").is_none()));
    let messages = dialect.opening([session], opening);
    Call::start(socket, dialect, Sound::InMessages(audio), messages, service.secrets()).await
}

/// A wrong key may pass the handshake, and be refused in the first message.
async fn greeted(http: &Http, url: Url, service: &Service) -> Result<Socket, CallError> {
    let mut socket = Socket::open(http, url, service.patience(), |_| None).await?;
    let error = &socket.peek().await?.json()["error"];
    let other =
        || CallError::new(Kind::BadRequest, format!("the service reports: {}", excerpt(text(&error["message"]))));
    if error.is_null() { Ok(socket) } else { Err(fatal(error).unwrap_or_else(other)) }
}
