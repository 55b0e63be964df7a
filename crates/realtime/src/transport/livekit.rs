//! A LiveKit room: signalling on a WebSocket, one WebRTC connection that publishes and one that subscribes.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use livekit_protocol::signal_request::Message as Ask;
use livekit_protocol::signal_response::Message as Told;
use livekit_protocol::{
    AddTrackRequest, DataPacket, LeaveRequest, SessionDescription, SignalRequest, SignalResponse, SignalTarget,
    TrackSource, TrickleRequest, UserPacket, data_packet,
};
use prost::Message as _;
use serde_json::json;
use tokio::sync::mpsc::{Receiver, Sender, channel};
use tokio::task::{JoinHandle, JoinSet};
use url::Url;
use webrtc::data_channel::{DataChannel, DataChannelEvent};
use webrtc::peer_connection::{PeerConnection, RTCSessionDescription};

use super::connection::{Connection, ending, unprepared, unusable};
use super::http::{Header, Http};
use super::peer::{OPEN_TIMEOUT, Peer};
use super::socket::Socket;
use super::uplink::TRACK_NAME;
use super::{Message, Transport};
use crate::error::{CallError, CallErrorKind as Kind};
use crate::event::AudioSink;
use crate::service::Service;

/// The last with no features that we lack.
const PROTOCOL: &str = "9";
const MAX_WAITING: usize = 64;
const MAX_EARLY_CANDIDATES: usize = 64;
const MAX_CHANNELS: usize = 4;

pub(crate) struct Room {
    publisher: Peer,
    packets: Receiver<Vec<u8>>,
    /// Signalling leaves the room when the packets are no longer wanted.
    signalling: JoinHandle<CallError>,
}

struct Signalling {
    socket: Socket,
    publisher: Arc<dyn PeerConnection>,
    subscriber: Connection,
    /// They came before the description that they belong to.
    early_candidates: Vec<TrickleRequest>,
    readers: JoinSet<()>,
    packets: Sender<Vec<u8>>,
}

fn told(message: &Message) -> Option<Told> {
    SignalResponse::decode(message.bytes()).ok()?.message
}

fn description(kind: &str, sdp: String) -> SessionDescription {
    SessionDescription { r#type: kind.to_owned(), sdp, ..Default::default() }
}

impl Room {
    /// Returns it with the way for our sound.
    pub async fn join(
        mut url: Url,
        token: &str,
        service: &Service,
        audio: AudioSink,
    ) -> Result<(Self, AudioSink), CallError> {
        url.set_path(&format!("{}/rtc", url.path().trim_end_matches('/')));
        url.query_pairs_mut().extend_pairs([("protocol", PROTOCOL), ("auto_subscribe", "1"), ("sdk", "rust")]);
        let http = Http::new(&url, service, &[Header::Bearer(token)])?;
        let mut socket = Socket::open(&http, url, service.patience(), |_| None).await?;
        let Some(Told::Join(join)) = told(socket.peek().await?) else {
            return Err(CallError::new(Kind::BadAnswer, "the room did not let us join"));
        };
        let servers = join
            .ice_servers
            .iter()
            .map(|it| json!({ "urls": it.urls, "username": it.username, "credential": it.credential }));
        let route = service.route(&servers.collect());
        let (offered, subscriber) =
            tokio::join!(Peer::offer(route.clone(), "_reliable", Arc::new(drop)), Connection::new(&route, audio));
        let ((mut publisher, offer), subscriber, (sender, packets)) =
            (offered?, subscriber.map_err(unprepared)?, channel(MAX_WAITING));
        let mut signalling = Signalling {
            socket,
            publisher: publisher.stack(),
            subscriber,
            early_candidates: Vec::new(),
            readers: JoinSet::new(),
            packets: sender,
        };
        let unanswered = |_| CallError::new(Kind::BadAnswer, "the room did not answer our offer");
        publisher
            .accept(tokio::time::timeout(OPEN_TIMEOUT, signalling.publish(offer)).await.map_err(unanswered)??)
            .await?;
        let signalling = tokio::spawn(signalling.run(Duration::from_secs(join.ping_interval.clamp(1, 30) as u64)));
        let microphone = publisher.opened(OPEN_TIMEOUT).await?;
        Ok((Self { publisher, packets, signalling }, microphone))
    }
}

impl Signalling {
    /// Gives the room's answer.
    async fn publish(&mut self, offer: String) -> Result<String, CallError> {
        let (cid, name, source) = (TRACK_NAME.to_owned(), TRACK_NAME.to_owned(), TrackSource::Microphone.into());
        self.ask(Ask::AddTrack(AddTrackRequest { cid, name, source, ..Default::default() })).await?;
        loop {
            match told(&self.socket.receive().await?) {
                Some(Told::TrackPublished(_)) => self.ask(Ask::Offer(description("offer", offer.clone()))).await?,
                Some(Told::Answer(answer)) => return Ok(answer.sdp),
                other => self.obey(other).await?,
            }
        }
    }

    async fn run(mut self, ping_interval: Duration) -> CallError {
        let mut pings = tokio::time::interval(ping_interval);
        let mut outcome = self.obey(None).await;
        while outcome.is_ok() {
            while self.readers.try_join_next().is_some() {}
            outcome = tokio::select! {
                message = self.socket.receive() => async { self.obey(told(&message?)).await }.await,
                Some(channel) = self.subscriber.channels.recv(), if self.readers.len() < MAX_CHANNELS => {
                    self.readers.spawn(read(channel, self.packets.clone()));
                    Ok(())
                }
                _ = pings.tick() => {
                    self.ask(Ask::Ping(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as i64)).await
                }
                () = self.packets.closed() => self.ask(Ask::Leave(LeaveRequest::default())).await.and(Err(ending(None))),
            };
        }
        self.socket.close().await;
        outcome.err().unwrap_or_else(|| ending(None))
    }

    async fn obey(&mut self, told: Option<Told>) -> Result<(), CallError> {
        match told {
            Some(Told::Offer(offer)) => {
                let stack = self.subscriber.stack.clone();
                stack
                    .set_remote_description(RTCSessionDescription::offer(offer.sdp).map_err(unusable)?)
                    .await
                    .map_err(unusable)?;
                let answer = self.subscriber.describe(stack.create_answer(None).await.map_err(unusable)?).await?;
                self.ask(Ask::Answer(SessionDescription { id: offer.id, ..description("answer", answer) })).await?;
            }
            Some(Told::Trickle(candidate)) if self.early_candidates.len() < MAX_EARLY_CANDIDATES => {
                self.early_candidates.push(candidate);
            }
            Some(Told::Leave(_)) => return Err(ending(None)),
            _ => {}
        }
        for candidate in std::mem::take(&mut self.early_candidates) {
            let is_ours = candidate.target == SignalTarget::Publisher as i32;
            let stack = if is_ours { &self.publisher } else { &self.subscriber.stack };
            if stack.remote_description().await.is_none() {
                self.early_candidates.push(candidate);
            } else if let Ok(candidate) = serde_json::from_str(&candidate.candidate_init) {
                let _ = stack.add_ice_candidate(candidate).await;
            }
        }
        Ok(())
    }

    async fn ask(&mut self, ask: Ask) -> Result<(), CallError> {
        self.socket.send(Message::Binary(SignalRequest { message: Some(ask) }.encode_to_vec())).await
    }
}

async fn read(channel: Arc<dyn DataChannel>, packets: Sender<Vec<u8>>) {
    while let Some(event) = channel.poll().await {
        if let DataChannelEvent::OnMessage(message) = event {
            let _ = packets.send(message.data.into()).await;
        }
    }
}

#[async_trait::async_trait]
impl Transport for Room {
    async fn receive(&mut self) -> Result<Message, CallError> {
        loop {
            let packet = tokio::select! {
                packet = self.packets.recv() => match packet {
                    Some(packet) => packet,
                    None => return Err((&mut self.signalling).await.unwrap_or_else(|_| ending(None))),
                },
                message = self.publisher.receive() => message?.bytes().to_vec(),
            };
            if let Ok(DataPacket { value: Some(data_packet::Value::User(user)), .. }) = DataPacket::decode(&*packet) {
                return Ok(Message::Binary(user.payload));
            }
        }
    }

    async fn send(&mut self, message: Message) -> Result<(), CallError> {
        let user = UserPacket { payload: message.bytes().to_vec(), ..Default::default() };
        let packet = DataPacket { value: Some(data_packet::Value::User(user)), ..Default::default() };
        self.publisher.send(Message::Binary(packet.encode_to_vec())).await
    }

    async fn close(&mut self) {
        self.packets.close();
        self.publisher.close().await;
    }
}
