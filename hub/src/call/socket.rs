//! A call over WebSocket, where sound travels in the messages.

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use futures_util::stream::SplitStream;
use futures_util::{SinkExt, StreamExt};
use hearken_audio::{RATE, Resampler};
use hearken_wire::{Arrival, Ending};
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use tokio::sync::mpsc::{Sender, channel};
use tokio::time::{Instant, timeout, timeout_at};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};

use crate::stages::SPEECH_RATE;

const WIRE_RATE: u32 = 24_000;
/// A minute of sound.
const MAX_MESSAGE_BYTES: usize = 4 * 1024 * 1024;
const MAX_UNSENT: usize = 1024;
const PING_INTERVAL: Duration = Duration::from_secs(10);
const DEAD_AFTER: Duration = Duration::from_secs(60);

pub struct Socket {
    messages: SplitStream<WebSocketStream<TokioIo<Upgraded>>>,
    /// Dropping it closes the socket, once all has been sent.
    unsent: Sender<String>,
    is_announced: bool,
    last_heard: Instant,
    inward: Resampler,
    outward: Resampler,
}

impl Socket {
    pub async fn new(upgraded: Upgraded) -> Self {
        let limits = WebSocketConfig::default()
            .max_message_size(Some(MAX_MESSAGE_BYTES))
            .max_frame_size(Some(MAX_MESSAGE_BYTES));
        let (mut sink, messages) =
            WebSocketStream::from_raw_socket(TokioIo::new(upgraded), Role::Server, Some(limits)).await.split();
        let (unsent, mut texts) = channel::<String>(MAX_UNSENT);
        tokio::spawn(async move {
            while let Some(message) = timeout(PING_INTERVAL, texts.recv())
                .await
                .map_or(Some(Message::Ping("".into())), |it| it.map(Message::text))
            {
                timeout(DEAD_AFTER, sink.send(message)).await.ok()?.ok()?;
            }
            timeout(PING_INTERVAL, sink.close()).await.ok()
        });
        let (inward, outward) = (Resampler::new(WIRE_RATE, SPEECH_RATE), Resampler::new(RATE, WIRE_RATE));
        Self { messages, unsent, is_announced: false, last_heard: Instant::now(), inward, outward }
    }

    /// Safe to cancel.
    pub async fn next(&mut self) -> Result<Arrival, Ending> {
        if !std::mem::replace(&mut self.is_announced, true) {
            return Ok(Arrival::ChannelOpened);
        }
        loop {
            let message = timeout_at(self.last_heard + DEAD_AFTER, self.messages.next()).await;
            let message = message.map_err(|_| "the client is not heard from")?.ok_or("the client hung up")?;
            self.last_heard = Instant::now();
            match message.map_err(|error| error.to_string())? {
                Message::Text(text) => return Ok(Arrival::Message(text.as_bytes().into())),
                Message::Close(_) => return Err("the client hung up".into()),
                _ => {}
            }
        }
    }

    pub fn send_message(&mut self, text: String) -> Result<(), Ending> {
        self.unsent.try_send(text).map_err(|_| "the client takes no more messages".into())
    }

    /// `None` if it is no base64.
    pub fn decode(&mut self, text: &str, sound: &mut Vec<f32>) -> Option<()> {
        let bytes = BASE64_STANDARD.decode(text).ok()?;
        let samples = bytes.as_chunks().0.iter().map(|pair| f32::from(i16::from_le_bytes(*pair)) / 32768.0);
        self.inward.process(&samples.collect::<Vec<_>>(), sound);
        Some(())
    }

    pub fn encode(&mut self, sound: &[f32]) -> String {
        let mut samples = Vec::new();
        self.outward.process(sound, &mut samples);
        BASE64_STANDARD
            .encode(Vec::from_iter(samples.into_iter().flat_map(|sample| ((sample * 32767.0) as i16).to_le_bytes())))
    }
}
