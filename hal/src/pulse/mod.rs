//! PulseAudio and PipeWire, over the PulseAudio socket.
//!
//! The audio thread uses the socket itself: with no callback thread and no ring in between,
//! a period costs one wake-up and adds no delay. The server converts rate, format and channels.

mod connection;
mod player;
mod recorder;

use std::ffi::CString;
use std::path::{Path, PathBuf};

use pulseaudio::protocol::{Command, SampleFormat, SampleSpec, ServerInfo, SinkInfoList, SourceInfoList};

use self::connection::Connection;
pub(crate) use self::{player::Player, recorder::Recorder};
use crate::device::{DeviceInfo, Direction, SoundError, choose};

const RATE: u32 = 48_000;
const MONO: SampleSpec = SampleSpec { format: SampleFormat::Float32Le, channels: 1, sample_rate: RATE };
const SAMPLE_BYTES: usize = 4;

const fn bytes_in(milliseconds: u32) -> u32 {
    milliseconds * (RATE / 1000) * SAMPLE_BYTES as u32
}

pub(crate) fn socket() -> Option<PathBuf> {
    if let Ok(servers) = std::env::var("PULSE_SERVER") {
        let addresses = servers.split_whitespace().filter_map(|server| server.rsplit('}').next());
        return addresses
            .map(|address| PathBuf::from(address.trim_start_matches("unix:")))
            .find(|path| path.is_absolute());
    }
    let under = |variable, name| std::env::var_os(variable).map(|folder| Path::new(&folder).join(name));
    let system_wide = Some(PathBuf::from("/run/pulse/native"));
    let places = [under("PULSE_RUNTIME_PATH", "native"), under("XDG_RUNTIME_DIR", "pulse/native"), system_wide];
    places.into_iter().flatten().find(|path| path.exists())
}

pub(crate) fn devices(socket: &Path, direction: Direction) -> Result<Vec<DeviceInfo>, SoundError> {
    list(&mut Connection::open(socket)?, direction)
}

fn list(connection: &mut Connection, direction: Direction) -> Result<Vec<DeviceInfo>, SoundError> {
    let server: ServerInfo = connection.ask(&Command::GetServerInfo)?;
    let (default, found): (_, Vec<_>) = match direction {
        Direction::Microphone => {
            let sources: SourceInfoList = connection.ask(&Command::GetSourceInfoList)?;
            (server.default_source_name, sources.into_iter().map(|source| (source.name, source.description)).collect())
        }
        Direction::Loudspeaker => {
            let sinks: SinkInfoList = connection.ask(&Command::GetSinkInfoList)?;
            (server.default_sink_name, sinks.into_iter().map(|sink| (sink.name, sink.description)).collect())
        }
    };
    let describe = |(name, description)| {
        let name = Some(name);
        DeviceInfo { is_default: name == default, name: text(name), description: text(description) }
    };
    Ok(found.into_iter().map(describe).collect())
}

/// The server's name for the wanted device. `None` stays `None`: the stream then follows the default.
fn resolve(
    connection: &mut Connection,
    direction: Direction,
    wanted: Option<&str>,
) -> Result<Option<CString>, SoundError> {
    let Some(wanted) = wanted else { return Ok(None) };
    Ok(CString::new(choose(&list(connection, direction)?, wanted)?.name.as_str()).ok())
}

fn text(name: Option<CString>) -> String {
    name.unwrap_or_default().to_string_lossy().into_owned()
}
