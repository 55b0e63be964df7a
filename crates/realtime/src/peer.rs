//! The WebRTC transport: one Opus track each way, and one ordered data channel.

use std::sync::Arc;
use std::time::Duration;

use rtc::ice::mdns::MulticastDnsMode;
use rtc::peer_connection::configuration::setting_engine::SctpMaxMessageSize;
use rtc::rtp_transceiver::rtp_sender::{RTCRtpCodec, RTCRtpCodecParameters, RtpCodecKind};
use tokio::sync::watch;
use tokio::time::timeout;
use webrtc::data_channel::{DataChannel, DataChannelEvent};
use webrtc::media_stream::track_remote::{TrackRemote, TrackRemoteEvent};
use webrtc::peer_connection::{
    MediaEngine, PeerConnection, PeerConnectionBuilder, PeerConnectionEventHandler, RTCConfigurationBuilder,
    RTCIceCandidateType, RTCIceGatheringState, RTCIceServer, RTCIceTransportPolicy, RTCPeerConnectionIceEvent,
    RTCPeerConnectionState, RTCSessionDescription, Registry, SettingEngineBuilder, configure_rtcp_reports,
};

use crate::error::{CallError, CallErrorKind as Kind, excerpt};
use crate::event::{AudioPacket, AudioSink};
use crate::ice;
use crate::uplink::Uplink;

/// A public service is reached without a STUN answer, so one is not worth a long wait.
const STUN_WAIT: Duration = Duration::from_millis(400);
const TURN_WAIT: Duration = Duration::from_secs(2);
const OPEN_TIMEOUT: Duration = Duration::from_secs(10);
const NUDGE_INTERVAL: Duration = Duration::from_millis(5);
/// A path is chosen only at a check, so this adds to every call's start. Each path gets 5 s of checks.
const PATH_CHECKS: (Duration, u16) = (Duration::from_millis(25), 200);
const KEEP_ALIVE: Duration = Duration::from_secs(2);
const DEAD_AFTER: Duration = Duration::from_secs(8);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);
const MAX_MESSAGE_BYTES: u32 = 256 * 1024;
const MAX_UNSENT_BYTES: usize = 256 * 1024;
/// In packets. The stack's default would drop some that are only reordered.
const REPLAY_WINDOW: usize = 256;
const OPUS_PAYLOAD_TYPE: u8 = 111;

pub(crate) struct Route {
    pub servers: Vec<RTCIceServer>,
    pub relay_only: bool,
    pub service_is_local: bool,
}

#[derive(Default)]
struct Progress {
    candidates: Vec<RTCIceCandidateType>,
    gathered: bool,
    ended: Option<Kind>,
}

struct Handler {
    progress: watch::Sender<Progress>,
    audio: AudioSink,
}

#[async_trait::async_trait]
impl PeerConnectionEventHandler for Handler {
    async fn on_ice_candidate(&self, event: RTCPeerConnectionIceEvent) {
        self.progress.send_modify(|progress| progress.candidates.push(event.candidate.typ));
    }

    async fn on_ice_gathering_state_change(&self, state: RTCIceGatheringState) {
        self.progress.send_modify(|progress| progress.gathered = state == RTCIceGatheringState::Complete);
    }

    async fn on_connection_state_change(&self, state: RTCPeerConnectionState) {
        let ended = match state {
            RTCPeerConnectionState::Disconnected | RTCPeerConnectionState::Failed => Kind::LinkLost,
            RTCPeerConnectionState::Closed => Kind::HungUp,
            _ => return,
        };
        self.progress.send_modify(|progress| _ = progress.ended.get_or_insert(ended));
    }

    async fn on_track(&self, track: Arc<dyn TrackRemote>) {
        let (audio, progress) = (self.audio.clone(), self.progress.clone());
        let forward = async move {
            while let Some(event) = track.poll().await {
                if let TrackRemoteEvent::OnRtpPacket(packet) = event {
                    audio(AudioPacket { timestamp: packet.header.timestamp, payload: packet.payload.into() });
                }
            }
        };
        tokio::spawn(async move {
            tokio::select! {
                () = forward => {}
                () = progress.closed() => {}
            }
        });
    }
}

/// Closes the connection however its owner goes away, since the stack does not.
struct Connection(Arc<dyn PeerConnection>);

impl Drop for Connection {
    fn drop(&mut self) {
        let connection = self.0.clone();
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(async move { timeout(CLOSE_TIMEOUT, connection.close()).await });
        }
    }
}

pub(crate) struct Peer {
    connection: Connection,
    channel: Arc<dyn DataChannel>,
    uplink: Uplink,
    progress: watch::Receiver<Progress>,
}

impl Peer {
    /// Prepares a connection, and returns it with an offer that holds its candidates.
    pub async fn offer(route: Route, channel_label: &str, audio: AudioSink) -> Result<(Self, String), CallError> {
        let has_turn = route.servers.iter().flat_map(|server| &server.urls).any(|url| url.starts_with("turn:"));
        let (wanted, wait) =
            if has_turn { (RTCIceCandidateType::Relay, TURN_WAIT) } else { (RTCIceCandidateType::Srflx, STUN_WAIT) };
        let relay_only = route.relay_only;
        let unprepared = |error| CallError::new(Kind::NoMediaPath, format!("cannot prepare a call: {error}"));
        let mut peer = Self::build(route, channel_label, audio).await.map_err(unprepared)?;

        let enough = peer.progress.wait_for(|progress| progress.gathered || progress.candidates.contains(&wanted));
        if timeout(wait, enough).await.is_err() {
            log::info!("calling without the STUN or TURN servers that have not answered");
        }
        if relay_only && !peer.progress.borrow().candidates.contains(&RTCIceCandidateType::Relay) {
            return Err(CallError::new(
                Kind::NoMediaPath,
                "`service.relay_only` is set, but no TURN server gave us a relay",
            ));
        }
        let offer = peer.connection.0.local_description().await.map(|offer| offer.sdp).unwrap_or_default();
        Ok((peer, offer))
    }

    async fn build(route: Route, channel_label: &str, audio: AudioSink) -> webrtc::error::Result<Self> {
        let opus = RTCRtpCodec {
            mime_type: "audio/opus".to_owned(),
            clock_rate: 48_000,
            channels: 2,
            sdp_fmtp_line: "minptime=10;useinbandfec=1".to_owned(),
            rtcp_feedback: Vec::new(),
        };
        let mut media = MediaEngine::default();
        let parameters = RTCRtpCodecParameters { rtp_codec: opus.clone(), payload_type: OPUS_PAYLOAD_TYPE };
        media.register_codec(parameters, RtpCodecKind::Audio)?;
        let policy = if route.relay_only { RTCIceTransportPolicy::Relay } else { RTCIceTransportPolicy::All };
        let configuration =
            RTCConfigurationBuilder::new().with_ice_servers(route.servers).with_ice_transport_policy(policy);
        let settings = SettingEngineBuilder::new()
            .with_multicast_dns_mode(MulticastDnsMode::Disabled)
            .with_include_loopback_candidate(true)
            .with_ice_timeouts(Some(DEAD_AFTER), Some(KEEP_ALIVE), Some(KEEP_ALIVE))
            .with_ice_connection_attempts(Some(PATH_CHECKS.0), Some(PATH_CHECKS.1))
            .with_srflx_acceptance_min_wait(Some(Duration::ZERO))
            .with_prflx_acceptance_min_wait(Some(Duration::ZERO))
            .with_relay_acceptance_min_wait(Some(Duration::from_millis(if route.relay_only { 0 } else { 500 })))
            .with_sctp_max_message_size(SctpMaxMessageSize::Bounded(MAX_MESSAGE_BYTES))
            .with_srtp_replay_protection_window(REPLAY_WINDOW);
        let (reporter, progress) = watch::channel(Progress::default());
        let connection = PeerConnectionBuilder::new()
            .with_configuration(configuration.build())
            .with_media_engine(media)
            .with_setting_engine(settings.build())
            .with_interceptor_registry(configure_rtcp_reports(Registry::new()))
            .with_handler(Arc::new(Handler { progress: reporter, audio }))
            .with_udp_addrs(ice::local_addresses(route.service_is_local))
            .with_data_channel_send_buffer_limit(MAX_UNSENT_BYTES)
            .build()
            .await?;
        let connection = Connection(Arc::new(connection));

        let uplink = Uplink::new(opus);
        connection.0.add_track(uplink.track.clone()).await?;
        let channel = connection.0.create_data_channel(channel_label, None).await?;
        connection.0.set_local_description(connection.0.create_offer(None).await?).await?;
        Ok(Self { connection, channel, uplink, progress })
    }

    /// Takes the service's answer and waits for the data channel to open. Returns the way for our sound.
    pub async fn accept(&mut self, answer: String) -> Result<AudioSink, CallError> {
        let unusable = |why: String| {
            CallError::new(Kind::BadAnswer, format!("the service's SDP answer is unusable: {}", excerpt(&why)))
        };
        let payload_type = opus_payload_type(&answer).ok_or_else(|| unusable("it has no Opus track".to_owned()))?;
        let answer = RTCSessionDescription::answer(answer).map_err(|error| unusable(error.to_string()))?;
        self.connection.0.set_remote_description(answer).await.map_err(|error| unusable(error.to_string()))?;
        let opened = async {
            loop {
                match timeout(NUDGE_INTERVAL, self.channel_event()).await {
                    Ok(Ok(DataChannelEvent::OnOpen)) => return Ok(()),
                    Ok(other) => drop(other?),
                    // The stack leaves the channel's opening message unsent until its next timer. This call wakes it.
                    Err(_) => drop(self.channel.set_buffered_amount_low_threshold(0).await),
                }
            }
        };
        match timeout(OPEN_TIMEOUT, opened).await {
            Ok(Err(CallError { kind: Kind::LinkLost, .. })) | Err(_) => Err(CallError::new(
                Kind::NoMediaPath,
                "the service took the call, but no connection for sound came about",
            )),
            Ok(outcome) => outcome.map(|()| self.uplink.start(payload_type)),
        }
    }

    pub async fn receive(&mut self) -> Result<bytes::BytesMut, CallError> {
        loop {
            if let DataChannelEvent::OnMessage(message) = self.channel_event().await? {
                return Ok(message.data);
            }
        }
    }

    async fn channel_event(&mut self) -> Result<DataChannelEvent, CallError> {
        let ended = tokio::select! {
            biased;
            event = self.channel.poll() => match event {
                None | Some(DataChannelEvent::OnClose) => None,
                Some(event) => return Ok(event),
            },
            () = self.uplink.failed() => Some(Kind::LinkLost),
            progress = self.progress.wait_for(|progress| progress.ended.is_some()) => progress.ok().and_then(|progress| progress.ended),
        };
        Err(match ended {
            Some(Kind::LinkLost) => CallError::new(Kind::LinkLost, "the service stopped answering during the call"),
            _ => CallError::new(Kind::HungUp, "the service ended the call"),
        })
    }

    pub async fn send(&self, text: &str) -> Result<(), CallError> {
        let sent = self.channel.try_send_text(text).await;
        sent.map_err(|error| CallError::new(Kind::LinkLost, format!("the service takes no more messages: {error}")))
    }

    pub async fn close(self) {
        let farewell = async {
            let _ = self.channel.close().await;
            // The stack drops what it has not written yet when it closes.
            tokio::time::sleep(Duration::from_millis(20)).await;
            self.connection.0.close().await
        };
        let _ = timeout(CLOSE_TIMEOUT, farewell).await;
    }
}

fn opus_payload_type(sdp: &str) -> Option<u8> {
    sdp.lines().find_map(|line| {
        let (number, codec) = line.strip_prefix("a=rtpmap:")?.split_once(' ')?;
        codec.to_lowercase().starts_with("opus/").then(|| number.parse().ok())?
    })
}
