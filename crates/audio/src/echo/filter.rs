//! The room's response, learnt by a Kalman filter on partitioned blocks in the frequency domain.
//!
//! Each weight carries its own uncertainty. That sets how fast it learns, so a person who talks
//! does not upset it, and it tells the suppressor how much echo is left.

use multiversion::multiversion;

use super::spectrum::{BINS, Bins, Fft, Spectrum};
use super::{BLOCK, Block, TINY};
use crate::math::{approach, power};

/// Of 10 ms each: the length of room response that is modelled.
pub(super) const PARTITIONS: usize = 32;
/// Half of each window is padding, which halves the plain update; this makes up for some of that.
const STEP_SIZE: f32 = 1.5;
/// Theory says 0.5, but neighbouring blocks of speech are alike and teach less.
const CERTAINTY_GAINED: f32 = 0.35;
/// The share of its power by which a room is taken to change in each block.
const WANDER: f32 = 7e-5;

#[derive(Clone)]
struct Partition {
    weights: Spectrum,
    uncertainty: Bins,
}

pub(super) struct Filter {
    partitions: Vec<Partition>,
    /// A ring of the reference's spectra, one for each partition.
    played: Vec<Spectrum>,
    newest: usize,
    previous: Block,
    silent_blocks: usize,
    /// The power of what the filter cannot explain: people and noise.
    disturbance: Bins,
    turn: usize,
}

/// What one block taught.
pub(super) struct Step {
    pub echo: Block,
    pub error: Block,
    /// The expected power of the echo that is still in `error`, in a window that is half padding.
    pub misfit: Bins,
    /// How many samples late the real echo is against the estimate, and the weight of that figure.
    pub lateness: (f32, f32),
}

impl Filter {
    pub fn new() -> Self {
        let partitions = vec![Partition { weights: Spectrum::ZERO, uncertainty: [0.0; BINS] }; PARTITIONS];
        let played = vec![Spectrum::ZERO; PARTITIONS];
        Self {
            partitions,
            played,
            newest: 0,
            previous: [0.0; BLOCK],
            silent_blocks: 0,
            disturbance: [0.0; BINS],
            turn: 0,
        }
    }

    /// Forgets the room, and expects one whose echo has about `gain` times the reference's power.
    pub fn restart(&mut self, gain: f32) {
        for (index, partition) in self.partitions.iter_mut().enumerate() {
            partition.weights = Spectrum::ZERO;
            partition.uncertainty = [gain * typical_share(index); BINS];
        }
        self.disturbance = [0.0; BINS];
    }

    /// Takes it that the room may have changed by `share` of its own power.
    pub fn doubt(&mut self, share: f32) {
        let mut gain = [0.0; BINS];
        for partition in &self.partitions {
            gain.iter_mut().zip(partition.weights.power()).for_each(|(sum, power)| *sum += power);
        }
        for (index, partition) in self.partitions.iter_mut().enumerate() {
            let share = share * typical_share(index);
            partition.uncertainty.iter_mut().zip(gain).for_each(|(old, gain)| *old = old.max(share * gain));
        }
    }

    pub fn feed(&mut self, played: &Block, fft: &mut Fft) {
        self.silent_blocks =
            if power(played) < super::reference::SILENCE { self.silent_blocks.saturating_add(1) } else { 0 };
        self.newest = (self.newest + PARTITIONS - 1) % PARTITIONS;
        self.played[self.newest] =
            if self.silent_blocks > 1 { Spectrum::ZERO } else { fft.of_pair(&self.previous, played) };
        self.previous = *played;
    }

    /// Whether the room has had nothing to echo for the filter's whole length.
    pub fn is_idle(&self) -> bool {
        self.silent_blocks > PARTITIONS
    }

    pub fn learn(&mut self, heard: &Block, fft: &mut Fft) -> Step {
        let (estimate, spread) = predict(&self.partitions, &self.played, self.newest);
        let estimate = fft.inverse(&estimate);
        let echo: Block = std::array::from_fn(|index| estimate[BLOCK + index]);
        let error: Block = std::array::from_fn(|index| heard[index] - echo[index]);
        let (mut innovation, echo_spectrum) = (fft.of_pair(&[0.0; BLOCK], &error), fft.of_pair(&[0.0; BLOCK], &echo));

        let (error_power, echo_power) = (innovation.power(), echo_spectrum.power());
        let mut trust = [0.0; BINS];
        for bin in 0..BINS {
            approach(&mut self.disturbance[bin], error_power[bin] + TINY, 0.5);
            trust[bin] = 1.0 / (spread[bin] + self.disturbance[bin]);
        }
        innovation.scale(&trust);

        let (mut turned, mut weight) = (0.0, TINY);
        for bin in 2..BINS / 2 {
            let frequency = std::f32::consts::PI * bin as f32 / BINS as f32;
            turned +=
                frequency * (innovation.re[bin] * echo_spectrum.im[bin] - innovation.im[bin] * echo_spectrum.re[bin]);
            weight += frequency * frequency * echo_power[bin] * trust[bin];
        }

        innovation.scale(&[STEP_SIZE; BINS]);
        correct(&mut self.partitions, &self.played, self.newest, &innovation, &trust);
        self.constrain(fft);
        Step { echo, error, misfit: spread.map(|power| 0.5 * power), lateness: (turned / weight, weight) }
    }

    /// Cuts off the taps that wrap around. The strong early partitions need it most; the rest take turns.
    fn constrain(&mut self, fft: &mut Fft) {
        self.turn = (self.turn + 1) % (PARTITIONS - 2);
        let late = |offset: usize| 2 + (3 * self.turn + offset) % (PARTITIONS - 2);
        for index in [self.turn % 2, late(0), late(1), late(2)] {
            let weights = &mut self.partitions[index].weights;
            let mut taps = fft.inverse(weights);
            taps[BLOCK..].fill(0.0);
            *weights = fft.forward(taps);
        }
    }
}

/// The share of a typical room's echo that falls in a partition.
fn typical_share(index: usize) -> f32 {
    if index == 0 { 1.0 } else { 0.15 * 0.8_f32.powi(index as i32 - 1) }
}

/// The echo's spectrum, and the variance of that estimate.
#[multiversion(targets("x86_64+avx2+fma"))]
fn predict(partitions: &[Partition], played: &[Spectrum], newest: usize) -> (Spectrum, Bins) {
    let (mut echo, mut spread) = (Spectrum::ZERO, [0.0; BINS]);
    for (index, Partition { weights, uncertainty }) in partitions.iter().enumerate() {
        let played = &played[(newest + index) % PARTITIONS];
        for bin in 0..BINS {
            let (re, im) = (played.re[bin], played.im[bin]);
            echo.re[bin] += weights.re[bin] * re - weights.im[bin] * im;
            echo.im[bin] += weights.re[bin] * im + weights.im[bin] * re;
            spread[bin] += uncertainty[bin] * (re * re + im * im);
        }
    }
    (echo, spread)
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn correct(partitions: &mut [Partition], played: &[Spectrum], newest: usize, innovation: &Spectrum, trust: &Bins) {
    for (index, Partition { weights, uncertainty }) in partitions.iter_mut().enumerate() {
        let played = &played[(newest + index) % PARTITIONS];
        for bin in 0..BINS {
            let (re, im, unsure) = (played.re[bin], played.im[bin], uncertainty[bin]);
            weights.re[bin] += unsure * (re * innovation.re[bin] + im * innovation.im[bin]);
            weights.im[bin] += unsure * (re * innovation.im[bin] - im * innovation.re[bin]);
            let explained = unsure * (re * re + im * im) * trust[bin];
            let strength = weights.re[bin] * weights.re[bin] + weights.im[bin] * weights.im[bin];
            uncertainty[bin] = unsure * (1.0 - CERTAINTY_GAINED * explained) + WANDER * strength + TINY;
        }
    }
}
