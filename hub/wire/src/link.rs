//! What both ends of a WebRTC connection do alike: one Opus track each way, and one data channel.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use str0m::channel::ChannelId;
use str0m::config::DtlsCert;
use str0m::crypto::{CryptoProvider, from_feature_flags};
use str0m::media::{Frequency, MediaTime, Mid};
use str0m::rtp::{Extension, RtpWrite, Ssrc};
use str0m::{Event, Input, Output, Rtc, RtcConfig, RtcError};
use tokio::time::{Sleep, sleep_until};

/// How long later packets wait for a missing one.
const REORDERING: Duration = Duration::from_millis(60);
const MAX_UNSENT_BYTES: usize = 256 * 1024;
const CERTIFICATE_SERVES: Duration = Duration::from_hours(24);
const MID_EXTENSION_ID: u8 = 4;

/// In which order packets of sound are handed on.
#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    /// For a decoder: those after a missing one wait a little for it.
    Restored,
    /// For passing them through: none waits. Those that are sent may have any timestamps, which wrap as `u32`.
    AsTheyCome,
}

pub enum Arrival {
    ChannelOpened,
    Message(Vec<u8>),
    Packet { timestamp: u64, payload: Arc<[u8]> },
}

/// Why a link is of no more use.
#[derive(Clone)]
pub enum Break {
    HungUp,
    Silent,
    Clogged,
    Fault(String),
}

impl From<RtcError> for Break {
    fn from(error: RtcError) -> Self {
        Self::Fault(error.to_string())
    }
}

pub trait Outlet {
    fn send(&self, from: SocketAddr, to: SocketAddr, datagram: &[u8]);
}

pub fn config(order: Order) -> RtcConfig {
    static CRYPTO: LazyLock<Arc<CryptoProvider>> = LazyLock::new(|| Arc::new(from_feature_flags()));
    static CERTIFICATE: Mutex<Option<(Instant, DtlsCert)>> = Mutex::new(None);
    let config = Rtc::builder()
        .set_crypto_provider(CRYPTO.clone())
        .clear_codecs()
        .enable_opus(true, false)
        // The others serve to estimate bandwidth, and cost a stream of reports.
        .clear_extension_map()
        .set_extension(MID_EXTENSION_ID, Extension::RtpMid)
        .set_rtp_mode(order == Order::AsTheyCome)
        .set_reordering_timeout_audio(Some(REORDERING))
        .set_sctp_max_buffered_amount(MAX_UNSENT_BYTES);
    let mut shared = CERTIFICATE.lock().unwrap_or_else(PoisonError::into_inner);
    if shared.as_ref().is_none_or(|(made, _)| made.elapsed() > CERTIFICATE_SERVES) {
        *shared = CRYPTO.dtls_provider.generate_certificate().map(|certificate| (Instant::now(), certificate));
    }
    match &*shared {
        Some((_, certificate)) => config.set_dtls_cert(certificate.clone()),
        None => config,
    }
}

/// The lines of a description that name candidates, and the rest as the stack's strict parser wants it.
pub fn split_candidates(sdp: &str) -> (Vec<&str>, String) {
    let lines = sdp.trim_start_matches('\u{feff}').lines().map(str::trim_end).filter(|line| !line.is_empty());
    let (candidates, rest): (Vec<_>, Vec<_>) = lines.partition(|line| line.starts_with("a=candidate:"));
    (candidates, rest.into_iter().flat_map(|line| [line, "\r\n"]).collect())
}

pub struct Link<O> {
    pub rtc: Rtc,
    pub outlet: O,
    pub track: Option<Mid>,
    pub arrivals: VecDeque<Arrival>,
    order: Order,
    channel: Option<ChannelId>,
    /// The source that is known to be on our track.
    source: Option<Ssrc>,
    sequence: u64,
    wake_at: Instant,
    last_heard: Instant,
    dead_after: Duration,
    alarm: Pin<Box<Sleep>>,
}

impl<O: Outlet> Link<O> {
    pub fn new(rtc: Rtc, order: Order, outlet: O, dead_after: Duration) -> Self {
        let now = Instant::now();
        Self {
            rtc,
            outlet,
            track: None,
            arrivals: VecDeque::new(),
            order,
            channel: None,
            source: None,
            sequence: fastrand::u64(1..1 << 15),
            wake_at: now,
            last_heard: now,
            dead_after,
            alarm: Box::pin(sleep_until(now.into())),
        }
    }

    /// Counts the silence from now.
    pub fn expect_a_sign_within(&mut self, time: Duration) {
        (self.last_heard, self.dead_after) = (Instant::now(), time);
    }

    /// For a datagram that the stack accepts.
    pub fn hear(&mut self, now: Instant, input: Input) -> Result<(), Break> {
        self.last_heard = now;
        self.rtc.handle_input(input)?;
        self.flush()
    }

    /// Ready when time has been let pass.
    pub fn poll_time(&mut self, context: &mut Context) -> Poll<Result<(), Break>> {
        let dead_at = self.last_heard + self.dead_after;
        let due = self.wake_at.min(dead_at).into();
        // Nearly every packet puts the deadline off, so the alarm is left to ring too early now and then.
        if due < self.alarm.deadline() || self.alarm.is_elapsed() && due > self.alarm.deadline() {
            self.alarm.as_mut().reset(due);
        }
        ready!(self.alarm.as_mut().poll(context));
        let now = Instant::now();
        Poll::Ready(if now >= dead_at { Err(Break::Silent) } else { self.pass_time(now) })
    }

    /// With no channel, the message is lost.
    pub fn send_message(&mut self, text: &str) -> Result<(), Break> {
        let Some(mut channel) = self.channel.and_then(|id| self.rtc.channel(id)) else { return Ok(()) };
        if !channel.write(false, text.as_bytes())? {
            return Err(Break::Clogged);
        }
        self.flush()
    }

    pub fn send_packet(&mut self, timestamp: u64, payload: Vec<u8>) -> Result<(), Break> {
        let media = self.track.and_then(|mid| self.rtc.media(mid));
        let media = media.filter(|media| self.rtc.is_connected() && media.direction().is_sending());
        // Opus is all that we agree to.
        let Some((mid, &opus)) = media.and_then(|media| Some((media.mid(), media.remote_pts().first()?))) else {
            return Ok(());
        };
        let now = Instant::now();
        if self.order == Order::AsTheyCome {
            if let Some(stream) = self.rtc.direct_api().stream_tx_by_mid(mid, None) {
                self.sequence += 1;
                stream.write_rtp(RtpWrite::new(opus, self.sequence.into(), timestamp as u32, now, payload));
            }
        } else if let Some(writer) = self.rtc.writer(mid) {
            writer.write(opus, now, MediaTime::new(timestamp, Frequency::FORTY_EIGHT_KHZ), payload)?;
        }
        // A packet leaves the stack's queue only as time passes.
        self.pass_time(now)
    }

    /// Tells the other side, so that it need not wait for a time-out.
    pub fn hang_up(&mut self) {
        if let Some(channel) = self.channel.take() {
            self.rtc.direct_api().close_data_channel(channel);
            let _ = self.pass_time(Instant::now());
        }
        let _ = self.rtc.close();
        let _ = self.flush();
    }

    fn pass_time(&mut self, now: Instant) -> Result<(), Break> {
        self.rtc.handle_input(Input::Timeout(now))?;
        self.flush()
    }

    fn flush(&mut self) -> Result<(), Break> {
        while self.rtc.is_alive() {
            match self.rtc.poll_output()? {
                Output::Timeout(at) => {
                    self.wake_at = at;
                    return Ok(());
                }
                Output::Transmit(it) => self.outlet.send(it.source, it.destination, &it.contents),
                Output::Event(event) => self.note(event)?,
            }
        }
        Err(Break::HungUp)
    }

    fn note(&mut self, event: Event) -> Result<(), Break> {
        match event {
            Event::MediaAdded(media) if media.kind.is_audio() => _ = self.track.get_or_insert(media.mid),
            Event::MediaData(data) if Some(data.mid) == self.track => {
                self.arrivals.push_back(Arrival::Packet { timestamp: data.time.numer(), payload: data.data });
            }
            Event::RtpPacket(packet) if !packet.payload.is_empty() && self.is_on_our_track(packet.header.ssrc) => {
                self.arrivals.push_back(Arrival::Packet { timestamp: packet.time.numer(), payload: packet.payload });
            }
            Event::ChannelOpen(id, _) if self.channel.is_none() => {
                self.channel = Some(id);
                self.arrivals.push_back(Arrival::ChannelOpened);
            }
            Event::ChannelData(message) => self.arrivals.push_back(Arrival::Message(message.data)),
            Event::ChannelClose(id) if self.channel == Some(id) => return Err(Break::HungUp),
            Event::Closed => return Err(Break::HungUp),
            _ => {}
        }
        Ok(())
    }

    fn is_on_our_track(&mut self, source: Ssrc) -> bool {
        if self.source != Some(source) && self.rtc.direct_api().stream_rx(&source).map(|it| it.mid()) == self.track {
            self.source = Some(source);
        }
        self.source == Some(source)
    }
}
