use serde_json::Value;

use super::{Controls, Fields};

const STEP: u8 = 10;

pub fn set(arguments: &Fields, controls: &mut dyn Controls) -> Result<Fields, &'static str> {
    let level = arguments.get("volume_level").and_then(|level| match level {
        Value::String(text) => text.trim().trim_end_matches('%').parse().ok(),
        number => number.as_f64(),
    });
    let level = level.filter(|level| level.is_finite()).ok_or("volume_level must be a number from 0 to 100")?;
    Ok(change(controls, level.round() as u8))
}

pub fn adjust(arguments: &Fields, controls: &mut dyn Controls) -> Result<Fields, &'static str> {
    let volume =
        match arguments.get("action").and_then(Value::as_str).unwrap_or_default().trim().to_lowercase().as_str() {
            "increase" => controls.volume().saturating_add(STEP),
            "decrease" => controls.volume().saturating_sub(STEP),
            _ => return Err("action must be \"increase\" or \"decrease\""),
        };
    Ok(change(controls, volume))
}

pub fn quiet(_: &Fields, controls: &mut dyn Controls) -> Result<Fields, &'static str> {
    Ok(change(controls, 0))
}

fn change(controls: &mut dyn Controls, volume: u8) -> Fields {
    controls.set_volume(volume.min(100));
    Fields::from_iter([("volume".to_owned(), controls.volume().into())])
}
