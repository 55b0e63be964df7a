//! The one response that we ask for after a round of function outputs.

use std::time::{Duration, Instant};

/// Where a service does not mark its responses, this lets calls that belong together arrive.
const GATHER: Duration = Duration::from_millis(150);

#[derive(Default)]
pub struct FollowUp {
    due: Option<Instant>,
    retries_left: u8,
}

impl FollowUp {
    pub fn want(&mut self, now: Instant) {
        *self = Self { due: Some(self.due.filter(|due| *due <= now).unwrap_or(now + GATHER)), retries_left: 1 };
    }

    /// The response that made the calls has ended, so there are no more of them.
    pub fn hurry(&mut self, now: Instant) {
        self.due = self.due.map(|_| now);
    }

    pub fn refused(&mut self, now: Instant) {
        if self.retries_left > 0 {
            *self = Self { due: Some(now), retries_left: self.retries_left - 1 };
        }
    }

    pub fn due(&self) -> Option<Instant> {
        self.due
    }

    pub fn is_pending(&self) -> bool {
        self.due.is_some()
    }

    /// Whether to ask now.
    pub fn take(&mut self, now: Instant) -> bool {
        self.due.take_if(|due| *due <= now).is_some()
    }
}
