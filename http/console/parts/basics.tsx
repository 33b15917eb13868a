// The small parts that every page is made of.

import type { ComponentChildren, JSX } from "preact";
import { useRef, useState } from "preact/hooks";
import type { PartState, Urgency } from "../answers.ts";
import { summary, timeZone } from "../state/gateway.ts";
import type { Resource } from "../state/resource.ts";
import { formatMoment } from "../words/format.ts";
import { plainText, stateWords } from "../words/plain_text.ts";

export const TONES: Record<Urgency, string> = {
  ok: "good",
  idle: "soft",
  pending: "warn",
  warning: "warn",
  error: "bad",
};
const MAX_TREND_SAMPLES = 60;

export function Badge({ state, severity }: Omit<PartState, "reason">): JSX.Element {
  return <span class={`badge ${TONES[severity]}`}>{stateWords(state)}</span>;
}

interface CardProps {
  title: ComponentChildren;
  /** What stands beside the title. */
  aside?: ComponentChildren;
  kind?: string;
  children?: ComponentChildren;
}

export function Card({ title, aside, kind = "", children }: CardProps): JSX.Element {
  return (
    <section class={`card ${kind}`} aria-label={typeof title === "string" ? title : undefined}>
      <div class="row card-head">
        <h2 class="grow">{title}</h2>
        {aside}
      </div>
      {children}
    </section>
  );
}

export function Table({ headings, children }: { headings: string[]; children: ComponentChildren }): JSX.Element {
  return (
    <table>
      <thead>
        <tr>{headings.map((text, index) => text ? <th key={index} scope="col">{text}</th> : <td key={index} />)}</tr>
      </thead>
      <tbody>{children}</tbody>
    </table>
  );
}

/** What stands in the place of data that is not there. */
export function Awaited({ error }: Resource<unknown>): JSX.Element {
  return error
    ? <p class="bad" role="alert">{plainText(error.message)}</p>
    : <p class="soft" role="status">Loading…</p>;
}

export function Moment({ epochMs, isUntrusted }: { epochMs: number; isUntrusted?: boolean }): JSX.Element {
  const text = formatMoment(epochMs, summary.peek()?.time ?? 0, timeZone.value);
  return <time>{text}{isUntrusted && " (the clock was not set)"}</time>;
}

/** The values that it has been shown, one for each `time`. Null leaves a gap. */
export function Trend({ label, time, value }: { label: string; time: number; value: number | null }): JSX.Element {
  const samples = useRef<{ time: number; value: number | null }[]>([]).current;
  if (samples.at(-1)?.time !== time) samples.splice(0, samples.push({ time, value }) - MAX_TREND_SAMPLES);
  const numbers = samples.flatMap(({ value }) => value ?? []);
  const [low, high] = [Math.min(...numbers), Math.max(...numbers)];
  const line = samples.map(({ value }, index) => {
    if (value === null) return "";
    const [x, y] = [index + MAX_TREND_SAMPLES - samples.length, high === low ? 10 : (high - value) / (high - low) * 20];
    return `${(samples[index - 1]?.value ?? null) === null ? "M" : "L"}${x} ${y.toFixed(1)}`;
  });
  return (
    <svg class="trend" viewBox={`0 0 ${MAX_TREND_SAMPLES} 20`} preserveAspectRatio="none" role="img" aria-label={label}>
      <path d={line.join("")} />
    </svg>
  );
}

interface SelectProps<Value extends string> {
  label: string;
  value: Value;
  /** By value, its words. */
  options: readonly (readonly [Value, string])[];
  onValue(value: NoInfer<Value>): void;
}

export function Select<Value extends string>({ label, value, options, onValue }: SelectProps<Value>): JSX.Element {
  return (
    <select
      aria-label={label}
      value={value}
      onInput={({ currentTarget }) => onValue(currentTarget.value as Value)}
    >
      {options.map(([value, words]) => <option key={value} value={value}>{words}</option>)}
    </select>
  );
}

/** A button that opens the browser's dialogue for files. */
export function FileButton(
  { label, accept, onFile }: { label: string; accept?: string; onFile(file: File): void },
): JSX.Element {
  return (
    <label class="button file">
      {label}
      <input
        type="file"
        accept={accept}
        onChange={({ currentTarget }) => {
          const [file] = currentTarget.files!;
          // The same file can then be chosen again, once it has been mended.
          currentTarget.value = "";
          if (file) onFile(file);
        }}
      />
    </label>
  );
}

/** A card whose content is made, and so fetched, only while it is open. */
export function Folded({ title, children }: { title: string; children: ComponentChildren }): JSX.Element {
  const [isOpen, setOpen] = useState(false);
  const toggle = (
    <button type="button" class="link fold" aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>{title}</button>
  );
  return <Card title={toggle}>{isOpen && children}</Card>;
}
