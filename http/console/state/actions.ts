// What the user has asked the gateway to do. Actions on one target run in turn, and outlive the page that began them.

import { type Signal, signal } from "@preact/signals";
import { useEffect } from "preact/hooks";
import { plainText } from "../words/plain_text.ts";
import { ApiError, NO_ANSWER } from "./api.ts";
import { refreshAll } from "./gateway.ts";

export interface ActionRequest {
  /** What is being done, such as "Writing 25 to limit". */
  doing: string;
  /** Whether it only looks, so that nothing can have happened if no answer comes. */
  changesNothing?: boolean;
  work(): Promise<unknown>;
}

export interface ActionFailure {
  doing: string;
  text: string;
}

export interface ActionQueue {
  /** The first is under way. */
  waiting: ActionRequest[];
  failures: ActionFailure[];
  /** How many parts of the page show it. */
  watchers: number;
}

const IDLE: ActionQueue = { waiting: [], failures: [], watchers: 0 };

/** By target. */
export const queues: Signal<ReadonlyMap<string, ActionQueue>> = signal(new Map());

function update(target: string, change: (queue: ActionQueue) => Partial<ActionQueue>): ActionQueue {
  const all = new Map(queues.peek());
  const before = all.get(target) ?? IDLE;
  const after = { ...before, ...change(before) };
  if (after.waiting.length + after.failures.length + after.watchers === 0) all.delete(target);
  else all.set(target, after);
  queues.value = all;
  return after;
}

export function dismissFailures(target: string): void {
  update(target, () => ({ failures: [] }));
}

export async function act(target: string, request: ActionRequest): Promise<void> {
  let { waiting } = update(target, ({ waiting, failures }) => ({
    waiting: [...waiting, request],
    failures: waiting.length === 0 ? [] : failures,
  }));
  if (waiting.length > 1) return;
  while (waiting.length > 0) {
    const [next] = waiting;
    const failure = await next.work().then(() => undefined, (error) => failureOf(next, error));
    // The action ends only once the screen has the state that it has led to.
    if (!next.changesNothing && failure === undefined) await refreshAll();
    ({ waiting } = update(target, ({ waiting, failures }) => ({
      waiting: waiting.slice(1),
      failures: failure === undefined ? failures : [...failures, failure],
    })));
  }
}

function failureOf({ doing, changesNothing }: ActionRequest, error: Error): ActionFailure {
  const isUnknown = error instanceof ApiError && error.status === NO_ANSWER && !changesNothing;
  const text = isUnknown
    ? "Its answer was lost on the way, so this may or may not have happened. Go by what is shown once the gateway answers."
    : plainText(error.message);
  return { doing, text };
}

/** The queue of a target, for the part that shows it. A failure that no part shows goes to the top of the page. */
export function useActionQueue(target: string): ActionQueue {
  useEffect(() => {
    update(target, ({ watchers }) => ({ watchers: watchers + 1 }));
    return () => void update(target, ({ watchers }) => ({ watchers: watchers - 1, failures: [] }));
  }, [target]);
  return queues.value.get(target) ?? IDLE;
}
