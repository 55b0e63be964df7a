use std::ffi::CString;
use std::path::Path;

use pulseaudio::protocol::stream::{BufferAttr, StreamFlags};
use pulseaudio::protocol::{
    ChannelMap, Command, CreateRecordStreamReply, GetSourceInfo, Prop, RecordStreamParams, SourceInfo,
};

use super::connection::{Connection, Message};
use super::{MONO, RATE, SAMPLE_BYTES, bytes_in, resolve, text};
use crate::device::{Device, Direction, Microphone, SoundError};
use crate::wake::Wake;

const PERIOD_MS: u32 = 10;
const MAX_BACKLOG_MS: u32 = 1000;

pub(crate) struct Recorder {
    connection: Connection,
    name: String,
}

impl Recorder {
    pub fn open(socket: &Path, wanted: Option<&str>, channel: u8) -> Result<Self, SoundError> {
        let mut connection = Connection::open(socket)?;
        let source_name = resolve(&mut connection, Direction::Microphone, wanted)?;
        let mut stream = RecordStreamParams {
            sample_spec: MONO,
            channel_map: channel_map(&mut connection, source_name.clone(), channel)?,
            buffer_attr: BufferAttr {
                max_length: bytes_in(MAX_BACKLOG_MS),
                fragment_size: bytes_in(PERIOD_MS),
                ..Default::default()
            },
            flags: StreamFlags {
                adjust_latency: true,
                no_move: wanted.is_some(),
                no_remix_channels: channel > 0,
                ..Default::default()
            },
            source_name,
            ..Default::default()
        };
        stream.props.set(Prop::MediaName, c"Microphone");
        let reply: CreateRecordStreamReply = connection.ask(&Command::CreateRecordStream(stream))?;
        Ok(Self { connection, name: text(reply.sink_name) })
    }
}

fn channel_map(connection: &mut Connection, source: Option<CString>, channel: u8) -> Result<ChannelMap, SoundError> {
    let Some(index) = channel.checked_sub(1) else { return Ok(ChannelMap::mono()) };
    let name = Some(source.unwrap_or_else(|| c"@DEFAULT_SOURCE@".to_owned()));
    let source: SourceInfo = connection.ask(&Command::GetSourceInfo(GetSourceInfo { index: None, name }))?;
    let missing = SoundError::NoSuchChannel { wanted: channel, have: source.channel_map.num_channels().into() };
    Ok(ChannelMap::new([source.channel_map.into_iter().nth(index.into()).ok_or(missing)?]))
}

impl Device for Recorder {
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

impl Microphone for Recorder {
    fn read(&mut self, samples: &mut Vec<f32>) -> Result<(), SoundError> {
        self.connection.receive()?;
        while let Some(message) = self.connection.next_message()? {
            match message {
                Message::Sound(bytes) => {
                    samples.extend(bytes.as_chunks::<SAMPLE_BYTES>().0.iter().copied().map(f32::from_le_bytes))
                }
                Message::Command(Command::RecordStreamMoved(moved)) => self.name = text(Some(moved.device_name)),
                Message::Command(Command::RecordStreamKilled(_)) => {
                    return Err(SoundError::Lost("the sound server removed it".to_owned()));
                }
                Message::Command(_) => {}
            }
        }
        Ok(())
    }
}
