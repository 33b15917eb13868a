// What the draft would change and restart, what is wrong with it, and where it disagrees with someone else's change.

import type { ComponentChildren, JSX } from "preact";
import type { DraftProblem, DraftReview } from "../answers.ts";
import { changesBetween } from "../draft/changes.ts";
import { base, draft, listUsers, tree, usedLists } from "../draft/draft.ts";
import type { DraftConflict } from "../draft/rebase.ts";
import { conflicts, problems, settleConflict, verdict } from "../draft/sync.ts";
import { isSame, textAt, valueAt } from "../draft/tree.ts";
import { soughtPath } from "../forms/focus.ts";
import { keyAt } from "../forms/shape.ts";
import { PLACEHOLDER, placeWords, problemWords, valueWords } from "../forms/wording.ts";
import { pageOfPath } from "../pages/settings/sections.ts";
import { summary, timeZone } from "../state/gateway.ts";
import { hrefOf } from "../state/location.ts";
import { counted, formatDateTime } from "../words/format.ts";
import { labelOf } from "../words/label.ts";
import { partWords, plainText, sentence } from "../words/plain_text.ts";

export interface ChangeLine {
  place: string;
  what: string;
}

const MAX_SHOWN_LINES = 200;

export function changeLines(): ChangeLine[] {
  const [{ origin, edits }, before, after] = [draft.value, base.value?.tree, tree.value];
  const own = before && after ? changesBetween(before, after, edits) : [];
  const lines = own.map((change): ChangeLine => {
    const within = valueAt(after, change.path) === undefined ? before : after;
    const place = placeWords(change.path, within);
    if (change.kind !== "set") {
      return { place, what: change.kind === "renamed" ? `renamed from ${change.from}` : change.kind };
    }
    const [from, to] = [change.from, change.to].map((value) => valueWords(keyAt(within, change.path), value));
    return { place, what: from === to ? "changed" : change.from === undefined ? to : `${from} → ${to}` };
  });
  // Only the gateway sees that a secret differs, or that the file differs from what runs.
  const isOwn = (key: string): boolean =>
    own.some((change) =>
      [change.path, change.kind === "renamed" ? change.path.with(-1, change.from) : change.path]
        .some((path) => `${key}.`.startsWith(`${path.join(".")}.`) || path.join(".").startsWith(`${key}.`))
    );
  const isUnseen = origin !== undefined || base.value?.version !== summary.value?.config.version;
  const others = (isUnseen ? verdict.value?.review?.changes ?? [] : []).filter(({ key }) => !isOwn(key))
    .map(({ key, from = "not set", to = "not set" }) => ({
      place: placeWords(key.split(".")),
      what: PLACEHOLDER.test(from + to) ? "changed" : `${from} → ${to}`,
    }));
  const lists = usedLists.value.map(([name, { over }]) => ({
    place: name,
    what: `${over ? "edited" : "new"}, for ${listUsers.value.get(name)?.join(" and ") ?? "a device"}`,
  }));
  const start = origin?.snapshot === undefined
    ? []
    : [{ place: "Everything", what: `back to the snapshot of ${formatDateTime(origin.snapshot, timeZone.value)}` }];
  const all = [...start, ...others, ...lines, ...lists];
  return all.length > 0
    ? all
    : [{ place: "The file", what: origin?.typed ? "its text is edited" : "as it is on the gateway" }];
}

/** The console's address under the draft, if that is another. */
export function movedAddress(): string | undefined {
  if (!base.peek()?.tree || !tree.peek()) return undefined;
  const [before, after] = [base.peek()?.tree, tree.peek()].map((each) => ({
    listen: textAt(each, ["http", "listen"]) ?? "127.0.0.1:8080",
    scheme: valueAt(each, ["http", "tls"]) === undefined ? "http" : "https",
  }));
  const [, host, port = "8080"] = /^(\[.*\]|[^:]*)(?::(\d+))?$/.exec(after.listen.trim()) ?? [];
  if (isSame(before, after) || host === undefined) return undefined;
  const address = `${after.scheme}://${["0.0.0.0", "[::]"].includes(host) ? location.hostname : host}:${port}`;
  return URL.parse(address)?.origin === location.origin ? undefined : URL.parse(address)?.origin;
}

function partName(part: string): string {
  return part.startsWith("devices.") ? part.slice("devices.".length) : labelOf([part]).name;
}

/** The warnings that the running gateway does not have already. */
function newWarnings({ warnings = [] }: DraftReview): string[] {
  const known = new Set(summary.peek()!.problems.map(({ message }) => message));
  return warnings.filter(({ message }) => !known.has(message))
    .map(({ part, message }) => `${partWords(part)}: ${sentence(plainText(message))}`);
}

/** What must be said before the draft is applied. */
export function dangersOf(review: DraftReview, isOnTrial: boolean): string[] {
  const stopped = review.restarts!.removed.map(partName);
  const moved = movedAddress();
  const isAccessChanged = review.restarts!.changed.includes("http");
  return [
    !isOnTrial && "With no trial, nothing undoes these changes if they cut you off from the gateway.",
    stopped.length > 0 && `This stops ${stopped.join(", ")}.`,
    moved !== undefined && `The console moves to ${moved}.${isOnTrial ? " You must confirm the trial there." : ""}`,
    moved !== undefined && /\/\/(127\.|localhost|\[::1\])/.test(moved) &&
    "Only the gateway itself, or a tunnel to it, reaches that address.",
    moved === undefined && isAccessChanged && "The console's server restarts, and may then ask more of this browser.",
    ...newWarnings(review),
  ].filter((text) => text !== false);
}

function ProblemLink({ problem, onLeave }: { problem: DraftProblem; onLeave(): void }): JSX.Element {
  const { file, line, path } = problem;
  const device = file && listUsers.value.get(file)?.[0];
  const page = device ? ["settings", "devices", device] : pageOfPath(path);
  const place = file ? `${file}, line ${line}` : page.at(-1) === "file" ? `Line ${line} of the file` : placeWords(path);
  const seek = (): void => {
    soughtPath.value = file ? [file, `${line}`] : page.at(-1) === "file" ? [`${line}`] : path;
    onLeave();
  };
  return (
    <li>
      <a href={hrefOf(...page)} onClick={seek}>{place}</a>: <span class="bad">{problemWords(problem)}</span>
    </li>
  );
}

export function Review(
  { lines, onLeave, children }: { lines: ChangeLine[]; onLeave(): void; children: ComponentChildren },
): JSX.Element {
  const review = verdict.value?.review;
  const { added = [], changed = [], removed = [] } = review?.restarts ?? {};
  const effects = Object.entries({ Starts: added, Restarts: changed, Stops: removed })
    .flatMap(([verb, parts]) => parts.length > 0 ? `${verb} ${parts.map(partName).join(", ")}.` : []);
  return (
    <div class="review stack" role="region" aria-label="Review of the changes" tabindex={0}>
      {problems.value.length > 0 && (
        <ul class="plain">
          {problems.value.map((problem, index) => <ProblemLink key={index} problem={problem} onLeave={onLeave} />)}
        </ul>
      )}
      <ul class="plain">
        {lines.slice(0, MAX_SHOWN_LINES).map(({ place, what }, index) => (
          <li key={index}>
            <strong>{place}</strong>: {what}
          </li>
        ))}
        {lines.length > MAX_SHOWN_LINES && (
          <li class="soft">And {counted(lines.length - MAX_SHOWN_LINES, "more change")}.</li>
        )}
      </ul>
      {review && newWarnings(review).map((text) => <p key={text} class="warn">{text}</p>)}
      <div class="row">
        <p class="grow soft">
          {verdict.value === undefined ? "Checking…" : review?.restarts && (effects.join(" ") || "Nothing restarts.")}
        </p>
        {children}
      </div>
    </div>
  );
}

function Disagreement({ conflict }: { conflict: DraftConflict }): JSX.Element {
  if (conflict.kind === "edit") {
    const { path, theirs } = conflict;
    const key = keyAt(tree.value, path);
    const did = theirs === undefined
      ? "no longer has it"
      : typeof theirs === "string"
      ? `now has ${valueWords(key, theirs)}`
      : "now has it otherwise";
    const ours = textAt(tree.value, path);
    return (
      <p>
        <strong>{placeWords(path)}</strong>: the gateway {did}
        {ours !== undefined && `, and you have ${valueWords(key, ours)}`}.
      </p>
    );
  }
  const disputes = (conflict.kind === "text" ? conflict : conflict.merged)?.disputes ?? [];
  return (
    <div>
      <p>
        <strong>{conflict.kind === "text" ? "The file" : conflict.name}</strong>: these lines have changed on the
        gateway too.
      </p>
      {disputes.map(({ ours, theirs }, index) => <pre key={index}>{`Yours:\n${ours}\nTheirs:\n${theirs}`}</pre>)}
    </div>
  );
}

export function Conflicts(): JSX.Element | null {
  if (conflicts.value.length === 0) return null;
  return (
    <div class="review stack">
      {conflicts.value.map((conflict, index) => (
        <div key={index} class="row warn">
          <div class="grow">
            <Disagreement conflict={conflict} />
          </div>
          <button type="button" onClick={() => settleConflict(conflict, "ours")}>Keep mine</button>
          <button type="button" onClick={() => settleConflict(conflict, "theirs")}>Take theirs</button>
        </div>
      ))}
    </div>
  );
}
