// Times, amounts and names as the operator reads them.

import type { Agent, Device } from "./records";

const UNITS = [
  ["day", 86_400],
  ["hour", 3600],
  ["minute", 60],
] as const;

export const secondsSince = (time: string) => Math.max(0, Math.floor((Date.now() - Date.parse(time)) / 1000)) || 0;

export function ago(time: string | null): string {
  if (!time) return "Never";
  const seconds = secondsSince(time);
  const [unit, length] = UNITS.find(([, length]) => seconds >= length) ?? [];
  return unit ? `${count(Math.floor(seconds / length), unit)} ago` : "Just now";
}

export const moment = (time: string) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
export const figure = (amount: number) => Math.round(amount).toLocaleString();
export const count = (amount: number, thing: string) => `${figure(amount)} ${thing}${amount === 1 ? "" : "s"}`;
export const minutes = (amount: number) => `${amount.toLocaleString([], { maximumFractionDigits: 1 })} min`;

export const DEFAULT_AGENT = "_default";
export const deviceName = (device: Device) => device.name || `Device ${device.client_id.slice(0, 8)}`;
export const agentName = (agents: Agent[] | undefined, id: string) =>
  id === DEFAULT_AGENT ? "Default agent" : (agents?.find((agent) => agent.id === id)?.name ?? id);
export const agentChoices = (agents: Agent[] = []) =>
  agents.map(({ id }) => ({ name: id, description: agentName(agents, id) }));
