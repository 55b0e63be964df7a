//! Lets one of the devices that heard a wake word answer: the one that heard it loudest. It has no I/O.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use uuid::Uuid;

/// From the first claim, for the others. A slow board needs longer to be sure of the word.
pub const WINDOW: Duration = Duration::from_millis(500);
/// Words that ended within this of each other are the same.
const SAME_WORD: Duration = Duration::from_millis(1200);

/// The devices that can hear each other.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Place {
    /// Those that found the hub on their own network.
    Nearby,
    Group(String),
}

pub struct Claim<T> {
    pub device: Uuid,
    pub level_db: f32,
    pub heard_at: Instant,
    /// Takes the verdict.
    pub asker: T,
}

struct Contest<T> {
    heard_at: Instant,
    closes_at: Instant,
    entered: Vec<Uuid>,
    /// Empty once it is decided.
    waiting: Vec<Claim<T>>,
}

struct House<T> {
    listeners: usize,
    contest: Option<Contest<T>>,
}

pub struct Arbiter<T>(HashMap<Place, House<T>>);

impl<T> Default for Arbiter<T> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl<T> Contest<T> {
    fn decide(&mut self) -> Vec<(T, bool)> {
        self.waiting.sort_by(|one, other| other.level_db.total_cmp(&one.level_db));
        self.waiting.drain(..).enumerate().map(|(rank, claim)| (claim.asker, rank == 0)).collect()
    }
}

impl<T> Arbiter<T> {
    pub fn join(&mut self, place: &Place) {
        self.0.entry(place.clone()).or_insert(House { listeners: 0, contest: None }).listeners += 1;
    }

    pub fn leave(&mut self, place: &Place) {
        self.0.get_mut(place).into_iter().for_each(|house| house.listeners -= 1);
        if self.0.get(place).is_some_and(|house| house.listeners == 0) {
            self.0.remove(place);
        }
    }

    /// Gives the verdicts that are known now. For the rest, call [`Self::close`] after [`WINDOW`].
    pub fn claim(&mut self, place: &Place, claim: Claim<T>, now: Instant) -> Vec<(T, bool)> {
        let Some(House { listeners, contest }) = self.0.get_mut(place) else { return vec![(claim.asker, true)] };
        let is_another_word = |contest: &mut Contest<T>| {
            let apart = (claim.heard_at - contest.heard_at).max(contest.heard_at - claim.heard_at);
            contest.entered.contains(&claim.device) || apart > SAME_WORD
        };
        let mut verdicts = contest.take_if(is_another_word).map_or(Vec::new(), |mut old| old.decide());
        let new =
            || Contest { heard_at: claim.heard_at, closes_at: now + WINDOW, entered: Vec::new(), waiting: Vec::new() };
        let contest = contest.get_or_insert_with(new);
        let is_late = contest.waiting.is_empty() && !contest.entered.is_empty();
        contest.entered.push(claim.device);
        if is_late {
            return vec![(claim.asker, false)];
        }
        contest.waiting.push(claim);
        if contest.entered.len() >= *listeners {
            verdicts.extend(contest.decide());
        }
        verdicts
    }

    pub fn close(&mut self, place: &Place, now: Instant) -> Vec<(T, bool)> {
        let contest = self.0.get_mut(place).and_then(|house| house.contest.as_mut());
        contest.filter(|contest| contest.closes_at <= now).map_or(Vec::new(), Contest::decide)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_claim_gets_one_verdict_and_the_loudest_that_is_in_time_answers() {
        let (mut dice, mut arbiter, mut word) = (fastrand::Rng::with_seed(1), Arbiter::default(), Instant::now());
        (0..4).for_each(|_| arbiter.join(&Place::Nearby));
        for _ in 0..500 {
            word += Duration::from_secs(2);
            let mut claims =
                Vec::from_iter((0..dice.u128(1..=4)).map(|device| (dice.u64(..900), device, -60.0 * dice.f32())));
            claims.sort_by_key(|claim| claim.0);
            let mut verdicts = Vec::new();
            for (delay, device, level_db) in claims.clone() {
                let (now, heard_at) =
                    (word + Duration::from_millis(delay), word + Duration::from_millis(dice.u64(..100)));
                verdicts.extend(arbiter.close(&Place::Nearby, now));
                let claim = Claim { device: Uuid::from_u128(device), level_db, heard_at, asker: device };
                verdicts.extend(arbiter.claim(&Place::Nearby, claim, now));
            }
            verdicts.extend(arbiter.close(&Place::Nearby, word + Duration::from_millis(1400)));
            let in_time = claims.iter().filter(|claim| claim.0 < claims[0].0 + WINDOW.as_millis() as u64);
            let loudest = in_time.max_by(|one, other| one.2.total_cmp(&other.2)).unwrap().1;
            verdicts.sort();
            assert_eq!(verdicts, Vec::from_iter((0..claims.len() as u128).map(|device| (device, device == loudest))));
        }
    }

    #[test]
    fn a_device_with_no_rival_does_not_wait() {
        let (mut arbiter, now) = (Arbiter::default(), Instant::now());
        [Place::Nearby, Place::Group("a".into())].iter().for_each(|place| arbiter.join(place));
        for _ in 0..2 {
            let claim = Claim { device: Uuid::nil(), level_db: -90.0, heard_at: now, asker: () };
            assert_eq!(arbiter.claim(&Place::Nearby, claim, now), [((), true)]);
        }
    }
}
