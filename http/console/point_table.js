// Points in an editable table: those written in the configuration, and those of a CSV file.

import { api, request, save, TRIAL_MS } from "./api.js";
import { action, card, element, fill, table } from "./dom.js";
import { pager } from "./list_view.js";
import { inputFor } from "./schema_form.js";

/** @typedef {import("./schema_form.js").Tree} Tree */

const USUAL_KEYS = ["expr", "table", "address", "type", "scale", "unit"];

/** @type {(columns: string[], rows: Tree[], inputOf: (row: Tree, column: number) => HTMLElement, extra?: HTMLElement) => [HTMLElement, () => void]} */
function grid(columns, rows, inputOf, extra) {
  const holder = element("div.scroll.grid", { tabIndex: 0, role: "region", ariaLabel: "Points" });
  const pages = pager(draw);
  const filter = element("input", {
    type: "search",
    placeholder: "Filter",
    ariaLabel: "Filter the rows",
    oninput: () => (pages.reset(), draw()),
  });
  function draw() {
    const wanted = filter.value.toLowerCase();
    const shown = pages.pick(rows.filter((row) => Object.values(row).join(" ").toLowerCase().includes(wanted))).map(
      (row) => {
        const number = rows.indexOf(row) + 1;
        const cells = columns.map((name, column) =>
          Object.assign(inputOf(row, column), { ariaLabel: `${name} of row ${number}` })
        );
        const onclick = () => (rows.splice(number - 1, 1), draw());
        const remove = element(
          "button.quiet",
          { type: "button", ariaLabel: `Remove row ${number}`, onclick },
          "Remove",
        );
        return element("tr", {}, ...[...cells, remove].map((cell) => element("td", {}, cell)));
      },
    );
    fill(holder, shown.length > 0 && table([...columns, ""], element("tbody", {}, ...shown)));
  }
  const add = () => {
    rows.push({});
    filter.value = "";
    pages.reset(Infinity);
    draw();
    holder.querySelector("tr:last-child input")?.focus();
  };
  draw();
  return [
    element(
      "div",
      {},
      holder,
      element(
        "div.row.controls",
        {},
        element("button", { type: "button", onclick: add }, "Add a point"),
        extra,
        filter,
      ),
      pages.node,
    ),
    draw,
  ];
}

/** @type {(schema: any, points: Tree) => [HTMLElement, () => Tree]} The function gives the points as they have been edited. */
export function inlinePoints(schema, points) {
  // No key of a point can have a space in it.
  const NAME = " name";
  /** @type {Tree[]} */
  const rows = Object.entries(points).map(([name, point]) => ({ [NAME]: name, ...point }));
  const known = Object.keys(schema.properties);
  const used = rows.flatMap(Object.keys).filter((key) => key !== NAME);
  const columns = [
    "name",
    ...new Set([...schema.required, ...USUAL_KEYS.filter((key) => known.includes(key)), ...used]),
  ];
  const oninput = () => {
    if (!columns.includes(more.value)) columns.push(more.value);
    more.value = "";
    draw();
  };
  const more = element(
    "select",
    { ariaLabel: "Add a column", oninput },
    element("option", { value: "" }, "Add a column"),
    ...known.map((key) => element("option", {}, key)),
  );
  const [node, draw] = grid(
    columns,
    rows,
    (row, column) =>
      column === 0 ? inputFor({}, row, NAME) : inputFor(schema.properties[columns[column]], row, columns[column]),
    more,
  );
  return [node, () => {
    const filled = rows.filter((row) => Object.keys(row).length > 0);
    const edited = Object.fromEntries(filled.map(({ [NAME]: name, ...point }) => [name, point]));
    if ("undefined" in edited || Object.keys(edited).length < filled.length) {
      throw new Error("Give each point a name of its own.");
    }
    return edited;
  }];
}

/** @type {(text: string) => { delimiter: string, lines: string[][] }} */
function parseCsv(text) {
  const countOf = (/** @type {string} */ mark) =>
    text.slice(0, 20_000).replace(/"[^"]*"/g, "").split("\n").filter((line) => line.includes(mark)).length;
  // Where there are semicolons or tabs, commas may be decimal.
  const delimiter = [";", "\t"].find((mark) => countOf(mark) * 2 > countOf(",")) ?? ",";
  /** @type {string[][]} */
  const lines = [[]];
  for (
    const [, quoted, bare, end] of text.matchAll(
      new RegExp(`(?:"((?:[^"]|"")*)"|([^${delimiter}\\r\\n]*))(${delimiter}|\\r\\n?|\\n|$)`, "g"),
    )
  ) {
    lines[lines.length - 1].push(quoted?.replaceAll('""', '"') ?? bare);
    if (end === "") break;
    if (end !== delimiter) lines.push([]);
  }
  return { delimiter, lines: lines.at(-1)?.join("") === "" ? lines.slice(0, -1) : lines };
}

/** @type {(name: string) => Promise<HTMLElement>} A list is a file of its own, so it has a trial of its own. */
export async function listCard(name) {
  const path = `config/files/${encodeURIComponent(name)}`;
  const response = await request("GET", path);
  const [bytes, outcome] = [await response.arrayBuffer(), element("span", { role: "status" })];
  const download = action("Download", () => Promise.resolve(save(name, [bytes])), outcome);
  const text = new TextDecoder().decode(bytes);
  if (text.includes("\ufffd") || text.includes("\0")) {
    return card(
      name,
      element(
        "div.row",
        {},
        element("p.soft", {}, "Only CSV in UTF-8 can be edited here. Upload this file above to have it made so."),
        download,
      ),
    );
  }
  const { delimiter, lines } = parseCsv(text);
  const [header = [], ...body] = lines;
  const columns = Array.from(
    { length: Math.max(...lines.map(({ length }) => length)) },
    (_, column) => header[column] ?? "",
  );
  const rows = body.map((cells) => Object.assign({}, cells));
  const [node] = grid(
    columns,
    rows,
    (row, column) =>
      element("input", {
        value: row[column] ?? "",
        oninput: (/** @type {any} */ { target }) => row[column] = target.value,
      }),
  );
  async function apply() {
    const quote = (cell = "") =>
      /["\r\n]/.test(cell) || cell.includes(delimiter) ? `"${cell.replaceAll('"', '""')}"` : cell;
    const edited = [columns, ...rows].map((row) =>
      `${columns.map((_, column) => quote(row[column])).join(delimiter)}\r\n`
    );
    await api("PUT", `${path}?trialMs=${TRIAL_MS}`, `\ufeff${edited.join("")}`, {
      "if-match": response.headers.get("etag") ?? "",
    });
    return "Applied on trial";
  }
  return card(name, node, element("div.row", {}, action("Apply the list on trial", apply, outcome), download, outcome));
}
