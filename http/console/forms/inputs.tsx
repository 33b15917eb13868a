// The input for one value. It shows what the draft has, and hands back text, or nothing for "not set".

import type { JSX } from "preact";
import { useId, useRef, useState } from "preact/hooks";
import { plainNumber, type ScaleUnit, unitsOfKey, wholeUnitOf } from "../words/format.ts";
import { choiceWords, labelOf } from "../words/label.ts";
import type { FormKey } from "./shape.ts";
import { flagOf, PLACEHOLDER, valueWords } from "./wording.ts";

export interface InputProps {
  formKey: FormKey;
  value: string | undefined;
  onValue(value: string | undefined): void;
  /** What ties it to its label, its help and its error. */
  attributes: {
    id?: string;
    "aria-label"?: string;
    "aria-describedby"?: string;
    "aria-invalid"?: boolean;
    disabled?: boolean;
  };
  isRequired?: boolean;
  suggestions?: readonly string[];
}

/** The gateway gives this example for every decimal number, whatever that is of. */
const ANY_DECIMAL = "0.1";
const MAX_LISTED_INTEGERS = 4;
export const AS_TYPED = { autocapitalize: "off", autocomplete: "off", spellcheck: false } as const;

export function ValueInput(props: InputProps): JSX.Element {
  const { trail, shape } = props.formKey;
  const { kind, choices, min = 0, max = Infinity } = shape.scalar!;
  const units = unitsOfKey(trail.at(-1)!);
  if (kind === "flag") return <Choice {...props} choices={["true", "false"]} />;
  if (kind === "choice") return <Choice {...props} choices={choices} />;
  if (kind === "integer" && max - min < MAX_LISTED_INTEGERS) {
    return <Choice {...props} choices={Array.from({ length: max - min + 1 }, (_, index) => `${min + index}`)} />;
  }
  if (kind === "integer" && units) return <Quantity {...props} units={units.filter(([, factor]) => factor <= max)} />;
  return labelOf(trail).isSecret || trail.includes("settings") ? <Secret {...props} /> : <Text {...props} />;
}

/** In words, what a key is while it is not set. */
function usualOf(formKey: FormKey): string | undefined {
  const usual = labelOf(formKey.trail).usual ?? formKey.shape.scalar!.usual;
  return usual && valueWords(formKey, usual);
}

function Choice(
  { formKey, value, onValue, attributes, isRequired, choices }: InputProps & { choices: string[] },
): JSX.Element {
  const isFlag = formKey.shape.scalar!.kind === "flag";
  const spelt = isFlag ? `${flagOf(value ?? "")}` : value?.trim().toLowerCase();
  // The file may have another spelling, or a variable.
  const chosen = choices.find((choice) => choice.toLowerCase() === spelt) ?? value ?? "";
  const usual = usualOf(formKey);
  const wordsOf = (choice: string): string =>
    isFlag && choices.includes(choice) ? choice === "true" ? "Yes" : "No" : choiceWords(labelOf(formKey.trail), choice);
  return (
    <select
      {...attributes}
      value={chosen}
      onInput={({ currentTarget }) => onValue(currentTarget.value || undefined)}
    >
      <option value="">{isRequired ? "Choose…" : usual ? `Default: ${usual}` : "Not set"}</option>
      {[...new Set([...choices, chosen])].filter(Boolean).map((choice) => (
        <option key={choice} value={choice}>{wordsOf(choice)}</option>
      ))}
    </select>
  );
}

function Text(
  { formKey, value = "", onValue, attributes, suggestions = formKey.shape.scalar!.choices }: InputProps,
): JSX.Element {
  const { kind, expected = "", choices } = formKey.shape.scalar!;
  const { unit, help = "" } = labelOf(formKey.trail);
  const listId = useId();
  const [usual, example] = [usualOf(formKey), /such as "?([^",]+?)"?(?:$|,| or )/.exec(expected)?.[1]];
  const input = (
    <input
      {...attributes}
      {...AS_TYPED}
      value={value.replace(/\s*\n\s*(?=\S)/g, " ")}
      list={suggestions.length > 0 ? listId : undefined}
      inputmode={kind === "integer" && choices.length === 0 ? "numeric" : undefined}
      placeholder={usual
        ? `Default: ${usual}`
        : example && example !== ANY_DECIMAL && !/such as/i.test(help)
        ? `Such as ${example}`
        : undefined}
      onInput={({ currentTarget }) => onValue(currentTarget.value || undefined)}
    />
  );
  return (
    <div class="with-unit">
      {input}
      {unit && <span class="soft">{unit}</span>}
      {suggestions.length > 0 && (
        <datalist id={listId}>{suggestions.map((each) => <option key={each} value={each} />)}</datalist>
      )}
    </div>
  );
}

/** A secret that the gateway has is never sent to the browser. It stays until another is typed, or it is removed. */
function Secret({ formKey, value, onValue, attributes }: InputProps): JSX.Element {
  const isKept = value !== undefined && PLACEHOLDER.test(value);
  const kept = useRef<string | undefined>(undefined);
  if (isKept) kept.current = value;
  const isVariable = /^\$\{.*\}$/.test(value ?? "");
  return (
    <div class="with-unit">
      <input
        {...attributes}
        {...isVariable || !labelOf(formKey.trail).isSecret ? { type: "text" } as const : { type: "password" } as const}
        autocomplete="new-password"
        value={isKept ? "" : value ?? ""}
        placeholder={isKept ? "Set. Type to replace it." : undefined}
        onInput={({ currentTarget }) => onValue(currentTarget.value || kept.current)}
      />
      {isKept && (
        <button
          type="button"
          class="quiet"
          aria-label={`Clear ${labelOf(formKey.trail).name}`}
          onClick={() => onValue(kept.current = undefined)}
        >
          Clear
        </button>
      )}
    </div>
  );
}

function Quantity(
  { formKey, value, onValue, attributes, units }: InputProps & { units: readonly ScaleUnit[] },
): JSX.Element {
  const usual = usualOf(formKey);
  const asTyped = (): { value?: string; text: string; factor: number } => {
    const isAmount = /^\d+$/.test(value ?? "");
    const sample = Number(value ?? labelOf(formKey.trail).usual ?? formKey.shape.scalar!.usual) || 0;
    const [, factor] = value !== undefined && !isAmount
      ? units[0]
      : sample
      ? wholeUnitOf(sample, units)
      : units[1] ?? units[0];
    return { value, text: isAmount ? `${Number(value) / factor}` : value ?? "", factor };
  };
  const [own, setOwn] = useState(asTyped);
  // What is being typed, such as "0,", stays as it is for as long as the draft has the value that it stands for.
  const { text, factor } = own.value === value ? own : asTyped();
  const type = (text: string, factor: number): void => {
    const number = plainNumber(text);
    const value = number === undefined ? text.trim() || undefined : `${Math.round(Number(number) * factor)}`;
    setOwn({ value, text, factor });
    onValue(value);
  };
  return (
    <div class="with-unit">
      <input
        {...attributes}
        {...AS_TYPED}
        inputmode="decimal"
        value={text}
        placeholder={usual && `Default: ${usual.replace(/^0 \w+$/, "0")}`}
        onInput={({ currentTarget }) => type(currentTarget.value, factor)}
      />
      <select
        aria-label={`Unit of ${labelOf(formKey.trail).name}`}
        disabled={attributes.disabled}
        value={factor}
        onInput={({ currentTarget }) => type(text, Number(currentTarget.value))}
      >
        {units.map(([name, factor]) => <option key={name} value={factor}>{name}</option>)}
      </select>
    </div>
  );
}
