// Writes a point, and says what the device then holds.

import { signal } from "@preact/signals";
import type { JSX } from "preact";
import { useId, useState } from "preact/hooks";
import type { PointRow } from "../answers.ts";
import { Progress } from "../parts/action.tsx";
import { Moment } from "../parts/basics.tsx";
import { act, useActionQueue } from "../state/actions.ts";
import { api, route } from "../state/api.ts";
import { summary } from "../state/gateway.ts";
import { formatValue, plainNumber } from "../words/format.ts";
import { plainText } from "../words/plain_text.ts";

interface FinishedWrite {
  /** Null for a release. */
  asked: string | null;
  /** The point as it was read back. It is null if the device cannot be asked for it. */
  held: PointRow | null;
  epochMs: number;
}

// A float32 keeps about seven digits of what is written to it.
const SAME_WITHIN = 2e-7;
/** A rule, or the device itself, may change the point again at once. */
const OVERTAKEN_SHOWN_MS = 60_000;
/** By target, the last write that the device has confirmed. */
const finished = signal<ReadonlyMap<string, FinishedWrite>>(new Map());

function noteWrite(target: string, write?: FinishedWrite): void {
  const all = new Map(finished.peek());
  if (write === undefined) all.delete(target);
  else all.set(target, write);
  finished.value = all;
}

function rangeWords({ min, max, unit }: PointRow): string | undefined {
  const range = min === undefined
    ? max !== undefined && `Up to ${max}`
    : max === undefined
    ? `From ${min}`
    : `${min} to ${max}`;
  return range ? formatValue(range, unit) : undefined;
}

/** The value as JSON. A number is sent as it is typed, so that a long integer stays exact. */
function jsonOf(point: PointRow, typed: string): { json: string } | { objection: string } {
  if (point.type === "bool") return typed === "" ? { objection: "Choose a value." } : { json: typed };
  if (point.type === "string") {
    return point.choices && typed === "" ? { objection: "Choose a value." } : { json: JSON.stringify(typed) };
  }
  const json = plainNumber(typed);
  if (json === undefined) return { objection: "Enter a number such as 21.5 or 21,5, with no separator for thousands." };
  const isOutside = Number(json) < point.min! || Number(json) > point.max!;
  return isOutside ? { objection: `It is out of range: ${rangeWords(point)!.toLowerCase()}.` } : { json };
}

export function WriteBox({ device, point }: { device: string; point: PointRow }): JSX.Element {
  const [typed, setTyped] = useState("");
  const [objection, setObjection] = useState<string>();
  const path = route`devices/${device}/points/${point.name}`;
  const queue = useActionQueue(path);
  const hintId = useId();
  const choices = point.type === "bool" ? ["true", "false"] : point.choices;
  function write(json: string, asked: string | null): void {
    act(path, {
      doing: asked === null ? `Releasing ${point.name}` : `Writing ${asked} to ${point.name}`,
      async work(): Promise<void> {
        noteWrite(path);
        const { held } = await api<{ held: PointRow | null }>("PUT", `${path}?readBack=true`, undefined, {
          body: `{"value": ${json}}`,
        });
        noteWrite(path, { asked, held, epochMs: held?.time ?? summary.peek()!.time });
      },
    });
  }
  function submit(event: Event): void {
    event.preventDefault();
    const value = jsonOf(point, typed);
    setObjection("objection" in value ? value.objection : undefined);
    if ("json" in value) write(value.json, point.type === "string" ? typed : value.json);
  }
  const attributes = {
    "aria-label": `New value for ${point.name}`,
    "aria-describedby": hintId,
    "aria-invalid": objection !== undefined,
    value: typed,
    onInput: ({ currentTarget }: { currentTarget: { value: string } }) => setTyped(currentTarget.value),
  };
  // A phone's keypad for decimals has no minus sign, so the whole keyboard is for a point that is known to need one.
  const isSigned = point.min === undefined ? Number(point.value) < 0 : point.min < 0;
  return (
    <form class="row write" onSubmit={submit}>
      {choices
        ? (
          <select {...attributes}>
            <option value="">Choose…</option>
            {choices.map((each) => <option key={each} value={each}>{each}</option>)}
          </select>
        )
        : (
          <input
            {...attributes}
            autocomplete="off"
            inputmode={point.type === "string" || isSigned ? "text" : "decimal"}
          />
        )}
      <button type="submit" aria-label={`Write ${point.name}`}>Write</button>
      {point.releasable && (
        <button
          type="button"
          aria-label={`Release ${point.name}`}
          onClick={() => write("null", null)}
        >
          Release
        </button>
      )}
      <span id={hintId} class={objection ? "bad" : "help"} role="status">
        {objection ?? (!choices && rangeWords(point))}
      </span>
      <Progress queue={queue} />
      {queue.waiting.length === 0 && objection === undefined && (
        <Outcome write={finished.value.get(path)} point={point} />
      )}
    </form>
  );
}

/** What it says of the present is from the live point. */
function Outcome({ write, point }: { write?: FinishedWrite; point: PointRow }): JSX.Element | null {
  if (write === undefined) return null;
  const { asked, held, epochMs } = write;
  if (held === null || held.value === null) {
    if (point.time > epochMs && point.value !== null) return null;
    const why = held?.reason ? `: ${plainText(held.reason)}` : "";
    return (
      <span class="warn" role="status">
        The device took {asked ?? "the release"} at <Moment epochMs={epochMs} />, but it could not be read back{why}.
      </span>
    );
  }
  if (point.time >= held.time && point.value !== held.value) {
    if (point.value === null || summary.value!.time - epochMs > OVERTAKEN_SHOWN_MS) return null;
    return (
      <span class="warn" role="status">
        The device held {formatValue(held.value, held.unit)} at <Moment epochMs={epochMs} />, and now holds{" "}
        {formatValue(point.value, point.unit)}.
      </span>
    );
  }
  const isAsAsked = asked === null || `${held.value}` === asked ||
    (point.type.startsWith("float") &&
      Math.abs(Number(held.value) - Number(asked)) <= SAME_WITHIN * Math.abs(Number(asked)));
  return (
    <span class={isAsAsked ? "good" : "warn"} role="status">
      {asked === null && "Released. "}The device holds {formatValue(held.value, held.unit)}
      {!isAsAsked && `, not ${asked}`}.
    </span>
  );
}
