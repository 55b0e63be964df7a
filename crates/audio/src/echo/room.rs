//! One guess at the echo: where it stands in the reference, and the room that shapes it.

use std::collections::VecDeque;

use super::drift::Drift;
use super::filter::{Filter, PARTITIONS, Step};
use super::reference::Reference;
use super::spectrum::Fft;
use super::{BLOCK, Block};
use crate::math::power;

/// In blocks: how much is replayed to a new guess, and the last part of that, by which it is judged.
const REPLAYED: usize = 50;
const JUDGED: usize = 15;
/// The filter starts this many samples before the strongest echo, for what arrives ahead of it.
const HEADROOM: f64 = 56.0;

/// The microphone's last blocks, each with the power that was left of it.
#[derive(Default)]
pub(super) struct Past(VecDeque<(Block, f32)>);

impl Past {
    pub fn record(&mut self, heard: &Block, left: f32) {
        if self.0.len() == REPLAYED {
            self.0.pop_front();
        }
        self.0.push_back((*heard, left));
    }

    /// A better guess has taken over, and the next must beat that one.
    pub fn improve(&mut self, share: f32) {
        self.0.iter_mut().for_each(|(_, left)| *left *= share);
    }
}

pub(super) struct Room {
    pub filter: Filter,
    pub drift: Drift,
}

impl Room {
    pub fn new() -> Self {
        Self { filter: Filter::new(), drift: Drift::new() }
    }

    /// Moves on by one block. `None` if there is nothing to echo.
    pub fn follow(&mut self, heard: &Block, reference: &Reference, fft: &mut Fft) -> Option<Step> {
        self.drift.advance();
        self.filter.feed(&reference.read(self.drift.position), fft);
        let step = (!self.filter.is_idle()).then(|| self.filter.learn(heard, fft))?;
        self.drift.observe(step.lateness);
        Some(step)
    }

    /// The sample of the reference whose echo starts the current block.
    pub fn echo_position(&self) -> f64 {
        self.drift.position - HEADROOM
    }

    /// Starts afresh with the echo at `position`, and learns from the past as if it had always been there.
    /// Returns the current block's step, and the power that is left as a share of what was left before.
    pub fn replay(
        &mut self,
        position: f64,
        clocks: &Drift,
        past: &Past,
        reference: &Reference,
        fft: &mut Fft,
    ) -> Option<(Step, f32)> {
        let count = past.0.len();
        let back = |blocks: usize| position + HEADROOM - (blocks * BLOCK) as f64;
        let played: f32 = (0..count).map(|blocks| power(&reference.read(back(blocks)))).sum();
        let heard: f32 = past.0.iter().map(|(heard, _)| power(heard)).sum();
        self.filter.restart((heard / (played + 1e-9)).min(1000.0));
        (count..=count + PARTITIONS).rev().for_each(|blocks| self.filter.feed(&reference.read(back(blocks)), fft));
        self.drift = clocks.moved_to(back(count));

        let (mut left, mut left_before, mut step) = (super::TINY, super::TINY, None);
        for (index, (heard, before)) in past.0.iter().enumerate() {
            step = self.follow(heard, reference, fft);
            if index + JUDGED >= count {
                left += power(step.as_ref().map_or(heard, |step| &step.error));
                left_before += before;
            }
        }
        Some((step?, left / left_before))
    }
}
