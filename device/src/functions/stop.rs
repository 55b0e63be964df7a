use super::{Controls, Fields};

pub fn stop_audio(_: &Fields, controls: &mut dyn Controls) -> Result<Fields, &'static str> {
    controls.stop_audio();
    Ok(Fields::new())
}
