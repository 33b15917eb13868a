// Keeps the draft in step with the gateway: it follows the file, has the draft checked, and applies it.

import { batch, computed, effect, type ReadonlySignal, type Signal, signal } from "@preact/signals";
import type { DraftProblem, DraftReview } from "../answers.ts";
import { api, ApiError, NO_ANSWER } from "../state/api.ts";
import { isAdmin, outage, summary } from "../state/gateway.ts";
import {
  base,
  type BaseFile,
  draft,
  EMPTY_DRAFT,
  hasChanges,
  ifUnchanged,
  textBody,
  tree,
  wholeBody,
  type WholeDraft,
} from "./draft.ts";
import { type DraftConflict, fetchGatewayFiles, rebase, withTheirs } from "./rebase.ts";
import { type ConfigTree, isSame, valueAt } from "./tree.ts";

const CHECK_DELAY_MS = 400;
const CONFLICT = 409;

/** A draft that has been applied on trial. It is kept, so that a rollback loses no typed work. */
export interface TriedDraft {
  draft: WholeDraft;
  base: BaseFile;
  /** The monotonic times at which its trial began and ends. */
  startMs: number;
  endMs: number;
  /** Where the console is during the trial, if it has moved. */
  movedTo?: string;
}

/** Set by the first page that needs the configuration. No other page fetches it. */
export const isWanted: Signal<boolean> = signal(false);
export const loadFailure: Signal<string | undefined> = signal();
export const conflicts: Signal<readonly DraftConflict[]> = signal([]);
/** Whether someone else's change has been merged into the draft. */
export const isMerged: Signal<boolean> = signal(false);
export const isApplying: Signal<boolean> = signal(false);
export const tried: Signal<TriedDraft | undefined> = signal();
const checked = signal<
  { draft: WholeDraft; base: BaseFile; tree?: ConfigTree; review?: DraftReview; failure?: string }
>();

/** What the gateway says of the draft as it now is. It is absent while that is being asked. */
export const verdict: ReadonlySignal<{ review?: DraftReview; failure?: string } | undefined> = computed(() =>
  checked.value?.draft === draft.value && checked.value.base === base.value ? checked.value : undefined
);
/** Those of the last check. They stay during the next so that they do not flicker, unless their value has been edited. */
export const problems: ReadonlySignal<readonly DraftProblem[]> = computed(() =>
  checked.value?.review?.problems.filter(({ file, path }) =>
    file !== undefined || !tree.value || isSame(valueAt(checked.value!.tree, path), valueAt(tree.value, path))
  ) ?? []
);

let lastTurn: Promise<unknown> = Promise.resolve();

/** Fetching the file and applying the draft take turns, or the draft's own change would be taken for someone else's. */
function inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
  const turn = lastTurn.catch(() => {}).then(work);
  lastTurn = turn;
  return turn;
}

async function followFile(): Promise<void> {
  const theirs = await fetchGatewayFiles(draft.peek());
  const [before, ours] = [base.peek(), draft.peek()];
  // Text that has been typed meanwhile needs the file's text too.
  if (ours.origin?.typed && theirs.text === undefined) return await followFile();
  const rebased = rebase(ours, before ?? theirs.file, theirs);
  const hasListChanged = [...ours.lists].some(([name, list]) => rebased.draft.lists.get(name) !== list);
  loadFailure.value = undefined;
  if (before?.version === theirs.file.version && !hasListChanged) return;
  batch(() => {
    [base.value, draft.value] = [theirs.file, rebased.draft];
    conflicts.value = [...conflicts.peek(), ...rebased.conflicts];
    isMerged.value = before !== undefined && hasChanges.value;
  });
}

export function reloadFile(): Promise<void> {
  return inTurn(followFile).catch((error) => void (loadFailure.value = error.message));
}

/** Asks the gateway about the draft as it now is, unless that has been done. Throws an ApiError. */
export async function checkDraft(): Promise<DraftReview> {
  await readOrigin();
  const known = verdict.peek()?.review;
  if (known !== undefined) return known;
  const subject = { draft: draft.peek(), base: base.peek()!, tree: tree.peek() };
  const isCurrent = (): boolean => subject.draft === draft.peek() && subject.base === base.peek();
  try {
    const review = await api<DraftReview>("POST", "config/draft/check", wholeBody(), ifUnchanged());
    if (isCurrent()) checked.value = { ...subject, review };
    return review;
  } catch (error) {
    if ((error as ApiError).status === CONFLICT) await reloadFile();
    if (isCurrent()) checked.value = { ...subject, failure: (error as ApiError).message };
    throw error;
  }
}

/** Has the gateway read what the draft starts from, so that the forms can show it. */
async function readOrigin(): Promise<void> {
  const { origin } = draft.peek();
  if (origin === undefined || origin.tree !== undefined) return;
  const body = textBody({ ...EMPTY_DRAFT, origin });
  const { tree } = await api<{ tree: ConfigTree }>("POST", "config/draft/text", body);
  if (draft.peek().origin === origin) draft.value = { ...draft.peek(), origin: { ...origin, tree } };
}

/** Without `trialMs` it is for good. `movedTo` is the console's new address, if it gets one. */
export function applyDraft(trialMs: number | undefined, movedTo: string | undefined): Promise<void> {
  const sent = { draft: draft.peek(), base: base.peek()! };
  const noteTrial = (movedTo: string | undefined, startMs = performance.now()): void => {
    tried.value = trialMs === undefined ? undefined : { ...sent, startMs, endMs: startMs + trialMs, movedTo };
  };
  isApplying.value = true;
  return inTurn(async () => {
    if (base.peek() !== sent.base) throw new Error(CHANGED_MEANWHILE);
    try {
      await api("POST", `config/draft${trialMs ? `?trialMs=${trialMs}` : ""}`, wholeBody(), ifUnchanged());
    } catch (error) {
      // The gateway may have taken it, and its trial may then be rolled back.
      if ((error as ApiError).status === NO_ANSWER && summary.peek()!.config.state === "ok") noteTrial(undefined);
      if ((error as ApiError).status === CONFLICT) await followFile();
      if (base.peek() !== sent.base || draft.peek() !== sent.draft) throw new Error(CHANGED_MEANWHILE);
      if ((error as ApiError).problems === undefined) throw error;
      checked.value = undefined;
      throw new Error("Nothing was applied, because the draft has errors.");
    }
    const startMs = performance.now();
    const file = movedTo ? undefined : (await fetchGatewayFiles(EMPTY_DRAFT).catch(() => undefined))?.file;
    batch(() => {
      discardDraft();
      base.value = file;
      noteTrial(movedTo, startMs);
    });
  }).finally(() => isApplying.value = false);
}

const CHANGED_MEANWHILE =
  "Nothing was applied, because someone else has changed the configuration. Review the changes, and apply again.";

export function discardDraft(): void {
  batch(() => {
    draft.value = EMPTY_DRAFT;
    conflicts.value = [];
    isMerged.value = false;
    checked.value = undefined;
  });
}

export function settleConflict(conflict: DraftConflict, winner: "ours" | "theirs"): void {
  batch(() => {
    if (winner === "theirs") draft.value = withTheirs(draft.peek(), conflict);
    conflicts.value = conflicts.peek().filter((other) => other !== conflict);
  });
}

/** Whether the draft of a trial that was rolled back would take the place of the present one, and not join it. */
export function wouldReplaceDraft({ draft: undone }: TriedDraft): boolean {
  return hasChanges.peek() && (undone.origin ?? draft.peek().origin) !== undefined;
}

/** Makes the changes of a trial that was rolled back a draft again. */
export function takeUpTried(undone: TriedDraft): Promise<void> {
  return inTurn(async () => {
    await followFile();
    // It has never left the draft if the gateway's answer was lost.
    if (draft.peek().edits.includes(undone.draft.edits[0]) || draft.peek() === undone.draft) {
      return void (tried.value = undefined);
    }
    const rebased = rebase(undone.draft, undone.base, await fetchGatewayFiles(undone.draft));
    const later = wouldReplaceDraft(undone) ? EMPTY_DRAFT : draft.peek();
    batch(() => {
      draft.value = {
        origin: rebased.draft.origin,
        edits: [...rebased.draft.edits, ...later.edits],
        lists: new Map([...rebased.draft.lists, ...later.lists]),
      };
      [conflicts.value, isMerged.value, tried.value] = [rebased.conflicts, false, undefined];
    });
  });
}

export function followDraft(): void {
  let followed: string | undefined;
  const running = computed(() => {
    const { version, filesVersion, state } = summary.value?.config ?? {};
    return outage.value === undefined && version !== undefined ? `${version} ${filesVersion} ${state}` : undefined;
  });
  effect(() => {
    const now = running.value;
    // A link that comes back is no reason to fetch a large file again.
    if (!isWanted.value || now === undefined || (now === followed && base.peek() !== undefined)) return;
    reloadFile().then(() => followed = loadFailure.peek() === undefined ? now : undefined);
  });
  effect(() => {
    const isFileRunning = base.value?.version === summary.peek()?.config.version;
    const isDue = draft.value && (hasChanges.value || !isFileRunning) && checked.value?.draft !== draft.value;
    const isStale = checked.value !== undefined && (checked.value.base !== base.value || checked.value.failure);
    if (!hasChanges.value && isFileRunning) return void (checked.peek() && discardChecked());
    if (!(isDue || isStale) || base.value === undefined || !isAdmin.value || running.value === undefined) return;
    const delayMs = isDue ? CHECK_DELAY_MS : 10 * CHECK_DELAY_MS;
    const timer = setTimeout(() => checkDraft().catch(() => {}), delayMs);
    return () => clearTimeout(timer);
  });
  effect(() => {
    const [now, trial] = [summary.value, tried.value];
    if (now?.config.state === "ok" && trial !== undefined && now.askedMs > trial.startMs) tried.value = undefined;
    if (now?.access === "readonly" && hasChanges.peek()) discardDraft();
  });
}

function discardChecked(): void {
  batch(() => [checked.value, conflicts.value, isMerged.value] = [undefined, [], false]);
}
