// The gateway's summary, which is asked for every second. Every page derives what it says from this, or from a resource.

import { batch, computed, type ReadonlySignal, type Signal, signal } from "@preact/signals";
import type { GatewaySummary } from "../answers.ts";
import { api, ApiError, token } from "./api.ts";

export const REFRESH_MS = 1000;
const OUT_OF_DATE_MS = 6000;

/** The times are on the monotonic clock. */
export const summary: Signal<GatewaySummary & { askedMs: number; answeredMs: number } | undefined> = signal();
/** Why the last request for the summary has failed. */
const failure = signal<string>();
export const signInFailure: Signal<string | undefined> = signal();
/** The monotonic time, twice a second. */
export const nowMs: Signal<number> = signal(performance.now());
/** It rises when something may have changed the gateway, so that all that is on the screen is asked for at once. */
export const generation: Signal<number> = signal(0);
const visibleSinceMs = signal(0);

export const isAdmin: ReadonlySignal<boolean> = computed(() => summary.value?.access === "admin");
export const timeZone: ReadonlySignal<string> = computed(() => summary.value?.timeZone ?? "UTC");
/** Why what is shown is out of date, if it is. A link that has gone silent gives no error. */
export const outage: ReadonlySignal<string | undefined> = computed(() => {
  const silentMs = nowMs.value - Math.max(summary.value?.answeredMs ?? Infinity, visibleSinceMs.value);
  return failure.value ?? (silentMs > OUT_OF_DATE_MS ? "The gateway does not answer." : undefined);
});

/** Resolves once the summary is no older than the call, or has failed. */
export async function refreshSummary(): Promise<void> {
  const [askedMs, usedToken] = [performance.now(), token.peek()];
  if (usedToken === null) return;
  const isOvertaken = (): boolean => token.peek() !== usedToken || askedMs < (summary.peek()?.askedMs ?? 0);
  try {
    const answer = await api<GatewaySummary>("GET", "summary");
    if (isOvertaken()) return;
    batch(() => {
      summary.value = { ...answer, askedMs, answeredMs: performance.now() };
      failure.value = signInFailure.value = undefined;
    });
  } catch (error) {
    if (isOvertaken()) return;
    const { status, message } = error as ApiError;
    if (status !== 401 && status !== 429) return void (failure.value = message);
    batch(() => {
      signInFailure.value = status === 429
        ? "Too many wrong tokens have been tried. Wait a second."
        : summary.peek() === undefined
        ? "The token is wrong."
        : "The token is no longer accepted.";
      token.value = null;
      summary.value = failure.value = undefined;
    });
  }
}

export function refreshAll(): Promise<void> {
  generation.value++;
  return refreshSummary();
}

/** A tab that nobody sees asks for nothing. */
export async function followGateway(): Promise<never> {
  setInterval(() => nowMs.value = performance.now(), REFRESH_MS / 2);
  document.addEventListener("visibilitychange", () => {
    visibleSinceMs.value = document.hidden ? Infinity : performance.now();
    if (!document.hidden) refreshAll();
  });
  for (;;) {
    if (!document.hidden || summary.peek() === undefined) await refreshSummary();
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
  }
}
