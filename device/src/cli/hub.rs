//! `hearken hub`

use firmware_config::Settings;
use hearken_program::folders;
use hearken_program::lock::Lock;
use serde_json::json;

use super::{Outcome, print};
use crate::fleet::known::Known;
use crate::fleet::pushed::Pushed;

pub fn show(settings: &Settings, as_json: bool) -> Outcome {
    let state = folders::state()?;
    let (hubs, pushed) = (Known::new(&state).all()?, Pushed::stored(&state).in_force(settings));
    let hubs = hubs.into_values().map(|hub| (hub.address, hub.authority.map_or("system".to_owned(), |it| it.id)));
    if as_json {
        let hubs = hubs.map(|(address, authority)| json!({ "address": address.as_str(), "authority": authority }));
        return print(json!({ "hubs": Vec::from_iter(hubs), "pushed": pushed }));
    }
    let hubs = hubs.map(|(address, authority)| format!("address    {address}\nauthority  {authority}"));
    let lines = Vec::from_iter(hubs.chain(pushed.iter().map(|(path, text)| format!("pushed     {path} = {text:?}"))));
    print(if lines.is_empty() { "no hub is pinned, and no setting is pushed".to_owned() } else { lines.join("\n") })
}

pub fn forget() -> Outcome {
    let state = folders::state()?;
    let _lock = Lock::of_daemon(&state)?.ok_or("the daemon is using this hub. Stop it first.")?;
    Pushed::default().save(&state)?;
    Known::new(&state).forget()?;
    print("the next hub that this device meets will be trusted")
}
