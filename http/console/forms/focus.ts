// Leads from an error in the draft's bar to the field that it is about.

import { type Signal, signal } from "@preact/signals";
import { isWithin, type TreePath } from "../draft/tree.ts";

/** The field that is to get the focus once it is on the screen. All that hides it opens. */
export const soughtPath: Signal<TreePath | undefined> = signal();

export function isSoughtWithin(path: TreePath): boolean {
  return soughtPath.value !== undefined && isWithin(soughtPath.value, path);
}

export function takeFocus(holder: HTMLElement | null): void {
  soughtPath.value = undefined;
  const input = holder?.querySelector<HTMLElement>("input, select, textarea, button");
  input?.focus({ preventScroll: true });
  // A new entry has a stand-in for its name, which typing replaces.
  if (input instanceof HTMLInputElement && input.name === "entry") input.select();
  holder?.scrollIntoView({ block: "center" });
}
