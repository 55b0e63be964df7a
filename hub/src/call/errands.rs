//! The calls of the hub's own tools that are running for one call.

use std::sync::Arc;

use hearken_tools::output::failure;
use hearken_tools::{Consent, Tool};
use serde_json::Value;
use tokio::task::JoinSet;

use crate::stages::ToolCall;

const MAX_RUNNING: usize = 2 * hearken_tools::MAX_PARALLEL_CALLS;

#[derive(Default)]
pub struct Errands(JoinSet<(ToolCall, Value)>);

impl Errands {
    pub fn run(&mut self, tools: &[Arc<Tool>], call: ToolCall, consent: Consent) {
        let tool = tools.iter().find(|tool| tool.name == call.name && self.0.len() < MAX_RUNNING).cloned();
        self.0.spawn(async move {
            let Some(tool) = tool else { return (call, failure("that tool cannot be called now")) };
            let output = tool.call(&call.arguments, consent).await;
            log::debug!("{}: {}", tool.name, if output["success"] == true { "done" } else { "failed" });
            (call, output)
        });
    }

    /// `None` at once if none is running. Safe to cancel.
    pub async fn next(&mut self) -> Option<(ToolCall, Value)> {
        self.0.join_next().await?.ok()
    }
}
