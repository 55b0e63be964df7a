// The settings that a group pushes to its devices.

import { useState } from "preact/hooks";
import type { Field } from "../../generated";
import { Icon } from "../../parts/icon";
import { Help } from "../../parts/notice";
import { label } from "../../wording";
import { useRead } from "../hooks";
import type { Group, List } from "../records";
import { EntryRow, useEdits } from "./form";
import { Failure, Pick } from "./layout";

const title = (path: string) => `${label(path.split(".")[0] ?? "")}: ${label(path).toLowerCase()}`;

function firstValue(field?: Field): string {
  if (field?.rule.kind === "choice") return field.rule.choices[0] ?? "";
  return field?.rule.kind === "switch" ? "true" : "";
}

export function PushedSettings({ group, save }: { group: Group; save: (patch: object) => Promise<unknown> }) {
  const { value, error } = useRead<List<Field>>("/v1/groups/_settings");
  const fields = new Map(value?.data.map((field) => [field.path, field]));
  const { edits, edit, submit, footer } = useEdits<string | null>((settings) => save({ settings }));
  const chosen = { ...group.settings, ...edits };
  const rows = Object.entries(chosen).filter((row): row is [string, string] => row[1] !== null);
  const others = [...fields.keys()].filter((path) => typeof chosen[path] !== "string");
  const [picked, setPicked] = useState("");
  function add() {
    edit(picked, firstValue(fields.get(picked)));
    setPicked("");
    requestAnimationFrame(() => document.getElementById(picked)?.focus());
  }
  return (
    <section>
      <h2>Pushed settings</h2>
      <Help text="A device that cannot apply them keeps its last good ones, and says why. What is not listed stays as the device has it." />
      <Failure error={error} />
      <form class="card" onSubmit={submit}>
        {rows.map(([path, text]) => (
          <EntryRow
            key={path}
            id={path}
            name={title(path)}
            help={fields.get(path)?.help ?? ""}
            rule={fields.get(path)?.rule}
            value={text}
            edit={(next) => edit(path, next)}
          >
            <button type="button" class="round" aria-label={`Remove ${title(path)}`} onClick={() => edit(path, null)}>
              <Icon name="failed" />
            </button>
          </EntryRow>
        ))}
        <div class="setting">
          <Help text={rows.length > 0 ? "" : "Nothing is pushed."} />
          <div class="control">
            <Pick
              name="Setting to add"
              none="Choose a setting…"
              value={picked}
              choices={others.map((path) => ({ name: path, description: title(path) }))}
              pick={setPicked}
            />
            <button type="button" disabled={!picked} onClick={add}>
              Add
            </button>
          </div>
        </div>
        {footer("Push")}
      </form>
    </section>
  );
}
