import { useState } from "preact/hooks";
import { useAction } from "../hooks";
import { ask, isSignedIn } from "../hub";
import { Failure, Top } from "../parts/layout";

export function Login() {
  const [key, setKey] = useState("");
  const { isBusy, error, submit } = useAction();
  const signIn = () => ask("POST", "/v1/login", { key: key.trim() }).then(() => (isSignedIn.value = true));
  return (
    <main class="login">
      <form class="card" onSubmit={submit(signIn)}>
        <span class="brand">hearken hub</span>
        <Top title="Sign in" help="To get a key, run `hearken-hub keys create NAME` on the hub's machine." />
        <label for="key">Operator's key</label>
        <input
          id="key"
          type="password"
          required
          autocomplete="off"
          value={key}
          onInput={(event) => setKey(event.currentTarget.value)}
        />
        <Failure error={error} />
        <button class="primary" aria-busy={isBusy}>
          Sign in
        </button>
      </form>
    </main>
  );
}
