// Keys and the PIN. They go one way: nothing here can show one again.

import { useState } from "preact/hooks";
import * as app from "../app";
import { settings, view } from "../store";
import { label, sentence } from "../wording";
import { Row, described } from "./field";

interface Props {
  id: string;
  name: string;
  help: string;
  isStored: boolean;
  store: (text: string) => Promise<unknown>;
  remove?: () => Promise<unknown>;
}

function Secret({ id, name, help, isStored, store, remove }: Props) {
  const [text, setText] = useState("");
  const [error, setError] = useState("");
  function report(work: Promise<unknown>) {
    setError("");
    work.then(
      () => setText(""),
      (reason: unknown) => setError(sentence(reason)),
    );
  }
  function submit(event: Event) {
    event.preventDefault();
    report(store(text));
  }
  return (
    <form onSubmit={submit}>
      <Row {...{ id, name, help, error }}>
        <input
          {...described(id, error)}
          type="password"
          autocomplete="off"
          placeholder={isStored ? "Stored" : "Not set"}
          value={text}
          onInput={(event) => setText(event.currentTarget.value)}
        />
        {remove && isStored && !text ? (
          <button type="button" aria-label={`Remove: ${name}`} onClick={() => report(remove())}>
            Remove
          </button>
        ) : (
          <button aria-label={`Save: ${name}`} disabled={!text}>
            Save
          </button>
        )}
      </Row>
    </form>
  );
}

export function KeySetting({ name }: { name: string }) {
  const key = settings.value?.keys.find((each) => each.name === name);
  const set = (value: string | null) => app.ask({ request: "set_key", name, value });
  return key ? (
    <Secret
      id={name}
      name={label(name)}
      help={`${key.help}.`}
      isStored={key.is_set}
      store={set}
      remove={() => set(null)}
    />
  ) : null;
}

export function PinSetting() {
  const help = "4 to 12 digits. Without one, nobody can open the settings from the kiosk screen.";
  return <Secret id="pin" name="PIN" help={help} isStored={view.value?.has_pin ?? false} store={app.setPin} />;
}
