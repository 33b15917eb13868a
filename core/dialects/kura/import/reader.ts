import type { Component } from "../snapshot_xml.ts";

// They tell Kura's framework how to wire components together, and say nothing about the gateway.
const PLUMBING =
  /^(service\.(pid|factoryPid)|kura\.(service\.pid|ui\..*|cloud\.service\.factory\.pid)|.*\.target|component(\..*|Id|Name|Description)|objectClass|factory(Pid|Component)|(emitter|receiver)\.port\.count)$/;

export const PLACEHOLDER_IDENTITY = { account: "account-name", id: "gateway" };

/** The headings of the notes, the most urgent first. */
export const GRADES = {
  danger: "Check these first, since data or writes are affected:",
  difference: "Other differences from Kura:",
  unused: "Not carried over:",
};

export interface Note {
  grade: keyof typeof GRADES;
  text: string;
}

/** Reads one component, and keeps track of what has not been carried over. */
export class ComponentReader {
  readonly notes: Note[] = [];
  readonly #unread: Set<string>;
  /** Whether anything has taken an interest in it. */
  isKnown = false;

  constructor(readonly component: Component) {
    this.#unread = new Set(component.properties.keys().filter((name) => !PLUMBING.test(name)));
  }

  get names(): string[] {
    return [...this.component.properties.keys()];
  }

  /** By its own pid or its factory's, each of which may have a suffix. */
  isA(kind: string): boolean {
    const pids = [this.component.pid, this.component.properties.get("service.factoryPid")?.values[0] ?? ""];
    return pids.some((pid) => new RegExp(`(^|\\.)${kind}(-.*)?$`).test(pid));
  }

  has(name: string): boolean {
    return this.component.properties.has(name);
  }

  /** Nothing if it is absent or empty. */
  take(name: string): string | undefined {
    this.isKnown = true;
    this.#unread.delete(name);
    return this.component.properties.get(name)?.values[0]?.trim() || undefined;
  }

  /** A whole number. One beyond what Sluice takes becomes the nearest, with a note. */
  takeWithin(name: string, min: number, max: number): number | undefined {
    const text = this.take(name);
    if (text === undefined) return undefined;
    if (!/^-?\d+$/.test(text)) return void this.note(name, "it is no whole number, so the default stands in");
    const value = Math.min(max, Math.max(min, Number(text)));
    if (value !== Number(text)) this.note(name, `Sluice takes ${min} to ${max}, so ${text} becomes ${value}`);
    return value;
  }

  /** For properties that make no difference. */
  ignore(names: RegExp): void {
    this.isKnown = true;
    for (const name of this.#unread) if (names.test(name)) this.#unread.delete(name);
  }

  /** Through a table of the values that have a counterpart. Another is noted. */
  translate<Value>(name: string, table: Record<string, Value>): Value | undefined {
    const value = this.take(name);
    const match = Object.keys(table).find((key) => key.toLowerCase() === value?.toLowerCase());
    if (value !== undefined && match === undefined) this.note(name, `Sluice has nothing like ${value}`);
    return match === undefined ? undefined : table[match];
  }

  /** For a difference in what is written, or in what the back office gets. */
  warn(name: string, text: string): void {
    this.note(name, text, "danger");
  }

  note(name: string, text: string, grade: Note["grade"] = "difference"): void {
    this.isKnown = true;
    this.notes.push({ grade, text: `${this.component.pid}: ${name}: ${text}` });
  }

  /** Names only, since a value may be a secret. */
  report(): Note[] {
    if (!this.isKnown || this.#unread.size === 0) return this.notes;
    return [...this.notes, { grade: "unused", text: `${this.component.pid}: ${[...this.#unread].join(", ")}` }];
  }
}

/** A name that Sluice takes, and that is not yet in `taken`. */
export function freeName(wanted: string, taken: object): string {
  const base =
    wanted.toWellFormed().replace(/[/+#\p{C}]/gu, "-").replace(/^[$\s.]+|\s+$|^(__proto__|constructor|prototype)$/g, "")
      .slice(0, 64) || "unnamed";
  for (let count = 1;; count++) {
    const name = count === 1 ? base : `${base.slice(0, 58)}-${count}`;
    if (!Object.hasOwn(taken, name)) return name;
  }
}

export type Section = Record<string, unknown>;

export interface ImportDraft {
  gateway: Section;
  mqtt?: Section;
  store?: Section;
  ports: Record<string, Section>;
  devices: Record<string, Section>;
}

/** Returns its name. Components that use the same path share the entry. */
export function addPort(reader: ComponentReader, draft: ImportDraft, port: Section & { path: string }): string {
  const name = Object.keys(draft.ports).find((name) => draft.ports[name].path === port.path) ??
    freeName(port.path.split("/").at(-1)!, draft.ports);
  const first = draft.ports[name] ??= port;
  if (Object.keys(port).some((key) => port[key] !== undefined && `${port[key]}` !== `${first[key] ?? port[key]}`)) {
    reader.warn(port.path, "another component has this port with other settings, and those are used");
  }
  return name;
}
