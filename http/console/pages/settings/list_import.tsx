// The questions that a maker's list leaves open. The gateway asks them one at a time, and then gives a clean list.

import { signal } from "@preact/signals";
import type { JSX } from "preact";
import { useId, useState } from "preact/hooks";
import { AS_TYPED } from "../../forms/inputs.tsx";
import type { FormKey } from "../../forms/shape.ts";
import { Action, Progress } from "../../parts/action.tsx";
import { Table } from "../../parts/basics.tsx";
import { useActionQueue } from "../../state/actions.ts";
import { base64Of } from "../../state/api.ts";
import { counted } from "../../words/format.ts";
import { plainText, sentence } from "../../words/plain_text.ts";
import { runTool } from "./device_tools.tsx";

interface ListQuestion {
  question: {
    line: number;
    path: string[];
    cause: string;
    fix?: string;
    choices: { label: string; settings: object }[];
    word?: { heading: string; cell: string; example: string };
  };
  /** For each choice, the values that the device gives for some points. */
  live?: {
    points: { name: string; unit?: string }[];
    values: (string | null)[][];
    proposed?: number;
    areAlike?: boolean;
  };
  liveFailure?: string;
}

interface CleanList {
  csv: string;
  count: number;
  keys: Record<string, string>;
  notes: string[];
  leftOut: string[];
}

interface Answers {
  answers: object[];
  /** The causes of the questions whose rows are left out. */
  passed: string[];
}

/** Puts a clean list into the draft, with the keys that its device needs. */
export type CleanListAdopter = (csv: string, keys: Record<string, string>) => Promise<void>;

interface ListImport {
  file: { name: string; base64: string };
  /** Each step so far, with the answers that led to it. The last is the present one. */
  steps: { given: Answers; result: ListQuestion | CleanList }[];
  adopt: CleanListAdopter;
}

/** By device. They outlive the page, so that answers are not lost by looking at another. */
const imports = signal<ReadonlyMap<string, ListImport>>(new Map());

function note(device: string, state: ListImport | undefined): void {
  const all = new Map(imports.peek());
  if (state === undefined) all.delete(device);
  else all.set(device, state);
  imports.value = all;
}

async function step(formKey: FormKey, state: ListImport, given: Answers): Promise<void> {
  const result = await runTool<ListQuestion | CleanList>(formKey, "survey", { ...state.file, ...given });
  if ("csv" in result) {
    if (result.count === 0) throw new Error(`No point is left. ${result.leftOut.slice(0, 3).join("; ")}`);
    await state.adopt(result.csv, result.keys);
  }
  note(formKey.path[1], { ...state, steps: [...state.steps, { given, result }] });
}

/** `settings` are the answers that the device's keys already give. */
export function beginImport(
  formKey: FormKey,
  { name, bytes, settings }: { name: string; bytes: Uint8Array; settings?: object },
  adopt: CleanListAdopter,
): Promise<void> {
  note(formKey.path[1], undefined);
  const state = { file: { name, base64: base64Of(bytes) }, steps: [], adopt };
  return step(formKey, state, { answers: settings ? [settings] : [], passed: [] });
}

export function isAsking(device: string): boolean {
  return "question" in (imports.value.get(device)?.steps.at(-1)?.result ?? {});
}

export function ImportQuestions({ formKey }: { formKey: FormKey }): JSX.Element | null {
  const device = formKey.path[1];
  const state = imports.value.get(device);
  const target = `answer ${device}`;
  const isBusy = useActionQueue(target).waiting.length > 0;
  if (state === undefined) return null;
  const { given, result } = state.steps.at(-1)!;
  const back = state.steps.length > 1 && (
    <button
      type="button"
      aria-disabled={isBusy}
      onClick={() => isBusy || note(device, { ...state, steps: state.steps.slice(0, -1) })}
    >
      Take the last answer back
    </button>
  );
  const close = (
    <button
      type="button"
      class="quiet"
      aria-disabled={isBusy}
      onClick={() => isBusy || note(device, undefined)}
    >
      {"csv" in result ? "Close" : "Cancel"}
    </button>
  );
  return (
    <div class="question stack" role="group" aria-label={`Reading ${state.file.name}`}>
      {"csv" in result ? <Outcome name={state.file.name} {...result} /> : (
        <Question
          key={state.steps.length}
          {...result}
          formKey={formKey}
          target={target}
          answer={(settings) =>
            step(
              formKey,
              state,
              settings
                ? { ...given, answers: [...given.answers, settings] }
                : { ...given, passed: [...given.passed, result.question.cause] },
            )}
        />
      )}
      <div class="row">{back}{close}</div>
    </div>
  );
}

function Outcome({ name, count, keys, notes, leftOut }: CleanList & { name: string }): JSX.Element {
  const taken = Object.entries(keys).map(([key, value]) => plainText(`"${key}: ${value}"`, ["modbus"]));
  // The gateway's first notes ask for the keys, which the form has now set.
  const others = notes.filter((text) =>
    !Object.entries(keys).some(([key, value]) => text.endsWith(`"${key}: ${value}"`))
  );
  return (
    <div role="status">
      <p>
        {name} has given {counted(count, "point")}.{taken.length > 0 && ` The device now has ${taken.join(" and ")}.`}
      </p>
      {others.map((text) => <p key={text} class="soft">{sentence(plainText(text))}</p>)}
      {leftOut.length > 0 && <p class="warn scroll">Left out: {leftOut.join("; ")}</p>}
    </div>
  );
}

function Question(
  { question: { line, path, cause, fix, choices, word }, live, liveFailure, formKey, target, answer }: ListQuestion & {
    formKey: FormKey;
    target: string;
    answer(settings?: object): Promise<void>;
  },
): JSX.Element {
  const [meaning, setMeaning] = useState("");
  const listId = useId();
  const { kind, choices: known = [] } = formKey.shape.fields!.points.entries!.fields![path[1]]?.scalar ?? {};
  const meanings = kind === "flag" ? ["true", "false"] : known;
  const button = (label: string, settings?: object, isProposed = false): JSX.Element => (
    <Action
      key={label}
      changesNothing
      isSilent
      kind={isProposed ? "primary" : undefined}
      doing="Answering"
      target={target}
      work={() => answer(settings)}
    >
      {label}
    </Action>
  );
  const advice = live?.areAlike
    ? "All answers read the same just now."
    : live?.proposed === undefined
    ? "Compare the values with the device's display."
    : `Answer ${live.proposed + 1} gives the most plausible values.`;
  return (
    <>
      <p role="status">
        <strong>Line {line}{path[0] && `, ${path[0]}`}:</strong> {sentence(plainText(cause))}
        {choices.length === 0 && !word && fix && ` Mend the file: ${sentence(fix)}`}
      </p>
      {live && (
        <div class="scroll grid" tabindex={0}>
          <Table headings={["Live values", ...choices.map((_, index) => `Answer ${index + 1}`)]}>
            {live.points.map(({ name, unit }, index) => (
              <tr key={name}>
                <th scope="row">{unit ? `${name}, ${unit}` : name}</th>
                {live.values.map((column, choice) => <td key={choice}>{column[index] ?? "no value"}</td>)}
              </tr>
            ))}
          </Table>
        </div>
      )}
      {(live ?? liveFailure) && (
        <p class="soft">{live ? advice : "There are no live values, since the device cannot be read yet."}</p>
      )}
      <div class="row">
        {choices.map(({ label, settings }, index) =>
          button(`${index + 1}) ${label}`, settings, index === live?.proposed)
        )}
      </div>
      {word && (
        <div class="row">
          <input
            {...AS_TYPED}
            aria-label="Another meaning"
            list={listId}
            placeholder="Another meaning"
            value={meaning}
            onInput={({ currentTarget }) => setMeaning(currentTarget.value)}
          />
          <datalist id={listId}>{meanings.map((each) => <option key={each} value={each} />)}</datalist>
          {meaning.trim() !== "" &&
            button("Use this meaning", { values: { [word.heading]: { [word.cell]: meaning.trim() } } })}
          {button("Leave such rows out")}
        </div>
      )}
      <Progress queue={useActionQueue(target)} />
    </>
  );
}
