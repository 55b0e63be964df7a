//! How loud a phrase was, so that devices which heard the same one can be compared.

use std::collections::VecDeque;

/// In frames: what is kept, how long a phrase may be, and how much of it counts.
const KEPT: usize = 400;
const PHRASE: usize = 150;
const LOUDEST: usize = 25;
const SILENCE_DB: f32 = -100.0;

/// The levels of the last frames, in dB.
#[derive(Default)]
pub struct Loudness(VecDeque<f32>);

impl Loudness {
    /// `None` for a frame of our own sound.
    pub fn note(&mut self, level_db: Option<f32>) {
        self.0.drain(..usize::from(self.0.len() == KEPT));
        self.0.push_back(level_db.filter(|level| level.is_finite()).unwrap_or(SILENCE_DB));
    }

    /// Only its loudest frames count, so it hardly matters where a device thinks that it began and ended.
    pub fn of_phrase(&self, frames_since: u64) -> f32 {
        let mut levels = Vec::from_iter(self.0.iter().rev().skip(frames_since as usize).take(PHRASE).copied());
        levels.sort_by(|one, other| other.total_cmp(one));
        levels.resize(LOUDEST, SILENCE_DB);
        levels.iter().sum::<f32>() / LOUDEST as f32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_comes_long_before_or_after_the_phrase_does_not_count() {
        let mut loudness = Loudness::default();
        assert_eq!(loudness.of_phrase(9), SILENCE_DB);
        for (frames, level) in [(500, -5.0), (120, -70.0), (60, -30.0), (20, -70.0), (40, -10.0)] {
            (0..frames).for_each(|_| loudness.note(Some(level)));
        }
        assert_eq!([40, 60, 70].map(|since| loudness.of_phrase(since)), [-30.0; 3]);
    }
}
