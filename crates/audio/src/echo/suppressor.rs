//! Takes out the echo that the room filter leaves.

use std::f32::consts::FRAC_PI_2;

use super::residue::Residue;
use super::spectrum::{BINS, Bands, Bins, Fft, Spectrum, WINDOW, bands, spread};
use super::talk::TalkDetector;
use super::{BLOCK, Block, Heard, TINY};

/// The delay that suppression adds. The window is lopsided: long for resolution, with a short end.
pub(super) const OVERLAP: usize = 48;
/// The residue's estimate is a generous one, made for detection. Taking all of it out would dull the person.
const STRENGTH: f32 = 0.5;

/// What is known of the echo in a block.
pub(super) enum Knowledge<'a> {
    NoEcho,
    AtMost(Bands),
    Modelled { echo: &'a Block, misfit: &'a Bins },
}

pub(super) struct Suppressor {
    window: [f32; WINDOW],
    previous_error: Block,
    previous_echo: Block,
    tail: [f32; OVERLAP],
    previous_clean: Bins,
    residue: Residue,
    talk: TalkDetector,
}

impl Suppressor {
    pub fn new() -> Self {
        let rise = WINDOW - BLOCK - OVERLAP;
        let window = std::array::from_fn(|index| {
            let edge = ((index as f32 + 0.5) / rise as f32).min((WINDOW as f32 - index as f32 - 0.5) / OVERLAP as f32);
            (FRAC_PI_2 * edge.min(1.0)).sin().powi(2)
        });
        Self {
            window,
            previous_error: [0.0; BLOCK],
            previous_echo: [0.0; BLOCK],
            tail: [0.0; OVERLAP],
            previous_clean: [0.0; BINS],
            residue: Residue::new(),
            talk: TalkDetector::new(),
        }
    }

    /// A new room filter has taken over.
    pub fn restart(&mut self) {
        self.residue = Residue::new();
        self.talk.retract();
    }

    pub fn room_has_changed(&self) -> bool {
        self.residue.room_has_changed()
    }

    pub fn process(&mut self, error: &mut Block, knowledge: Knowledge, fft: &mut Fft) -> Heard {
        let mut spectrum = analyse(&self.window, &mut self.previous_error, error, fft);
        let power = spectrum.power();
        let heard = bands(&power);
        self.talk.track_noise(&heard);
        let noise = self.talk.noise();
        let (mut residue, mut echo_power) = ([0.0; BINS], 0.0);
        match knowledge {
            Knowledge::NoEcho => {}
            Knowledge::AtMost(worst) => spread(&worst, &mut residue),
            Knowledge::Modelled { echo, misfit } => {
                let echo = analyse(&self.window, &mut self.previous_echo, echo, fft);
                residue = self.residue.estimate(&spectrum, &echo, misfit, &noise, self.talk.person_talks());
                echo_power = self.residue.echo_power();
            }
        }
        self.talk.weigh(&heard, &bands(&residue));
        let echo_matters = self.talk.residue_power() + 0.02 * echo_power > 0.1 * noise.iter().sum::<f32>() + 1e-8;
        if echo_matters {
            spectrum.scale(&self.gains(&power, &residue, &noise));
        }
        self.synthesise(&spectrum, error, fft);
        match (self.talk.person_talks(), echo_matters) {
            (true, _) => Heard::Person,
            (false, true) => Heard::OnlyEcho,
            (false, false) => Heard::Room,
        }
    }

    /// Wiener gains that stop at the noise floor, so the denoiser sees a steady background.
    fn gains(&mut self, power: &Bins, residue: &Bins, noise: &Bands) -> Bins {
        let mut gains = [0.0; BINS];
        spread(noise, &mut gains);
        for (bin, gain) in gains.iter_mut().enumerate() {
            let echo = STRENGTH * residue[bin] + TINY;
            let wanted = *gain + 0.5 * (self.previous_clean[bin] + (power[bin] - echo).max(0.0));
            *gain = wanted / (wanted + echo);
            self.previous_clean[bin] = *gain * *gain * power[bin];
        }
        gains
    }

    fn synthesise(&mut self, spectrum: &Spectrum, output: &mut Block, fft: &mut Fft) {
        let samples = fft.inverse(spectrum);
        output.copy_from_slice(&samples[BLOCK - OVERLAP..][..BLOCK]);
        for (index, tail) in self.tail.iter_mut().enumerate() {
            output[index] = output[index] * (1.0 - self.window[WINDOW - OVERLAP + index]) + *tail;
            *tail = samples[WINDOW - OVERLAP + index];
        }
    }
}

fn analyse(window: &[f32; WINDOW], previous: &mut Block, block: &Block, fft: &mut Fft) -> Spectrum {
    let mut samples = *window;
    for index in 0..BLOCK {
        samples[index] *= previous[index];
        samples[BLOCK + index] *= block[index];
    }
    *previous = *block;
    fft.forward(samples)
}
