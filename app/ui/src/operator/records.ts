// What the page reads of the hub's answers. `hearken-hub openapi` describes them in full.

export interface List<T> {
  data: T[];
  next_cursor?: string | null;
}

export interface Device {
  client_id: string;
  name: string;
  group: string | null;
  state: "pending" | "approved" | "revoked";
  enrolled: boolean;
  first_seen: string | null;
  last_seen: string | null;
  online: boolean;
  version: string;
  health: "unknown" | "ok" | "faulty";
  faults: { code: string; cause: string }[];
  settings: "unknown" | "applied" | "pending" | "refused";
  settings_error: string | null;
  rotating: boolean;
  daily_minutes: number | null;
  minutes_today: number;
}

export interface Group {
  name: string;
  settings: Record<string, string>;
  agent_id: string | null;
  daily_minutes: number | null;
  one_answers: boolean;
  devices: number;
}

export interface Agent {
  id: string;
  name: string;
  description: string;
  system_prompt: string | null;
  first_message: string;
  voice: string | null;
  language: string | null;
  gateway: string | null;
  browsers: { origins: string[]; per_minute: number; total_per_minute: number; max_minutes: number };
}

export interface Gateway {
  name: string;
  provider: string;
}

export interface LiveCall {
  id: string;
  hub: string;
  client_id: string;
  agent_id: string;
  gateway: string | null;
  started_at: string;
  turns: number;
}

export interface Live {
  data: LiveCall[];
  hubs: { id: string; calls: number; max_calls: number; draining: boolean }[];
}

export interface Turn {
  at: string;
  agent_id: string;
  heard: string;
  reply: string;
  tool_calls: { name: string; arguments: string; output: unknown; ms: number }[];
  timings_ms: Record<string, number>;
}

export interface KeptCall {
  id: string;
  agent_id: string;
  client_id: string;
  consented: boolean;
  started_at: string;
  erase_at: string;
  turns?: Turn[];
}

export interface Step {
  at: string;
  turns: number;
  p50_ms: number;
  p95_ms: number;
}

export interface Latencies {
  data: Step[];
  step_seconds: number;
}
