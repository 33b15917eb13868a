// The frame of a key that has several inputs, and the switch of one that is on by being there.

import type { ComponentChildren, JSX } from "preact";
import { base, setValue, tree } from "../draft/draft.ts";
import { isMap, valueAt } from "../draft/tree.ts";
import { confirmed } from "../parts/dialog.tsx";
import { isAdmin } from "../state/gateway.ts";
import { labelOf } from "../words/label.ts";
import { Errors, errorsAt, useSought } from "./frame.tsx";
import type { FormKey } from "./shape.ts";

export interface KeyProps {
  formKey: FormKey;
  isRequired?: boolean;
}

/** A frame with a heading, for a key that has several inputs. */
export function Group(
  { formKey: { path, trail }, heading, children }: KeyProps & {
    heading?: ComponentChildren;
    children: ComponentChildren;
  },
): JSX.Element {
  const { name, help } = labelOf(trail);
  return (
    <fieldset class="group" ref={useSought<HTMLFieldSetElement>(path)}>
      <legend>{heading ?? name}</legend>
      {help && <p class="help">{help}</p>}
      <Errors errors={errorsAt(path)} />
      {children}
    </fieldset>
  );
}

/** Switches a map of settings on and off. Switched on again, it has what the gateway's file has. */
export function SectionSwitch({ formKey: { path, trail }, words }: KeyProps & { words?: string }): JSX.Element {
  const [{ name }, value] = [labelOf(trail), valueAt(tree.value, path)];
  async function turn(isOn: boolean): Promise<void> {
    const inFile = valueAt(base.peek()?.tree, path);
    if (isOn) return setValue(path, isMap(inFile) ? inFile : {});
    const isTypedWork = isMap(value) && Object.keys(value).length > 0 && value !== inFile;
    const question = {
      title: `Switch off “${name}”?`,
      text: "What you have entered for it is discarded.",
      verb: "Switch off",
    };
    if (!isTypedWork || await confirmed(question)) setValue(path, undefined);
  }
  return (
    <label class="switch">
      <input
        type="checkbox"
        aria-label={name}
        disabled={!isAdmin.value}
        checked={value !== undefined}
        onClick={(event) => {
          // The box follows the draft, and a question may come first.
          event.currentTarget.checked = value !== undefined;
          turn(value === undefined);
        }}
      />
      {words ?? name}
    </label>
  );
}
