//! A run in numbers.

use std::fmt::Write;

use serde_json::{Value, json};

use crate::tally::{Sample, Tally};

pub const PERCENTILES: [(&str, usize); 4] = [("p50", 50), ("p95", 95), ("p99", 99), ("max", 100)];

/// By nearest rank, so it is always a value that was measured.
pub fn percentile(samples: &[Sample], percent: usize) -> Option<f32> {
    let mut values: Vec<f32> = samples.iter().map(|sample| sample.value).collect();
    let rank = (values.len() * percent).div_ceil(100).checked_sub(1)?;
    Some(*values.select_nth_unstable_by(rank, f32::total_cmp).1)
}

/// The same for `counts` of the values 0, 1, 2 and so on.
fn percentile_of_counts(counts: &[u64], percent: usize) -> Option<f32> {
    let (rank, mut seen) = ((counts.iter().sum::<u64>() * percent as u64).div_ceil(100).max(1), 0);
    let value = counts.iter().position(|count| {
        seen += count;
        seen >= rank
    });
    value.map(|value| value as f32)
}

pub struct Figures<'a> {
    pub tally: &'a Tally,
    pub calls: u32,
}

impl Figures<'_> {
    /// Each wait's name in JSON and in prose, and its [`PERCENTILES`] in milliseconds.
    pub fn waits(&self) -> [(&'static str, &'static str, [Option<f32>; 4]); 4] {
        let of = |samples| PERCENTILES.map(|(_, percent)| percentile(samples, percent));
        let late = PERCENTILES.map(|(_, percent)| percentile_of_counts(&self.tally.late_ticks, percent));
        [
            ("connect", "Connecting", of(&self.tally.connect)),
            ("first_audio", "First audio", of(&self.tally.first_audio)),
            ("barge_in", "Barge-in", of(&self.tally.barge_in)),
            ("clock_late", "Own clock late", late),
        ]
    }

    pub fn json(&self) -> Value {
        let tally = self.tally;
        let (connected, answered) = (tally.connect.len(), tally.first_audio.len());
        let rate = |good: usize, bad: usize| good as f64 / (good + bad).max(1) as f64;
        let mut figures = json!({
            "calls": self.calls,
            "most_at_once": self.most_at_once(),
            "dials": connected + tally.failed_dials,
            "connected": connected,
            "connect_rate": rate(connected, tally.failed_dials),
            "refusals": tally.refusals,
            "first_refusal": tally.first_refusal,
            "drops": tally.drops,
            "turns": answered + tally.unanswered,
            "answered": answered,
            "turn_rate": rate(answered, tally.unanswered),
            "interruptions": tally.barge_in.len(),
            "interruptions_ignored": tally.unstopped,
            "errors": tally.errors,
        });
        for (name, _, values) in self.waits() {
            for ((rank, _), value) in PERCENTILES.into_iter().zip(values) {
                figures[format!("{name}_{rank}_ms")] = value.map(|it| (f64::from(it) * 10.0).round() / 10.0).into();
            }
        }
        figures
    }

    /// The counts and the errors, as sentences.
    pub fn lines(&self) -> Vec<String> {
        let Tally { refusals, drops, unstopped, .. } = self.tally;
        let share = |good: usize, bad: usize| {
            format!("{good} of {} ({:.1}%)", good + bad, 100.0 * good as f64 / (good + bad).max(1) as f64)
        };
        let mut lines = vec![
            format!("Calls at once: {} of {}", self.most_at_once(), self.calls),
            format!("Dials connected: {}", share(self.tally.connect.len(), self.tally.failed_dials)),
            format!("Refused with 503: {refusals}. Dropped: {drops}"),
            format!("Turns answered: {}", share(self.tally.first_audio.len(), self.tally.unanswered)),
            format!("Interruptions heeded: {}", share(self.tally.barge_in.len() - unstopped, *unstopped)),
        ];
        lines.extend(self.tally.first_refusal.iter().map(|cause| format!("First refusal: {cause}")));
        let errors = self.tally.errors.iter();
        lines.extend(errors.map(|(kind, errors)| format!("Error {kind} ({}): {}", errors.count, errors.first)));
        lines
    }

    pub fn text(&self) -> String {
        let heads = PERCENTILES.map(|(rank, _)| format!("{rank:>8}")).concat();
        let mut text = format!("{}\n\n{:16}{heads}", self.lines().join("\n"), "Milliseconds");
        for (_, name, values) in self.waits() {
            let _ = write!(text, "\n{name:16}{}", values.map(|value| format!("{:>8}", whole(value))).concat());
        }
        text
    }

    fn most_at_once(&self) -> u32 {
        percentile(&self.tally.open, 100).unwrap_or_default() as u32
    }
}

pub fn whole(value: Option<f32>) -> String {
    value.map_or("-".to_owned(), |value| format!("{value:.0}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentile_is_the_least_value_that_covers_its_share_however_it_is_counted() {
        assert_eq!((percentile(&[], 95), percentile_of_counts(&[0, 0], 95)), (None, None));
        let mut dice = fastrand::Rng::with_seed(1);
        for length in 1..200 {
            let samples: Vec<_> = (0..length).map(|_| Sample { second: 0, value: dice.u8(..50).into() }).collect();
            let count = |holds: &dyn Fn(f32) -> bool| samples.iter().filter(|it| holds(it.value)).count();
            let counts: Vec<_> = (0..50).map(|value| count(&|it| it == value as f32) as u64).collect();
            for (_, percent) in PERCENTILES {
                let found = percentile(&samples, percent).unwrap();
                assert!(count(&|it| it <= found) * 100 >= length * percent);
                assert!(count(&|it| it < found) * 100 < length * percent);
                assert_eq!(percentile_of_counts(&counts, percent), Some(found));
            }
        }
    }
}
