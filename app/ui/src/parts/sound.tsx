// Choosing and checking the microphone and the loudspeaker.

import { signal } from "@preact/signals";
import { useEffect, useState } from "preact/hooks";
import * as app from "../app";
import type { Check, Devices } from "../generated";
import { attempt, settings, view } from "../store";
import { label, sentence } from "../wording";
import { Icon } from "./icon";
import { Help } from "./notice";
import { Setting } from "./setting";
import { MicrophoneMeter } from "./voice";
import { Volume } from "./volume";

export const DEVICE_SETTINGS = ["audio.microphone", "audio.loudspeaker"];
/** The doctor's last findings. */
export const checks = signal<Check[]>([]);

export function SoundDevices() {
  const [devices, setDevices] = useState<Devices | null>(null);
  const sound = view.value?.status?.sound;
  useEffect(() => {
    // With no list, the names can still be typed, and the fault is shown above.
    const list = () => void app.devices().then(setDevices, () => setDevices(null));
    list();
    addEventListener("focus", list);
    return () => removeEventListener("focus", list);
  }, [sound?.microphone, sound?.loudspeaker, settings.value?.values["audio.backend"]]);
  return (
    <>
      <Setting path="audio.microphone" devices={devices?.microphones} help="Say something. The bar should move." />
      <MicrophoneMeter />
      <Setting path="audio.loudspeaker" devices={devices?.loudspeakers} help="Set the volume with the test sound." />
      <div class="buttons">
        <Volume />
        <button onClick={() => attempt(app.ask({ request: "test_sound" }))}>Play test sound</button>
      </div>
    </>
  );
}

/** Runs `hearken doctor`. With `only`, the checks that it does not name are not shown. */
export function Doctor({ action, only }: { action: string; only?: string[] }) {
  const [isRunning, setRunning] = useState(false);
  function run() {
    if (isRunning) return;
    setRunning(true);
    attempt(
      app
        .doctor()
        .then((found) => (checks.value = found))
        .finally(() => setRunning(false)),
    );
  }
  const shown = isRunning ? [] : checks.value.filter((it) => only?.includes(it.check) ?? true);
  return (
    <>
      <button aria-disabled={isRunning} onClick={run}>
        {isRunning ? "Listening. Please keep quiet…" : action}
      </button>
      <ul class="checks" aria-live="polite">
        {shown.map(({ check, verdict, finding, remedy }) => (
          <li key={check}>
            <span class={`verdict ${verdict}`} role="img" aria-label={verdict}>
              <Icon name={verdict} />
            </span>
            <div>
              <strong>{label(check)}</strong>
              <Help text={`${sentence(finding)} ${remedy ?? ""}`} />
            </div>
          </li>
        ))}
      </ul>
    </>
  );
}
