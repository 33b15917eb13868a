// Buttons that ask the gateway to do something. They say that it is under way or has failed, and the state says the rest.

import type { ComponentChildren, JSX } from "preact";
import { act, type ActionQueue, type ActionRequest, useActionQueue } from "../state/actions.ts";
import { isAdmin } from "../state/gateway.ts";
import { confirmed } from "./dialog.tsx";

export function Progress({ queue: { waiting, failures } }: { queue: ActionQueue }): JSX.Element {
  return (
    <span class="progress" role="status">
      {failures.map(({ doing, text }, index) => <span key={index} class="bad">{doing}: {text}</span>)}
      {waiting.map(({ doing }, index) => (
        <span key={index} class="soft">{index === 0 ? `${doing}…` : `Next: ${doing}`}</span>
      ))}
    </span>
  );
}

interface ActionProps extends ActionRequest {
  children: string;
  /** What it acts on, if `doing` does not tell it from all other actions. */
  target?: string;
  /** What to say first. The button's own label goes ahead. */
  warning?: { title: string; text: ComponentChildren };
  /** For those who cannot see the row that it is in. */
  label?: string;
  kind?: "primary" | "quiet";
  /** Whether the read-only token may do it. */
  isForAll?: boolean;
  /** Whether another part shows its progress, as for several buttons with one target. */
  isSilent?: boolean;
}

/** While it is under way, the button is shown as unavailable and keeps the focus. */
export function Action(
  { children, target, warning, label, kind, isForAll, isSilent, ...request }: ActionProps,
): JSX.Element | null {
  const queue = useActionQueue(target ?? request.doing);
  if (!isForAll && !isAdmin.value) return null;
  const isBusy = queue.waiting.length > 0;
  async function run(): Promise<void> {
    if (isBusy || (warning && !await confirmed({ ...warning, verb: children }))) return;
    await act(target ?? request.doing, request);
  }
  return (
    <>
      <button type="button" class={isForAll ? "for-all" : kind} aria-label={label} aria-disabled={isBusy} onClick={run}>
        {children}
      </button>
      {!isSilent && <Progress queue={queue} />}
    </>
  );
}
