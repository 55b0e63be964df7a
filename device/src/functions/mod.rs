//! The functions that the device runs itself when the model calls them.

mod stop;
mod volume;

use serde_json::{Map, Value, json};

/// What a function may do to the device.
pub trait Controls {
    fn volume(&self) -> u8;
    fn set_volume(&mut self, volume: u8);
    fn stop_audio(&mut self);
}

type Fields = Map<String, Value>;
/// Returns its output's fields, or an error that the model can speak about.
type Function = fn(&Fields, &mut dyn Controls) -> Result<Fields, &'static str>;

const FUNCTIONS: &[(&str, Function)] = &[
    ("adjust_device_volume", volume::adjust),
    ("set_device_volume", volume::set),
    ("quiet_device", volume::quiet),
    ("stop_audio", stop::stop_audio),
];

fn find(name: &str) -> Option<Function> {
    FUNCTIONS.iter().find(|(known, _)| *known == name).map(|(_, function)| *function)
}

pub fn is_ours(name: &str) -> bool {
    find(name).is_some()
}

pub fn run(name: &str, arguments: &str, controls: &mut dyn Controls) -> Value {
    let outcome = find(name).ok_or("this device has no such function").and_then(|function| {
        let arguments: Option<Fields> =
            serde_json::from_str(arguments).map_err(|_| "the arguments must be a JSON object")?;
        function(&arguments.unwrap_or_default(), controls)
    });
    match outcome {
        Ok(mut fields) => {
            fields.insert("success".to_owned(), true.into());
            fields.into()
        }
        Err(error) => json!({ "success": false, "error": error }),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Knob(u8);

    impl Controls for Knob {
        fn volume(&self) -> u8 {
            self.0
        }
        fn set_volume(&mut self, volume: u8) {
            self.0 = volume;
        }
        fn stop_audio(&mut self) {}
    }

    #[test]
    fn volumes_are_clamped_and_bad_arguments_change_nothing() {
        for (from, name, arguments, to) in [
            (50, "set_device_volume", r#"{"volume_level":29.6}"#, Some(30)),
            (50, "set_device_volume", r#"{"volume_level":" 70% "}"#, Some(70)),
            (50, "set_device_volume", r#"{"volume_level":1e300}"#, Some(100)),
            (50, "set_device_volume", r#"{"volume_level":-4}"#, Some(0)),
            (95, "adjust_device_volume", r#"{"action":"Increase"}"#, Some(100)),
            (5, "adjust_device_volume", r#"{"action":"decrease"}"#, Some(0)),
            (50, "quiet_device", "null", Some(0)),
            (50, "set_device_volume", r#"{"volume_level":"NaN"}"#, None),
            (50, "set_device_volume", r#"{"volume_level":true}"#, None),
            (50, "set_device_volume", "[70]", None),
            (50, "adjust_device_volume", r#"{"action":"sideways"}"#, None),
            (50, "adjust_device_volume", "{", None),
        ] {
            let mut knob = Knob(from);
            let output = run(name, arguments, &mut knob);
            assert_eq!(knob.0, to.unwrap_or(from), "{arguments}");
            match to {
                Some(volume) => assert_eq!(output, json!({ "success": true, "volume": volume })),
                None => assert!(output["success"] == false && output["error"].is_string(), "{output}"),
            }
        }
    }
}
