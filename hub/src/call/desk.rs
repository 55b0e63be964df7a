//! The agent's side of a call: its tools, its handoffs and its record.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use hearken_models::Trouble;
use hearken_tools::Consent;
use hearken_tools::output::failure;
use hearken_wire::Ending;
use serde_json::{Value, json};

use super::{Errands, Record};
use crate::agents::{Agent, Agents, Backing, INVALID, UNKNOWN_AGENT, Wish};
use crate::conversation::Conversation;
use crate::stages::{Stages, ToolCall};
use crate::store::new_id;

pub enum News {
    Ran(ToolCall, Value),
    Edited,
    HandOver(ToolCall),
    NewVisitor,
    Prefer { voice: Option<String>, language: Option<String> },
}

pub struct Desk {
    agents: Arc<Agents>,
    /// For the agent that took the call, and for the one that has it.
    first: Wish,
    wish: Wish,
    pub agent: Agent,
    pub stages: Arc<Stages>,
    errands: Errands,
    pub due: VecDeque<News>,
    pub record: Record,
}

impl Desk {
    pub fn new(agents: Arc<Agents>, wish: Wish, agent: Agent, stages: Arc<Stages>, record: Record) -> Self {
        Self {
            agents,
            first: wish.clone(),
            wish,
            agent,
            stages,
            errands: Errands::default(),
            due: VecDeque::new(),
            record,
        }
    }

    /// Safe to cancel. What it gives must be attended to before it is asked again.
    pub async fn news(&mut self) -> News {
        tokio::select! {
            Some((call, output)) = self.errands.next() => News::Ran(call, output),
            () = &mut self.agent.change => {
                self.agent.change = Box::pin(std::future::pending());
                News::Edited
            }
        }
    }

    pub fn run(&mut self, call: ToolCall, consent: Consent) {
        match self.agent.handoffs.contains_key(&call.name) {
            true => self.due.push_back(News::HandOver(call)),
            false => self.errands.run(&self.agent.tools, call, consent),
        }
    }

    async fn summon(&mut self, wish: &Wish) -> Result<(Agent, Arc<Stages>), Trouble> {
        let agent = self.agents.summon(wish).await?;
        match &agent.backing {
            Backing::Stages(stages) => {
                let stages = stages.clone();
                Ok((agent, stages))
            }
            Backing::Gateway(_) => Err(Trouble::new(INVALID, "that agent answers through a gateway", "Call it anew.")),
        }
    }

    /// The call ends if its agent has been deleted.
    pub async fn attend(&mut self, news: News, conversation: &mut Conversation) -> Result<(), Ending> {
        let wish = match news {
            News::Ran(call, output) => {
                conversation.ran(&call, output, Instant::now());
                return Ok(());
            }
            News::HandOver(call) => {
                let output = self.hand_over(&call, conversation).await.unwrap_or_else(|why| failure(&why));
                conversation.ran(&call, output, Instant::now());
                return Ok(());
            }
            News::Edited => self.wish.clone(),
            News::NewVisitor => {
                self.record.head.id = new_id("call");
                self.first.clone()
            }
            News::Prefer { voice, language } => {
                let mut wish = self.wish.clone();
                let overrides = &mut wish.overrides;
                (overrides.voice, overrides.language) =
                    (voice.or(overrides.voice.take()), language.or(overrides.language.take()));
                if wish == self.wish {
                    return Ok(());
                }
                wish
            }
        };
        match self.summon(&wish).await {
            Ok((agent, stages)) => {
                conversation.adopt(agent.persona.clone());
                self.seat(agent, stages, wish);
            }
            Err(trouble) if trouble.code == UNKNOWN_AGENT => return Err("its agent has been deleted".into()),
            // It must not go on under a region or a policy that no longer holds.
            Err(trouble) if wish == self.wish => return Err(trouble.to_string()),
            Err(trouble) => conversation.report(&trouble),
        }
        Ok(())
    }

    async fn hand_over(&mut self, call: &ToolCall, conversation: &mut Conversation) -> Result<Value, String> {
        let target = self.agent.handoffs.get(&call.name).ok_or("the call has been handed over already")?.clone();
        let overrides = if target == self.first.agent { self.first.overrides.clone() } else { Default::default() };
        let wish = Wish { agent: target, overrides, region: self.agent.region.clone() };
        let (agent, stages) = self.summon(&wish).await.map_err(|trouble| trouble.cause)?;
        if !agent.persona.policy.is_open(jiff::Timestamp::now()) {
            return Err("that agent does not work at this hour".into());
        }
        conversation.hand_over(agent.persona.clone());
        let output = json!({ "success": true, "agent_id": wish.agent, "note": "You are now that agent." });
        self.seat(agent, stages, wish);
        Ok(output)
    }

    fn seat(&mut self, agent: Agent, stages: Arc<Stages>, wish: Wish) {
        if wish.agent == self.first.agent {
            (self.first.overrides, self.record.head.keep_days) =
                (wish.overrides.clone(), agent.persona.policy.keep_days);
        }
        (self.agent, self.stages, self.wish) = (agent, stages, wish);
    }
}
