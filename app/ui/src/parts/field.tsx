// A labelled row of a form, and the control that suits a rule of the schema.

import type { ComponentChildren } from "preact";
import type { Rule } from "../generated";
import { label } from "../wording";
import { Help } from "./notice";

export interface Choice {
  name: string;
  description: string;
}

interface RowProps {
  id: string;
  name: string;
  help: string;
  error: string;
  children: ComponentChildren;
}

export function Row({ id, name, help, error, children }: RowProps) {
  return (
    <div class="setting">
      <div>
        <label for={id}>{name}</label>
        <Help id={`${id}-help`} text={help} />
      </div>
      <div class="control">{children}</div>
      <p class="error" id={`${id}-error`} role="alert">
        {error}
      </p>
    </div>
  );
}

export const described = (id: string, error: string) => ({
  id,
  "aria-describedby": `${id}-help ${id}-error`,
  "aria-invalid": error !== "",
});

interface ControlProps {
  rule: Rule;
  /** Offered in place of what the rule takes. */
  choices?: Choice[];
  value: string;
  common: ReturnType<typeof described> & { disabled: boolean };
  edit: (value: string) => void;
  save: (value: string) => void;
}

export function Control({ rule, choices, value, common, edit, save }: ControlProps) {
  type Changed = { currentTarget: { value: string } };
  const typed = {
    ...common,
    value,
    onInput: (event: Changed) => edit(event.currentTarget.value),
    onChange: (event: Changed) => save(event.currentTarget.value),
  };
  const choose = (offered: Choice[]) => (
    <select {...typed}>
      {offered.map(({ name, description }) => (
        <option key={name} value={name}>
          {description || name}
        </option>
      ))}
    </select>
  );
  if (choices) return choose(choices);
  switch (rule.kind) {
    case "switch":
      return (
        <input
          {...common}
          type="checkbox"
          role="switch"
          checked={value === "true"}
          onChange={(event) => save(String(event.currentTarget.checked))}
        />
      );
    case "choice":
      return choose(rule.choices.map((name) => ({ name, description: label(name) })));
    case "number":
      return <input {...typed} type="number" min={rule.least} max={rule.most} />;
    case "prose":
      return <textarea {...typed} rows={4} maxLength={rule.most} />;
    case "list":
      return <textarea {...typed} rows={3} spellcheck={false} placeholder="One on each line" />;
    case "colour":
      return (
        <>
          <span class="swatch" style={{ backgroundColor: value }} />
          <input {...typed} spellcheck={false} />
        </>
      );
    default:
      return <input {...typed} spellcheck={false} />;
  }
}
