// Everything is built from nodes, never from markup, so what a device says stays text.

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {"ok" | "idle" | "pending" | "warning" | "error"} Severity */

const SVG = "http://www.w3.org/2000/svg";
const MAX_TREND_SAMPLES = 60;
const TONES = { ok: "good", idle: "soft", pending: "warn", warning: "warn", error: "bad" };

/** @type {(tag: string, properties?: object, ...children: Child[]) => any} The tag may have classes: "p.soft". */
export function element(tag, properties = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = Object.assign(document.createElement(name), properties);
  node.classList.add(...classes);
  return fill(node, ...children);
}

/** @type {<Parent extends Element>(node: Parent, ...children: Child[]) => Parent} */
export function fill(node, ...children) {
  node.replaceChildren(.../** @type {(Node | string)[]} */ (children.filter(Boolean)));
  return node;
}

/** @type {(node: Node, text: string) => void} Leaves equal text alone, so that a selection in it lasts. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** @type {(severity: Severity) => string} The class that gives a severity its colour. */
export function toneOf(severity) {
  return TONES[severity];
}

/** @type {(point: { quality: string }) => Severity} */
export function severityOfPoint({ quality }) {
  return quality === "good" ? "ok" : "error";
}

/** @type {(state: string, severity: Severity, node?: HTMLElement) => HTMLElement} */
export function badge(state, severity, node = element("span")) {
  node.className = `badge ${toneOf(severity)}`;
  setText(node, state);
  return node;
}

/** @type {(title: string, ...children: Child[]) => HTMLElement} */
export function card(title, ...children) {
  return element("section.card", {}, element("h2", {}, title), ...children);
}

/** @type {(headings: string[], body: HTMLElement) => HTMLElement} */
export function table(headings, body) {
  return element(
    "table",
    {},
    element("thead", {}, element("tr", {}, ...headings.map((text) => element("th", { scope: "col" }, text)))),
    body,
  );
}

/** @type {(first: Child, ...cells: Child[]) => HTMLElement} A cell is its content, or a td of its own. */
export function row(first, ...cells) {
  const wrap = (/** @type {Child} */ cell) => cell instanceof HTMLTableCellElement ? cell : element("td", {}, cell);
  return element("tr", {}, element("th", { scope: "row" }, first), ...cells.map(wrap));
}

/**
 * Keeps one child for each key. Children are updated in place, so that the focus and what is being typed stay.
 * @type {<Item>(parent: HTMLElement, create: (key: string, item: Item) => [HTMLElement, (item: Item) => void]) => (items: [string, Item][]) => void}
 */
export function keyedList(parent, create) {
  const children = new Map();
  return (items) => {
    const [wanted, focused] = [new Map(items), document.activeElement];
    for (const [key, [node]] of children) if (!wanted.has(key) && children.delete(key)) node.remove();
    for (const [index, [key, item]] of [...wanted].entries()) {
      const [node, update] = children.get(key) ?? children.set(key, create(key, item)).get(key);
      if (parent.children[index] !== node) parent.insertBefore(node, parent.children[index] ?? null);
      update(item);
    }
    // A child that is moved loses the focus.
    if (focused !== document.activeElement && focused instanceof HTMLElement) focused.focus({ preventScroll: true });
  };
}

/** @type {(tag: string, attributes: Record<string, string | number>, ...children: Child[]) => SVGElement} */
export function drawing(tag, attributes, ...children) {
  const node = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, `${value}`);
  return fill(node, ...children);
}

/** @type {(label: string, input: HTMLElement, hint?: string) => HTMLElement} */
export function labelled(label, input, hint) {
  input.ariaLabel ??= label;
  return element("label.field", {}, element("span", {}, label), input, hint && element("small.soft", {}, hint));
}

/** @type {(label: string) => [SVGElement, (value: number | null) => void]} A null sample is a gap. */
export function trend(label) {
  const path = drawing("path", {});
  const svg = drawing("svg", {
    class: "trend",
    viewBox: `0 0 ${MAX_TREND_SAMPLES - 1} 1`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": label,
  }, path);
  /** @type {(number | null)[]} */
  const samples = [];
  return [svg, (value) => {
    if (samples.push(value) > MAX_TREND_SAMPLES) samples.shift();
    const known = samples.filter((sample) => sample !== null);
    const [low, high] = [Math.min(...known), Math.max(...known)];
    const stepX = (MAX_TREND_SAMPLES - 1) / Math.max(1, samples.length - 1);
    const steps = samples.map((sample, index) => {
      if (sample === null) return "";
      return `${(samples[index - 1] ?? null) === null ? "M" : "L"}${index * stepX} ${
        high === low ? 0.5 : (high - sample) / (high - low)
      }`;
    });
    path.setAttribute("d", steps.join(""));
  }];
}

/** @type {(label: string, work: () => Promise<unknown>, outcome: HTMLElement, kind?: string) => HTMLElement} */
export function action(label, work, outcome, kind = "button") {
  return element(kind, { type: "button", onclick: () => report(work, outcome) }, label);
}

/** @type {(work: () => Promise<unknown>, outcome: HTMLElement) => Promise<void>} Shows the text that it resolves to, or its error. */
export async function report(work, outcome) {
  if (outcome.ariaBusy === "true") return;
  outcome.ariaBusy = "true";
  fill(outcome, element("span.soft", {}, "Working…"));
  try {
    const result = await work();
    fill(outcome, typeof result === "string" && element("span.good", {}, result));
  } catch (error) {
    fill(outcome, element("span.bad", {}, /** @type {Error} */ (error).message));
  }
  outcome.ariaBusy = "false";
}

/** @type {(timeMs: number, hasDate?: boolean) => string} */
export function formatTime(timeMs, hasDate = false) {
  return new Date(timeMs).toLocaleString(undefined, { dateStyle: hasDate ? "medium" : undefined, timeStyle: "medium" });
}
