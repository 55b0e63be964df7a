//! What both ends of a WebRTC connection do alike: one Opus track each way, and one data channel.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use str0m::channel::ChannelId;
use str0m::media::{Frequency, MediaTime, Mid, Pt};
use str0m::rtp::Extension;
use str0m::{Event, Input, Output, Rtc, RtcConfig, RtcError};
use tokio::time::{Sleep, sleep_until};

use crate::keys::{self, Slot};
use crate::shortcut::{Shortcut, is_rtp};

/// How long later packets wait for a missing one.
const REORDERING: Duration = Duration::from_millis(60);
const MAX_UNSENT_BYTES: usize = 256 * 1024;
const MID_EXTENSION_ID: u8 = 4;

/// In which order packets of sound are handed on.
#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    /// For a decoder: those after a missing one wait a little for it.
    Restored,
    /// For passing them through: none waits. Timestamps wrap as `u32`, and may be in any order both ways.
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
    /// Whether the other side chooses the route.
    const FOLLOWS: bool;

    fn send(&self, from: SocketAddr, to: SocketAddr, datagram: &[u8]);
}

pub fn config() -> RtcConfig {
    Rtc::builder()
        .clear_codecs()
        .enable_opus(true, false)
        // The others serve to estimate bandwidth, and cost a stream of reports.
        .clear_extension_map()
        .set_extension(MID_EXTENSION_ID, Extension::RtpMid)
        .set_reordering_timeout_audio(Some(REORDERING))
        .set_sctp_max_buffered_amount(MAX_UNSENT_BYTES)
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
    /// Until they are used. None where the stack carries the sound.
    keys: Option<Slot>,
    shortcut: Option<Shortcut>,
    /// From where and to where the shortcut sends.
    route: Option<(SocketAddr, SocketAddr)>,
    wake_at: Instant,
    last_heard: Instant,
    dead_after: Duration,
    alarm: Pin<Box<Sleep>>,
}

impl<O: Outlet> Link<O> {
    pub fn new(config: RtcConfig, order: Order, outlet: O, dead_after: Duration) -> Self {
        let ((rtc, keys), now) = (keys::build(config), Instant::now());
        Self {
            rtc,
            outlet,
            track: None,
            arrivals: VecDeque::new(),
            order,
            channel: None,
            keys: (order == Order::AsTheyCome).then_some(keys),
            shortcut: None,
            route: None,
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

    /// False if the datagram is the stack's to hear.
    pub fn takes_as_sound(&mut self, now: Instant, from: SocketAddr, datagram: &[u8]) -> bool {
        if self.order == Order::Restored || !is_rtp(datagram) {
            return false;
        }
        if let Some((timestamp, payload)) = self.shortcut.as_mut().and_then(|it| it.open(datagram, now)) {
            self.last_heard = now;
            self.route = self.route.map(|(ours, theirs)| (ours, if O::FOLLOWS { from } else { theirs }));
            self.arrivals.push_back(Arrival::Packet { timestamp: timestamp.into(), payload });
        }
        true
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
        if self.order == Order::AsTheyCome {
            let sealed = self.shortcut.as_mut().and_then(|it| it.seal(timestamp as u32, &payload));
            if let Some((datagram, (from, to))) = sealed.zip(self.route) {
                self.outlet.send(from, to, datagram.as_ref());
            }
            return Ok(());
        }
        let (Some((mid, opus, true)), now) = (self.agreement(), Instant::now()) else { return Ok(()) };
        if let Some(writer) = self.rtc.writer(mid) {
            writer.write(opus, now, MediaTime::new(timestamp, Frequency::FORTY_EIGHT_KHZ), payload)?;
        }
        // A packet leaves the stack's queue only as time passes.
        self.pass_time(now)
    }

    /// Tells the other side, so that it need not wait for a time-out.
    pub fn hang_up(&mut self) {
        (self.keys, self.shortcut) = (None, None);
        if let Some(channel) = self.channel.take() {
            self.rtc.direct_api().close_data_channel(channel);
            let _ = self.pass_time(Instant::now());
        }
        let _ = self.rtc.close();
        let _ = self.flush();
    }

    /// Once connected: the track, its payload type, and whether the other side wants our sound.
    fn agreement(&self) -> Option<(Mid, Pt, bool)> {
        let media = self.rtc.media(self.track?).filter(|_| self.rtc.is_connected())?;
        // Opus is all that we agree to.
        Some((media.mid(), *media.remote_pts().first()?, media.direction().is_sending()))
    }

    fn open_the_shortcut(&mut self) -> Result<(), Break> {
        let Some((mid, opus, may_send)) = self.keys.as_ref().and_then(|_| self.agreement()) else { return Ok(()) };
        let source = self.rtc.direct_api().stream_tx_by_mid(mid, None).filter(|_| may_send).map(|it| *it.ssrc());
        let shortcut = self.keys.take().and_then(|keys| Shortcut::new(keys.get()?, *opus, source));
        self.shortcut = Some(shortcut.ok_or_else(|| Break::Fault("the keys for sound are unusable".to_owned()))?);
        Ok(())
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
                    return self.open_the_shortcut();
                }
                Output::Transmit(it) => {
                    // ICE checks try every route, and all else takes the chosen one.
                    if !matches!(it.contents[..], [0 | 1, ..]) {
                        self.route = Some((it.source, it.destination));
                    }
                    self.outlet.send(it.source, it.destination, &it.contents);
                }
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
}
