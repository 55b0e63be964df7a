//! The person at a simulated device: when they speak, and how long they have to wait. No clock and no network.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::speech::{PACKET_TIME, QUIET, Utterance};

const ANSWER_WITHIN: Duration = Duration::from_secs(10);
/// For a service that does not tell of a reply's end.
const OVER_AFTER_QUIET: Duration = Duration::from_secs(1);
const LONGEST_REPLY: Duration = Duration::from_secs(30);
const REPLIES_PER_INTERRUPTION: u32 = 4;
/// A reply that is heard this close to an interruption's end has not stopped for it.
const STILL_SOUNDING: Duration = Duration::from_millis(200);

#[derive(Debug, PartialEq)]
pub enum Finding {
    Answered(Duration),
    Unanswered,
    /// Holds how long the reply went on after the interruption began.
    Interrupted {
        after: Duration,
        stopped: bool,
    },
}

#[derive(Clone, Copy)]
enum State {
    Listening { since: Instant, speaks_at: Instant, interrupts_at: Option<Instant> },
    Speaking { next: usize, interruption: Option<Instant> },
    Waiting { since: Instant },
}

pub struct Turns {
    utterances: Arc<[Utterance]>,
    current: usize,
    dice: fastrand::Rng,
    state: State,
    /// Counted from the device's number, so that not all interrupt at once.
    replies: u32,
    /// Only paces the turns. No figure rests on what a service says of itself.
    pub reply_is_running: bool,
    last_packet_of_sound: Instant,
    last_audible: Option<Instant>,
}

impl Turns {
    /// No utterance may be empty, nor their list.
    pub fn new(utterances: Arc<[Utterance]>, device: u32, mut dice: fastrand::Rng, now: Instant) -> Self {
        Self {
            current: dice.usize(..utterances.len()),
            state: State::Listening { since: now, speaks_at: now + think(&mut dice), interrupts_at: None },
            utterances,
            dice,
            replies: device,
            reply_is_running: false,
            last_packet_of_sound: now,
            last_audible: None,
        }
    }

    /// Whether an answer is owed, or soon will be.
    pub fn is_in_a_turn(&self) -> bool {
        !matches!(self.state, State::Listening { .. })
    }

    /// For each packet that is not plainly quiet. `is_audible` decodes it, and is asked only when that matters.
    pub fn hear(&mut self, now: Instant, is_audible: impl FnOnce() -> bool) -> Option<Finding> {
        self.last_packet_of_sound = now;
        let matters = match self.state {
            State::Listening { interrupts_at, .. } => interrupts_at.is_some_and(|at| now >= at),
            State::Speaking { interruption, .. } => interruption.is_some(),
            State::Waiting { .. } => true,
        };
        if !matters || !is_audible() {
            return None;
        }
        self.last_audible = Some(now);
        let State::Waiting { since } = self.state else { return None };
        let interrupts = self.replies.is_multiple_of(REPLIES_PER_INTERRUPTION);
        self.replies += 1;
        let interrupts_at = interrupts.then(|| now + Duration::from_millis(self.dice.u64(400..1000)));
        self.reply_is_running = true;
        self.listen(now, interrupts_at);
        Some(Finding::Answered(now - since))
    }

    /// The packet to send now.
    pub fn tick(&mut self, now: Instant) -> (&[u8], Option<Finding>) {
        match self.state {
            State::Listening { since, speaks_at, interrupts_at } => {
                // In the middle of a word, since to stop a reply in its own pause would take no time.
                if interrupts_at.is_some_and(|at| self.last_audible >= Some(at)) {
                    return self.speak(now, 0, Some(now));
                }
                let goes_on = now - self.last_packet_of_sound < OVER_AFTER_QUIET && now - since < LONGEST_REPLY;
                if self.reply_is_running && goes_on {
                    self.state = State::Listening { since, speaks_at: now + think(&mut self.dice), interrupts_at };
                } else if now >= speaks_at {
                    return self.speak(now, 0, None);
                }
                (QUIET, None)
            }
            State::Speaking { next, interruption } => self.speak(now, next, interruption),
            State::Waiting { since } if now - since >= ANSWER_WITHIN => {
                self.listen(now, None);
                (QUIET, Some(Finding::Unanswered))
            }
            State::Waiting { .. } => (QUIET, None),
        }
    }

    fn listen(&mut self, now: Instant, interrupts_at: Option<Instant>) {
        self.state = State::Listening { since: now, speaks_at: now + think(&mut self.dice), interrupts_at };
    }

    fn speak(&mut self, now: Instant, packet: usize, interruption: Option<Instant>) -> (&[u8], Option<Finding>) {
        let (utterance, mut finding) = (self.current, None);
        self.state = State::Speaking { next: packet + 1, interruption };
        if packet + 1 == self.utterances[utterance].len() {
            self.current = (utterance + 1) % self.utterances.len();
            self.state = State::Waiting { since: now };
            if let Some((began, heard)) = interruption.zip(self.last_audible) {
                let stopped = now - heard > STILL_SOUNDING;
                finding = Some(Finding::Interrupted { after: heard + PACKET_TIME - began, stopped });
                // The old reply would pass for a quick answer.
                if !stopped {
                    self.listen(now, None);
                }
            }
        }
        (&self.utterances[utterance][packet], finding)
    }
}

fn think(dice: &mut fastrand::Rng) -> Duration {
    Duration::from_millis(dice.u64(500..1500))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::speech::is_quiet;

    /// Ten minutes with a service that answers and stops after so many packets, and whose replies pause for breath.
    fn findings(answers_after: u32, stops_after: u32) -> Vec<Finding> {
        let start = Instant::now();
        let mut turns = Turns::new([vec![vec![1; 50]; 60]].into(), 0, fastrand::Rng::with_seed(1), start);
        let (mut found, mut quiet_for, mut spoken_for, mut reply_left) = (Vec::new(), None, 0, 0_u32);
        for now in (0..30_000).map(|tick| start + PACKET_TIME * tick) {
            let (packet, finding) = turns.tick(now);
            (quiet_for, spoken_for) =
                if is_quiet(packet) { (quiet_for.map(|it| it + 1), 0) } else { (Some(0), spoken_for + 1) };
            found.extend(finding);
            reply_left = if spoken_for > stops_after { 0 } else { reply_left.saturating_sub(1) };
            if quiet_for == Some(answers_after) {
                reply_left = 200;
            }
            if reply_left > 0 {
                found.extend(turns.hear(now, || !(170..180).contains(&reply_left)));
            }
        }
        found
    }

    #[test]
    fn the_waits_are_those_of_the_service() {
        let answered = Finding::Answered(Duration::from_millis(500));
        let interrupted = Finding::Interrupted { after: Duration::from_millis(140), stopped: true };
        let found = findings(25, 7);
        assert!(found.contains(&answered) && found.contains(&interrupted));
        assert_eq!(found.iter().find(|it| ![&answered, &interrupted].contains(it)), None);
    }

    #[test]
    fn a_reply_that_does_not_stop_is_told_and_is_no_answer() {
        let found = findings(25, u32::MAX);
        assert!(found.iter().any(|it| matches!(it, Finding::Interrupted { stopped: false, .. })));
        assert!(!found.iter().any(|it| matches!(it, Finding::Answered(wait) if wait.as_millis() < 500)));
    }

    #[test]
    fn a_silent_service_answers_no_turn() {
        let found = findings(u32::MAX, 0);
        assert!(found.len() > 40 && found.iter().all(|it| *it == Finding::Unanswered));
    }
}
