use std::path::Path;
use std::time::{Duration, Instant};

use pulseaudio::protocol::stream::{BufferAttr, StreamFlags};
use pulseaudio::protocol::{
    ChannelMap, Command, CreatePlaybackStreamReply, PlaybackStreamParams, Prop, SetPlaybackStreamBufferAttrParams,
};

use super::connection::{Connection, Message};
use super::{MONO, RATE, SAMPLE_BYTES, bytes_in, resolve, text};
use crate::device::{Device, Direction, Loudspeaker, SoundError};
use crate::wake::Wake;

const PERIOD_MS: u32 = 10;
const MIN_BUFFER_MS: u32 = 20;
const MAX_BUFFER_MS: u32 = 120;
/// The buffer grows by a period when it runs dry twice within this time.
const STRAIN: Duration = Duration::from_secs(10);
/// It shrinks by a period after this long without running dry.
const CALM: Duration = Duration::from_secs(300);
/// A new stream runs dry until its first sound arrives, which says nothing about this machine.
const SETTLING: Duration = Duration::from_millis(500);

pub(crate) struct Player {
    connection: Connection,
    name: String,
    channel: u32,
    /// Samples that the server has asked for and not got. Negative when we are ahead.
    owed: isize,
    buffer_ms: u32,
    resized: Instant,
    ran_dry: Option<Instant>,
}

fn buffer(milliseconds: u32) -> BufferAttr {
    BufferAttr {
        target_length: bytes_in(milliseconds),
        minimum_request_length: bytes_in(PERIOD_MS),
        // The stream plays on through a gap instead of pausing, so the echo's delay stays the same.
        pre_buffering: 0,
        ..Default::default()
    }
}

impl Player {
    pub fn open(socket: &Path, wanted: Option<&str>) -> Result<Self, SoundError> {
        let mut connection = Connection::open(socket)?;
        let mut stream = PlaybackStreamParams {
            sample_spec: MONO,
            channel_map: ChannelMap::mono(),
            sink_name: resolve(&mut connection, Direction::Loudspeaker, wanted)?,
            buffer_attr: buffer(MIN_BUFFER_MS),
            flags: StreamFlags { early_requests: true, no_move: wanted.is_some(), ..Default::default() },
            ..Default::default()
        };
        stream.props.set(Prop::MediaName, c"Voice");
        let reply: CreatePlaybackStreamReply = connection.ask(&Command::CreatePlaybackStream(stream))?;
        Ok(Self {
            connection,
            name: text(reply.sink_name),
            channel: reply.channel,
            owed: samples_in(reply.requested_bytes),
            buffer_ms: MIN_BUFFER_MS,
            resized: Instant::now(),
            ran_dry: None,
        })
    }

    fn adapt(&mut self, ran_dry: bool) -> Result<(), SoundError> {
        let now = Instant::now();
        let buffer_ms = if ran_dry && now - self.resized > SETTLING {
            let strained = self.ran_dry.replace(now).is_some_and(|earlier| now - earlier < STRAIN);
            self.buffer_ms + if strained { PERIOD_MS } else { 0 }
        } else if now - self.ran_dry.unwrap_or(self.resized).max(self.resized) > CALM {
            self.buffer_ms - PERIOD_MS
        } else {
            self.buffer_ms
        };
        if buffer_ms == self.buffer_ms || !(MIN_BUFFER_MS..=MAX_BUFFER_MS).contains(&buffer_ms) {
            return Ok(());
        }
        (self.buffer_ms, self.resized, self.ran_dry) = (buffer_ms, now, None);
        self.connection.tell(&Command::SetPlaybackStreamBufferAttr(SetPlaybackStreamBufferAttrParams {
            index: self.channel,
            buffer_attr: buffer(buffer_ms),
            adjust_latency: false,
            early_requests: true,
        }))
    }
}

fn samples_in(bytes: u32) -> isize {
    (bytes as usize / SAMPLE_BYTES) as isize
}

impl Device for Player {
    fn name(&self) -> &str {
        &self.name
    }

    fn rate(&self) -> u32 {
        RATE
    }

    fn wake(&self) -> Wake<'_> {
        self.connection.wake()
    }
}

impl Loudspeaker for Player {
    fn wanted(&mut self) -> Result<usize, SoundError> {
        self.connection.flush()?;
        self.connection.receive()?;
        let mut ran_dry = false;
        while let Some(message) = self.connection.next_message()? {
            match message {
                Message::Command(Command::Request(request)) => {
                    self.owed = self.owed.saturating_add(samples_in(request.length))
                }
                Message::Command(Command::Underflow(_)) => ran_dry = true,
                Message::Command(Command::PlaybackStreamMoved(moved)) => self.name = text(Some(moved.device_name)),
                Message::Command(Command::PlaybackStreamKilled(_)) => {
                    return Err(SoundError::Lost("the sound server removed it".to_owned()));
                }
                _ => {}
            }
        }
        self.adapt(ran_dry)?;
        Ok(self.owed.max(0).unsigned_abs())
    }

    fn write(&mut self, samples: &[f32]) -> Result<(), SoundError> {
        self.owed = self.owed.saturating_sub_unsigned(samples.len());
        self.connection.send_sound(self.channel, samples)
    }
}
