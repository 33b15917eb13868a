// The one bar for changes. It is always in view, and has the trial with its countdown, and the draft with its errors.

import type { JSX } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { hasChanges } from "../draft/draft.ts";
import {
  applyDraft,
  checkDraft,
  conflicts,
  discardDraft,
  isMerged,
  problems,
  takeUpTried,
  tried,
  verdict,
  wouldReplaceDraft,
} from "../draft/sync.ts";
import { Action } from "../parts/action.tsx";
import { Select } from "../parts/basics.tsx";
import { confirmed } from "../parts/dialog.tsx";
import { api, ApiError, token } from "../state/api.ts";
import { isAdmin, nowMs, outage, summary } from "../state/gateway.ts";
import { counted, formatDuration } from "../words/format.ts";
import { plainText, sentence } from "../words/plain_text.ts";
import { changeLines, Conflicts, dangersOf, movedAddress, Review } from "./draft_review.tsx";

const TRIALS = [["120000", "Trial of 2 min"], ["600000", "Trial of 10 min"], ["3600000", "Trial of 1 h"], [
  "",
  "No trial",
]] as const;

export function DraftBar(): JSX.Element {
  const bar = useRef<HTMLElement>(null);
  useLayoutEffect(() => {
    // A field that gets the focus must not be scrolled to under the bar.
    const resizing = new ResizeObserver(() =>
      document.documentElement.style.setProperty("--bar-height", `${bar.current?.offsetHeight ?? 0}px`)
    );
    resizing.observe(bar.current!);
    return () => resizing.disconnect();
  }, []);
  return (
    <aside ref={bar} class="draft-bar" aria-label="Changes">
      <Trial />
      {hasChanges.value && <Draft />}
    </aside>
  );
}

function Countdown({ endMs }: { endMs: number }): JSX.Element {
  return <strong role="timer">{formatDuration(Math.max(0, endMs - nowMs.value))}</strong>;
}

function Trial(): JSX.Element | null {
  const [{ config, askedMs }, own] = [summary.value!, tried.value];
  if (own?.movedTo !== undefined && askedMs < own.startMs) {
    return (
      <div class="row warn">
        <p class="grow">
          The console has moved to <strong>{own.movedTo}</strong>. Confirm there within{" "}
          <Countdown endMs={own.endMs} />, or it comes back here.
        </p>
        <a class="button primary" href={`${own.movedTo}/#token=${encodeURIComponent(token.value!)}`}>
          Open the new address
        </a>
      </div>
    );
  }
  if (config.state === "trial") {
    const endMs = askedMs + config.trialEndsInMs!;
    return (
      <div class="row warn">
        <p class="grow">
          {outage.value && nowMs.value > endMs
            ? "The trial's time is over. Unless it was confirmed, it has been rolled back."
            : (
              <>
                Changes are on trial. They are rolled back in <Countdown endMs={endMs} /> unless they are confirmed.
              </>
            )}
        </p>
        <Action kind="primary" doing="Confirming" work={() => api("POST", "config/confirm")}>Confirm</Action>
        <Action doing="Rolling back" work={rollBackTrial}>Roll back now</Action>
      </div>
    );
  }
  if (
    config.state !== "rolledBack" || (own === undefined && config.severity !== "error") ||
    (own && askedMs < own.startMs)
  ) return null;
  const dismiss = (): Promise<unknown> => api("DELETE", "config/rollback").then(() => tried.value = undefined);
  return (
    <div class="row warn">
      <p class="grow">The changes on trial have been rolled back: {sentence(plainText(config.reason ?? ""))}</p>
      {own && (
        <Action
          doing="Fetching the changes"
          warning={wouldReplaceDraft(own)
            ? { title: "Replace the draft?", text: "The changes that you have made since are discarded." }
            : undefined}
          work={() => takeUpTried(own).then(dismiss)}
        >
          Edit them again
        </Action>
      )}
      <Action doing="Dismissing" work={dismiss}>{own ? "Discard them" : "Dismiss"}</Action>
    </div>
  );
}

/** If the trial has just ended, a plain rollback would go back to an older snapshot. */
function rollBackTrial(): Promise<unknown> {
  return api("POST", "config/rollback", { onlyTrial: true });
}

/** It throws where the draft cannot be applied, and so says why beside the button. */
async function apply(trialMs: number | undefined, showReview: () => void): Promise<void> {
  if (summary.peek()!.config.state === "trial") throw new Error("Confirm the trial or roll it back first.");
  const review = await checkDraft().catch((error: ApiError) => {
    throw new Error(
      `Nothing was applied. ${
        error.status === 409 ? "Someone else has changed the configuration, so review the changes." : error.message
      }`,
    );
  });
  if (conflicts.peek().length > 0) throw new Error("Choose between your changes and the other person's first.");
  if (review.problems.length > 0) return showReview();
  const dangers = dangersOf(review, trialMs !== undefined);
  const question = {
    title: "Apply these changes?",
    text: dangers.map((text) => <p key={text}>{text}</p>),
    verb: "Apply",
  };
  if (dangers.length > 0 && !await confirmed(question)) return;
  await applyDraft(trialMs, movedAddress());
}

function Draft(): JSX.Element | null {
  const [isOpen, setOpen] = useState(false);
  const [trial, setTrial] = useState<typeof TRIALS[number][0]>(TRIALS[0][0]);
  const lines = changeLines();
  const errorCount = problems.value.length;
  const failure = verdict.value?.failure;
  async function discard(): Promise<void> {
    const text = `${counted(lines.length, "change")} that you have not applied will be lost.`;
    if (await confirmed({ title: "Discard the changes?", text, verb: "Discard" })) discardDraft();
  }
  if (!isAdmin.value) return null;
  return (
    <>
      {isMerged.value && conflicts.value.length === 0 && (
        <p class="warn">The configuration on the gateway has changed meanwhile. Your changes are now on top of it.</p>
      )}
      <Conflicts />
      {failure && !outage.value && <p class="bad">The changes cannot be checked: {plainText(failure)}</p>}
      {isOpen && (
        <Review lines={lines} onLeave={() => setOpen(false)}>
          <Select label="Length of the trial" value={trial} options={TRIALS} onValue={setTrial} />
        </Review>
      )}
      <div class="row">
        <p class="grow clipped">
          <strong>
            {counted(lines.length, "change")}{" "}
            not applied{errorCount > 0 && <span class="bad">, with {counted(errorCount, "error")}</span>}
          </strong>
          <span class="soft spaced">{lines.slice(-3).map(({ place, what }) => `${place}: ${what}`).join("; ")}</span>
        </p>
        <button type="button" aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>Review</button>
        <button type="button" onClick={discard}>Discard</button>
        <Action
          kind={summary.value!.config.state === "trial" ? undefined : "primary"}
          doing="Applying"
          work={() => apply(trial === "" ? undefined : Number(trial), () => setOpen(true))}
        >
          {trial === "" ? "Apply for good" : "Apply on trial"}
        </Action>
      </div>
    </>
  );
}
