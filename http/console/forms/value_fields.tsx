// The fields that hold no other field: a single value, and a set of choices.

import type { JSX } from "preact";
import { setValue, tree } from "../draft/draft.ts";
import { type ConfigTree, valueAt } from "../draft/tree.ts";
import { isAdmin } from "../state/gateway.ts";
import { choiceWords, labelOf } from "../words/label.ts";
import { soughtPath } from "./focus.ts";
import { Errors, errorsAt, Frame } from "./frame.tsx";
import { Group, type KeyProps } from "./group.tsx";
import { type InputProps, ValueInput } from "./inputs.tsx";
import type { FormKey } from "./shape.ts";
import { PointPicker, useSuggestions } from "./suggestions.tsx";

const FORMULA_KEYS = ["expr", "clear", "writeTo"];
const WIDE_KEYS = ["text", "description", "pattern", "topic", "publicKey"];
const LOCAL_HELP = "For safety, only the file on the gateway itself can change this.";

export function SuggestingInput(props: InputProps): JSX.Element {
  return <ValueInput {...props} suggestions={useSuggestions(props.formKey, props.value)} />;
}

/** A single value becomes the first key of a map, for a key that takes either. */
export function asMap({ shape: { required: [key] } }: FormKey, value: ConfigTree | undefined): ConfigTree {
  return key !== undefined && typeof value === "string" && value !== "" ? { [key]: value } : {};
}

/** With `name` it is an entry of a map, which cannot be without a value. */
export function ValueField({ formKey, isRequired, name }: KeyProps & { name?: string }): JSX.Element {
  const { path, trail, shape } = formKey;
  const [label, value] = [labelOf(trail), valueAt(tree.value, path)];
  const text = typeof value === "string" ? value : undefined;
  const isFormula = FORMULA_KEYS.includes(trail.at(-1)!);
  const insert = (reference: string): void => {
    setValue(path, trail.at(-1) === "writeTo" || !text ? reference : `${text.trimEnd()} ${reference}`);
    soughtPath.value = path;
  };
  const help = name !== undefined ? undefined : [label.help, label.isLocal && LOCAL_HELP].filter(Boolean).join(" ");
  return (
    <Frame
      name={name ?? label.name}
      help={help}
      errors={errorsAt(path, true)}
      path={path}
      isWide={isFormula || WIDE_KEYS.includes(trail.at(-1)!)}
      isLocked={label.isLocal}
    >
      {(attributes) => (
        <>
          <SuggestingInput
            {...{ formKey, attributes, isRequired }}
            value={text}
            onValue={(typed) => setValue(path, typed ?? (name === undefined ? undefined : ""))}
          />
          {isFormula && <PointPicker onPick={insert} />}
          {shape.fields && (
            <button type="button" class="link" onClick={() => setValue(path, asMap(formKey, value))}>
              More options
            </button>
          )}
        </>
      )}
    </Frame>
  );
}

/** Any number of fixed choices. */
export function Choices({ formKey }: KeyProps): JSX.Element {
  const { path, trail, shape } = formKey;
  const label = labelOf(trail);
  const chosen = [valueAt(tree.value, path) ?? []].flat().filter((each) => typeof each === "string");
  const isLike = (a: string, b: string): boolean => a.toLowerCase() === b.toLowerCase();
  const { choices } = shape.items!.scalar!;
  const toggle = (choice: string, isOn: boolean): void => {
    const next = isOn ? [...chosen, choice] : chosen.filter((each) => !isLike(each, choice));
    setValue(path, next.length === 0 ? undefined : next);
  };
  return (
    <Group formKey={formKey}>
      <div class="row">
        {[...choices, ...chosen.filter((each) => !choices.some((choice) => isLike(each, choice)))].map((choice) => (
          <label key={choice} class="switch">
            <input
              type="checkbox"
              disabled={!isAdmin.value}
              checked={chosen.some((each) => isLike(each, choice))}
              onInput={({ currentTarget }) =>
                toggle(choice, currentTarget.checked)}
            />
            {choiceWords(label, choice)}
          </label>
        ))}
      </div>
      {chosen.length === 0 && label.usual && <p class="help">Default: {label.usual}</p>}
      <Errors errors={chosen.flatMap((_, index) => errorsAt([...path, `${index}`]))} />
    </Group>
  );
}
