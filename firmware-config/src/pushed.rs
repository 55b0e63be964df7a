//! The settings that a hub may push to its devices.

use std::collections::BTreeMap;

use crate::schema::{KEYS, Settings};

/// Each is named, so that no new setting joins unseen. None holds a program, a file, a sound device or a service.
const PUSHABLE: &[(&str, &[&str])] = &[
    ("listen", &["mode", "phrases", "sensitivity", "follow_up", "longest_call"]),
    ("audio", &["microphone_channel", "echo", "noise_suppression", "gain_control", "duck"]),
    ("music", &["stations"]),
    ("night", &["from", "until", "volume", "brightness"]),
    ("board", &["brightness"]),
    ("assistant", &["language", "instructions", "greeting", "turn_detection"]),
    ("app", &["theme"]),
    ("kiosk", &["name", "invitation", "accent", "background", "forget_after"]),
];

/// `path` is as in `listen.mode`.
pub fn is_pushable(path: &str) -> bool {
    let Some((section, name)) = path.split_once('.') else { return false };
    PUSHABLE.iter().any(|(known, names)| *known == section && names.contains(&name))
}

/// The settings with all of `values`, by their paths, or why one cannot be pushed.
pub fn push(mut settings: Settings, values: &BTreeMap<String, String>) -> Result<Settings, String> {
    for (path, text) in values {
        let shown: String = path.chars().filter(|letter| !letter.is_control()).take(60).collect();
        let key = KEYS.iter().find(|key| key.path() == *path).filter(|_| is_pushable(path));
        let key = key.ok_or_else(|| format!("`{shown}` is no setting that a hub may push. Set it on the device."))?;
        (key.set)(&mut settings, text).map_err(|remedy| format!("`{path}` cannot have this value. {remedy}"))?;
    }
    Ok(settings)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pushed(path: &str, text: &str) -> Result<Settings, String> {
        push(Settings::default(), &[(path.to_owned(), text.to_owned())].into())
    }

    #[test]
    fn nothing_that_names_a_program_a_file_or_a_service_can_be_pushed() {
        let refused = "hooks.program mcp.a.command tools.a.url audio.loudspeaker_file audio.loudspeaker cues.wake \
                       board.profile music.folder kiosk.logo service.url service.ca_file hub.models Hooks.Program";
        for path in refused.split_whitespace() {
            assert!(pushed(path, "/bin/sh").is_err_and(|why| why.contains("may push")), "{path}");
        }
    }

    #[test]
    fn each_pushable_setting_exists_and_checks_its_value() {
        let listed: usize = PUSHABLE.iter().map(|(_, names)| names.len()).sum();
        assert_eq!(KEYS.iter().filter(|key| is_pushable(&key.path())).count(), listed);
        assert_eq!(pushed("night.volume", "7").unwrap().night.volume.0, 7);
        assert!(pushed("night.volume", "700").is_err_and(|why| why.contains("cannot have this value")));
    }
}
