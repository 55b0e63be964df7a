// The lines of a transcript.

import type { Speaker } from "../generated";

interface BubbleProps {
  speaker: Speaker;
  text: string;
  /** What a screen reader calls the one who speaks to the assistant. */
  person?: string;
  isBusy?: boolean;
}

export function Bubble({ speaker, text, person = "You", isBusy }: BubbleProps) {
  return (
    <p class={`words ${speaker}`} aria-busy={isBusy}>
      <span class="unseen">{`${speaker === "user" ? person : "Assistant"}: `}</span>
      {text}
    </p>
  );
}

export function ToolCall({ name, input, output }: { name: string; input: string; output: string }) {
  return (
    <p class="call">
      <b>{name}</b> {input !== "{}" && input}
      <span class="result">→ {output}</span>
    </p>
  );
}
