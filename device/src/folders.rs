//! Where settings, state and the control socket live.

use std::path::PathBuf;

#[derive(Debug, thiserror::Error)]
#[error("this user has no home folder. Set HOME, or XDG_CONFIG_HOME and XDG_STATE_HOME.")]
pub struct NoHome;

fn xdg(variable: &str, under_home: &str) -> Result<PathBuf, NoHome> {
    let chosen = std::env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
    chosen.or_else(|| Some(std::env::home_dir()?.join(under_home))).map(|base| base.join("hearken")).ok_or(NoHome)
}

pub fn settings_file() -> Result<PathBuf, NoHome> {
    Ok(xdg("XDG_CONFIG_HOME", ".config")?.join("hearken.toml"))
}

pub fn state() -> Result<PathBuf, NoHome> {
    xdg("XDG_STATE_HOME", ".local/state")
}

pub fn socket() -> Result<PathBuf, NoHome> {
    hearken_control::socket_path().ok_or(NoHome)
}
