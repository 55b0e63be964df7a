//! Listens to the room, plays a test sound into it, and measures what comes back.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use firmware_config::Audio;
use hearken_audio::{Capture, CaptureOptions, EchoPath, FRAME, Frame, RATE, level_db, volume_gain};
use hearken_hal::{Direction, SoundError};

use crate::engine::DeviceNews;
use crate::engine::pump::{Processor, Pump};

/// In frames: the quiet before the sound, the sound, and its last part, by which the canceller has learnt.
const QUIET: usize = 100;
const SOUND: usize = 400;
const JUDGED: usize = 200;
const TIMEOUT: Duration = Duration::from_secs(12);

pub struct Measurements {
    pub microphone: Result<String, SoundError>,
    pub loudspeaker: Result<String, SoundError>,
    pub room_db: f32,
    pub with_sound_db: f32,
    pub sent_db: f32,
    pub clips: bool,
    pub echo: Option<EchoPath>,
}

struct Probe {
    capture: Capture,
    gain: f32,
    dice: fastrand::Rng,
    low_pass: f32,
    frames_played: usize,
    heard: Vec<f32>,
    sent: Vec<f32>,
    microphone: Option<Result<String, SoundError>>,
    loudspeaker: Option<Result<String, SoundError>>,
}

impl Processor for Probe {
    fn render(&mut self, frame: &mut Frame) {
        if self.heard.len() >= QUIET * FRAME {
            for (index, sample) in frame.iter_mut().enumerate() {
                // Soft noise that swells three times a second, about as loud as a reply.
                let seconds = (self.frames_played * FRAME + index) as f32 / RATE as f32;
                self.low_pass += 0.15 * (self.dice.f32() - 0.5 - self.low_pass);
                *sample = self.gain * 1.5 * self.low_pass * (3.0 * std::f32::consts::PI * seconds).sin().powi(2);
            }
            self.frames_played += 1;
        }
        self.capture.played(frame);
    }

    fn capture(&mut self, frame: &mut Frame) {
        self.heard.extend_from_slice(frame);
        self.capture.process(frame);
        self.sent.extend_from_slice(frame);
    }

    fn device_changed(&mut self, news: DeviceNews) {
        match news.direction {
            Direction::Microphone => self.microphone = Some(news.outcome),
            Direction::Loudspeaker => self.loudspeaker = Some(news.outcome),
        }
    }
}

pub fn measure(audio: &Audio, volume: u8) -> Result<Measurements, SoundError> {
    // The denoiser would remove the test sound too, and flatter the canceller.
    let mut options = CaptureOptions::default();
    (options.noise_suppression, options.gain_control) = (false, false);
    let mut probe = Probe {
        capture: Capture::new(options),
        gain: volume_gain(volume),
        dice: fastrand::Rng::with_seed(0),
        low_pass: 0.0,
        frames_played: 0,
        heard: Vec::new(),
        sent: Vec::new(),
        microphone: None,
        loudspeaker: None,
    };
    let (mut pump, started) = (Pump::new(audio, Arc::new(AtomicBool::new(true)))?, Instant::now());
    hearken_hal::request_realtime();
    while probe.heard.len() < (QUIET + SOUND) * FRAME
        && started.elapsed() < TIMEOUT
        && !matches!((&probe.microphone, &probe.loudspeaker), (Some(Err(_)), Some(_)))
    {
        pump.turn(&mut probe);
    }
    let judged = probe.heard.len().saturating_sub(JUDGED * FRAME);
    let silent = || Err(SoundError::Lost("it moved no sound".to_owned()));
    Ok(Measurements {
        microphone: probe.microphone.unwrap_or_else(silent),
        loudspeaker: probe.loudspeaker.unwrap_or_else(silent),
        room_db: level_db(&probe.heard[..probe.heard.len().min(QUIET * FRAME)]),
        with_sound_db: level_db(&probe.heard[judged..]),
        sent_db: level_db(&probe.sent[judged..]),
        clips: probe.heard.iter().filter(|sample| sample.abs() > 0.98).count() > 20,
        echo: probe.capture.echo_path(),
    })
}
