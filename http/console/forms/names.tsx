// The names that users give to devices, points, ports and other entries.

import type { JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { rename, tree } from "../draft/draft.ts";
import { mapAt, type TreePath, valueAt } from "../draft/tree.ts";
import { Frame } from "./frame.tsx";
import { AS_TYPED } from "./inputs.tsx";

/** Why a new entry of the map cannot have the name. The gateway checks the rest. */
export function nameObjection(parent: TreePath, name: string): string | undefined {
  if (name === "") return "Enter a name.";
  return Object.hasOwn(mapAt(tree.peek(), parent), name)
    ? `There is a ${name} already. Choose another name.`
    : undefined;
}

interface NameProps {
  path: TreePath;
  label?: string;
  help?: string;
  onRenamed?(name: string): void;
}

/** The name takes effect when the input is left, since a name that is half typed may be another entry's. */
export function NameField({ path, label = "Name", help, onRenamed }: NameProps): JSX.Element {
  const name = path.at(-1)!;
  const [typed, setTyped] = useState<{ over: string; text: string }>();
  const text = typed?.over === name ? typed.text : name;
  const objection = text.trim() === name ? undefined : nameObjection(path.slice(0, -1), text.trim());
  const commit = useRef<() => boolean>(() => false);
  commit.current = () => {
    if (text.trim() === name || objection !== undefined || valueAt(tree.peek(), path) === undefined) return false;
    rename(path, text.trim());
    setTyped(undefined);
    return true;
  };
  // Back leaves the page without leaving the input.
  useEffect(() => () => void commit.current(), []);
  return (
    <Frame name={label} help={help} errors={objection ? [`${objection} It is still called ${name}.`] : []} path={path}>
      {(attributes) => (
        <input
          {...attributes}
          {...AS_TYPED}
          name="entry"
          value={text}
          onInput={({ currentTarget }) => setTyped({ over: name, text: currentTarget.value })}
          onChange={() =>
            commit.current() && onRenamed?.(text.trim())}
        />
      )}
    </Frame>
  );
}
