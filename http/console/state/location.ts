// Which page is shown. It is in the address's fragment, so that Back and bookmarks work.

import { type Signal, signal } from "@preact/signals";
import { token } from "./api.ts";

/** The names in the fragment, such as ["devices", "meter"]. */
export const place: Signal<string[]> = signal(readPlace());
addEventListener("hashchange", () => place.value = readPlace());

export function hrefOf(...names: string[]): string {
  return `#/${names.map(encodeURIComponent).join("/")}`;
}

/** With `isReplacing`, Back does not return to the present page. */
export function goTo(names: string[], isReplacing = false): void {
  history[isReplacing ? "replaceState" : "pushState"](null, "", hrefOf(...names));
  place.value = names;
}

function readPlace(): string[] {
  // A fragment is never sent to a server. A token is taken out of it, so that it stays out of bookmarks and screenshots.
  const linked = /^#token=(\S+)/.exec(location.hash)?.[1];
  if (linked !== undefined) {
    token.value = decoded(linked);
    history.replaceState(null, "", hrefOf());
  }
  return location.hash.split("/").slice(1).filter(Boolean).map(decoded);
}

function decoded(name: string): string {
  try {
    return decodeURIComponent(name);
  } catch {
    return name;
  }
}
