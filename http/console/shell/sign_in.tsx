import type { JSX } from "preact";
import { useEffect, useRef } from "preact/hooks";
import { token } from "../state/api.ts";
import { outage, refreshSummary, signInFailure } from "../state/gateway.ts";

export function SignIn(): JSX.Element {
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => input.current!.focus(), []);
  function signIn(event: Event): void {
    event.preventDefault();
    const typed = input.current!.value.trim();
    // A header cannot carry any other character.
    const isPossible = /^[!-~]+$/.test(typed);
    signInFailure.value = isPossible ? undefined : "The token is wrong.";
    if (!isPossible) return;
    token.value = typed;
    refreshSummary();
  }
  return (
    <form class="card sign-in" onSubmit={signIn}>
      <h1>Sign in</h1>
      <label for="token">Token</label>
      <input ref={input} id="token" type="password" required autocomplete="current-password" />
      <p class="soft">It is in the file admin.token, in the gateway's state directory.</p>
      <button type="submit" class="primary">Sign in</button>
      <p role="status" class={signInFailure.value ?? outage.value ? "bad" : "soft"}>
        {signInFailure.value ?? (token.value !== null && (outage.value ?? "Signing in…"))}
      </p>
    </form>
  );
}
