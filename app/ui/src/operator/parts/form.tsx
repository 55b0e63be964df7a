// A form over a record of the hub's. Only what was edited is kept here and sent, so a refresh takes none of it away.

import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import type { Rule } from "../../generated";
import { type Choice, Control, Row, described } from "../../parts/field";
import { useAction } from "../hooks";
import { Failure } from "./layout";

export const MINUTES_A_DAY: Rule = { kind: "number", least: 0, most: 1440 };

export const orNull = (text: string) => text.trim() || null;
export const numberOrNull = (text: string) => (text ? Number(text) : null);

export interface Entry {
  name: string;
  help: string;
  rule?: Rule;
  choices?: Choice[];
  isFixed?: boolean;
}

interface EntryProps extends Entry {
  id: string;
  value: string;
  edit: (value: string) => void;
  children?: ComponentChildren;
}

export function EntryRow({
  id,
  name,
  help,
  rule = { kind: "line" },
  choices,
  isFixed = false,
  value,
  edit,
  children,
}: EntryProps) {
  const common = { ...described(id, ""), disabled: isFixed };
  const offered =
    choices && !choices.some((it) => it.name === value) ? [...choices, { name: value, description: "" }] : choices;
  return (
    <Row id={id} name={name} help={help} error="">
      <Control {...{ rule, value, common, edit }} choices={offered} save={edit} />
      {children}
    </Row>
  );
}

/** The edits that are not saved yet, by the name of what they change. */
export function useEdits<T>(save: (edits: Record<string, T>) => Promise<unknown>) {
  const [edits, setEdits] = useState<Record<string, T>>({});
  const [isSaved, setSaved] = useState(false);
  const action = useAction();
  async function send() {
    await save(edits);
    // What was typed meanwhile stays.
    setEdits((latest) => Object.fromEntries(Object.entries(latest).filter(([name, value]) => edits[name] !== value)));
    setSaved(true);
  }
  const isEdited = Object.keys(edits).length > 0;
  return {
    edits,
    edit: (name: string, value: T) => setEdits((latest) => ({ ...latest, [name]: value })),
    submit: action.submit(send),
    footer: (verb: string) => (
      <footer>
        <Failure error={action.error} />
        <div class="buttons">
          <span class="help" role="status">
            {isEdited ? "Not saved yet" : isSaved && "Saved"}
          </span>
          <button class="primary" disabled={!isEdited} aria-busy={action.isBusy}>
            {verb}
          </button>
        </div>
      </footer>
    ),
  };
}

interface FormProps {
  /** By their paths in the record, as in `browsers.origins`. */
  entries: Record<string, Entry & { value: string; read?: (text: string) => unknown }>;
  /** Takes a JSON merge patch. */
  save: (patch: object) => Promise<unknown>;
}

export function Form({ entries, save }: FormProps) {
  const { edits, edit, submit, footer } = useEdits<string>((edits) => {
    const patch: Record<string, unknown> = {};
    for (const [path, text] of Object.entries(edits)) {
      const [outer = "", inner] = path.split(".");
      const value = (entries[path]?.read ?? String)(text);
      patch[outer] = inner ? { ...(patch[outer] as object), [inner]: value } : value;
    }
    return save(patch);
  });
  return (
    <form class="card" onSubmit={submit}>
      {Object.entries(entries).map(([id, entry]) => (
        <EntryRow key={id} {...entry} id={id} value={edits[id] ?? entry.value} edit={(text) => edit(id, text)} />
      ))}
      {footer("Save")}
    </form>
  );
}
