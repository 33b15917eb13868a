// Filtering, sorting and paging. Only one page is ever in the document, so a list of thousands stays quick.

import { element, fill, setText, toneOf } from "./dom.js";

const PAGE_ITEMS = 50;
const TONE_ORDER = ["bad", "warn", "good", "soft"];
const collator = new Intl.Collator(undefined, { numeric: true });

/** @type {(show: () => void) => { node: HTMLElement, reset: (to?: number) => void, pick: <Item>(items: Item[]) => Item[] }} */
export function pager(show) {
  let page = 0;
  const button = (/** @type {string} */ label, /** @type {number} */ step) =>
    element("button", { type: "button", onclick: () => (page += step, show()) }, label);
  const [previous, count, next] = [button("Previous", -1), element("span.soft"), button("Next", 1)];
  const node = element("div.row.pager", {}, count, previous, next);
  return {
    node,
    reset: (to = 0) => page = to,
    pick(items) {
      page = Math.max(0, Math.min(page, Math.ceil(items.length / PAGE_ITEMS) - 1));
      const [start, end] = [page * PAGE_ITEMS, Math.min(items.length, (page + 1) * PAGE_ITEMS)];
      [previous.disabled, next.disabled, node.hidden] = [start === 0, end === items.length, items.length <= PAGE_ITEMS];
      setText(count, `${start + 1} to ${end} of ${items.length}`);
      return items.slice(start, end);
    },
  };
}

/**
 * `describe` gives an item's state, the text that the filter looks in besides its name, and its severity.
 * @type {<Item>(noun: string, describe: (item: Item) => [state: string, text: string, severity?: import("./dom.js").Severity], show: (items: [string, Item][]) => void, isSortable?: boolean) => { controls: HTMLElement, footer: HTMLElement, update: (items: [string, Item][]) => void }}
 */
export function listView(noun, describe, show, isSortable = true) {
  /** @type {[string, any][]} */
  let all = [];
  const pages = pager(draw);
  const oninput = () => (pages.reset(), draw());
  const filter = element("input.grow", {
    type: "search",
    placeholder: "Filter",
    ariaLabel: `Filter the ${noun}`,
    oninput,
  });
  const state = element("select", { ariaLabel: `State of the ${noun}`, oninput });
  const orders = ["Problems first", "As configured", "By name"].map((text) => element("option", {}, text));
  const order = element("select", { ariaLabel: `Order of the ${noun}`, oninput }, ...orders);
  if (!isSortable) Object.assign(order, { hidden: true, selectedIndex: 1 });
  const none = element("p.soft", { hidden: true }, "None matches.");
  let offered = "";

  function draw() {
    const wanted = filter.value.toLowerCase();
    const matching = all.filter(([name, item]) => {
      const [itsState, text] = describe(item);
      return (state.value || itsState) === itsState && `${name} ${text}`.toLowerCase().includes(wanted);
    });
    const rank = (/** @type {any} */ item) => TONE_ORDER.indexOf(toneOf(describe(item)[2] ?? "ok"));
    if (order.selectedIndex === 0) matching.sort(([, a], [, b]) => rank(a) - rank(b));
    if (order.selectedIndex === 2) matching.sort(([a], [b]) => collator.compare(a, b));
    none.hidden = matching.length > 0 || all.length === 0;
    show(pages.pick(matching));
  }

  return {
    controls: element("div.row.controls", {}, filter, state, order),
    footer: element("div", {}, none, pages.node),
    update(items) {
      all = items;
      const chosen = state.value;
      const groups = Map.groupBy(items, ([, item]) => describe(item)[0]);
      const states = [...new Set([...groups.keys(), ...chosen ? [chosen] : []])].sort();
      const labels = [
        ["", `All (${items.length})`],
        ...states.map((each) => [each, `${each} (${groups.get(each)?.length ?? 0})`]),
      ];
      // Not while it is the same, or an open list would close.
      if (offered !== labels.join()) {
        fill(state, ...labels.map(([value, text]) => element("option", { value }, text))).value = chosen;
      }
      offered = labels.join();
      draw();
    },
  };
}
