//! Opus in both directions.

use hearken_audio::RATE;
use opus::{Application, Bitrate, Channels, Decoder, Encoder, Signal};

use crate::conversation::PACKET;
use crate::stages::SPEECH_RATE;

/// In ticks of RTP's 48 kHz. A packet holds at most 120 ms, and Opus works in steps of 2.5 ms.
const LONGEST_PACKET: usize = RATE as usize * 120 / 1000;
const STEP: usize = RATE as usize / 400;
const BITS_PER_SECOND: i32 = 32_000;
const EXPECTED_LOSS_PERCENT: i32 = 10;
const COMPLEXITY: i32 = 3;
const MAX_PACKET_BYTES: usize = 400;
/// 20 ms of silence, which costs no encoding.
const SILENCE: [u8; 3] = [0xF8, 0xFF, 0xFE];

/// Packets, in order but with gaps, to sound.
pub struct Incoming {
    decoder: Decoder,
    ticks_per_sample: usize,
    /// The timestamp that should come next.
    due: Option<u64>,
}

impl Incoming {
    /// At the recogniser's rate.
    pub fn new() -> opus::Result<Self> {
        Self::at(SPEECH_RATE)
    }

    pub fn at(rate: u32) -> opus::Result<Self> {
        Ok(Self { decoder: Decoder::new(rate, Channels::Mono)?, ticks_per_sample: (RATE / rate) as usize, due: None })
    }

    pub fn decode(&mut self, timestamp: u64, packet: &[u8], sound: &mut Vec<f32>) {
        let missing = self.due.map_or(0, |due| timestamp.saturating_sub(due)) as usize / STEP * STEP;
        let mut piece = [0.0; LONGEST_PACKET];
        // A packet carries a rough copy of the one before. What it lacks of a short gap, the decoder invents.
        if (1..=LONGEST_PACKET).contains(&missing)
            && let Ok(length) = self.decoder.decode_float(packet, &mut piece[..missing / self.ticks_per_sample], true)
        {
            sound.extend(&piece[..length]);
        }
        if let Some(length) =
            (!packet.is_empty()).then(|| self.decoder.decode_float(packet, &mut piece, false).ok()).flatten()
        {
            sound.extend(&piece[..length]);
            self.due = Some(timestamp.saturating_add((length * self.ticks_per_sample) as u64));
        }
    }
}

/// One packet for each 20 ms, also between replies, which keeps the client's jitter buffer in time.
pub struct Outgoing {
    encoder: Encoder,
    was_silent: bool,
}

impl Outgoing {
    pub fn new() -> opus::Result<Self> {
        let mut encoder = Encoder::new(RATE, Channels::Mono, Application::Voip)?;
        encoder.set_bitrate(Bitrate::Bits(BITS_PER_SECOND))?;
        encoder.set_signal(Signal::Voice)?;
        encoder.set_inband_fec(true)?;
        encoder.set_packet_loss_perc(EXPECTED_LOSS_PERCENT)?;
        encoder.set_complexity(COMPLEXITY)?;
        Ok(Self { encoder, was_silent: true })
    }

    pub fn encode(&mut self, sound: Option<&[f32; PACKET]>) -> opus::Result<Vec<u8>> {
        match (std::mem::replace(&mut self.was_silent, sound.is_none()), sound) {
            (true, None) => Ok(SILENCE.into()),
            // The encoder still holds the last few milliseconds.
            (false, None) => {
                let tail = self.encoder.encode_vec_float(&[0.0; PACKET], MAX_PACKET_BYTES);
                self.encoder.reset_state().and(tail)
            }
            (_, Some(sound)) => self.encoder.encode_vec_float(sound, MAX_PACKET_BYTES),
        }
    }
}

#[cfg(test)]
mod tests {
    use hearken_audio::level_db;

    use super::*;

    #[test]
    fn lost_and_damaged_packets_keep_the_sound_in_time() {
        let (mut outgoing, mut incoming, mut sound) = (Outgoing::new().unwrap(), Incoming::new().unwrap(), Vec::new());
        for number in 0..50 {
            let tone = std::array::from_fn(|index| 0.3 * (0.03 * (number * PACKET + index) as f32).sin());
            let packet = outgoing.encode((number < 40).then_some(&tone)).unwrap();
            match number {
                10 | 20 | 21 => {}
                30 => incoming.decode((number * PACKET) as u64, &[0xff], &mut sound),
                _ => incoming.decode((number * PACKET) as u64, &packet, &mut sound),
            }
        }
        assert_eq!(sound.len(), SPEECH_RATE as usize);
        assert!(level_db(&sound[3200..3520]) > -20.0 && level_db(&sound[15_000..]) < -70.0);
    }
}
