// What surrounds an input: its label, its help, and the gateway's objections to its value.

import type { ComponentChildren, JSX } from "preact";
import { useId, useLayoutEffect, useRef } from "preact/hooks";
import { problems } from "../draft/sync.ts";
import { isSamePath, isWithin, type TreePath } from "../draft/tree.ts";
import { isAdmin } from "../state/gateway.ts";
import { soughtPath, takeFocus } from "./focus.ts";
import type { InputProps } from "./inputs.tsx";
import { problemWords } from "./wording.ts";

/** With `isDeep`, those below the path count too. */
export function errorsAt(path: TreePath, isDeep = false): string[] {
  const own = problems.value.filter((each) =>
    each.file === undefined && (isDeep ? isWithin : isSamePath)(each.path, path)
  );
  return [...new Set(own.map(problemWords))];
}

export function hasErrorsWithin(path: TreePath): boolean {
  return problems.value.some((each) => each.file === undefined && isWithin(each.path, path));
}

export function Errors({ errors, id }: { errors: string[]; id?: string }): JSX.Element {
  return (
    <div id={id} class="errors" aria-live="polite">{errors.map((text) => <p key={text} class="bad">{text}</p>)}</div>
  );
}

/** A reference for the element that holds the inputs of a path. It takes the focus when that path is sought. */
export function useSought<Holder extends HTMLElement>(path: TreePath | undefined): { current: Holder | null } {
  const holder = useRef<Holder>(null);
  const isSought = path !== undefined && soughtPath.value !== undefined && isSamePath(soughtPath.value, path);
  // At once, or it would take the focus from a field that has been entered since.
  useLayoutEffect(() => void (isSought && takeFocus(holder.current)), [isSought]);
  return holder;
}

interface FrameProps {
  name: string;
  help?: ComponentChildren;
  errors?: string[];
  path?: TreePath;
  isWide?: boolean;
  isLocked?: boolean;
  children(attributes: InputProps["attributes"]): ComponentChildren;
}

export function Frame({ name, help, errors = [], path, isWide, isLocked, children }: FrameProps): JSX.Element {
  const id = useId();
  return (
    <div class={isWide ? "field wide" : "field"} ref={useSought<HTMLDivElement>(path)}>
      <label for={id}>{name}</label>
      {children({
        id,
        "aria-describedby": `${id}-errors ${id}-help`,
        "aria-invalid": errors.length > 0,
        disabled: isLocked || !isAdmin.value,
      })}
      <Errors id={`${id}-errors`} errors={errors} />
      {help && <p id={`${id}-help`} class="help">{help}</p>}
    </div>
  );
}
