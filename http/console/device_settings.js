// Adds a device, or changes one, with no YAML in sight.

import { api, ApiError, TRIAL_MS } from "./api.js";
import { changesCard } from "./configuration.js";
import { profileTool, scanTool, surveyTool } from "./device_tools.js";
import { action, badge, card, element, fill, labelled, row, severityOfPoint, table } from "./dom.js";
import { inlinePoints, listCard } from "./point_table.js";
import { branchesOf, fieldsFor, formFor, patchBetween, sectionOf, withoutEmpty } from "./schema_form.js";

/** @typedef {import("./schema_form.js").Tree} Tree */
/** @typedef {{ schema: any, tree: Tree, version: string, tools: Record<string, string[]>, ports: any[] }} Knowledge */

const FIRST_KEYS = ["unitId", "everyMs"];
const PORT_KEYS = ["path", "baud", "parity", "dataBits", "stopBits"];
const [BY_HOST, NEW_PORT] = [" host", " new"];
const MAX_SHOWN_VALUES = 200;
const PATCH = { "content-type": "application/merge-patch+json" };

/** @type {(known: Knowledge, schema: any, device: Tree) => [HTMLElement, () => Tree | undefined]} The function gives a new port's entry. */
function connectionFields({ schema: whole, tree, ports }, schema, device) {
  const [holder, names] = [element("div"), [
    ...new Set([...Object.keys(tree.ports ?? {}), ...device.port ? [device.port] : []]),
  ]];
  const port = { path: ports[0]?.path, baud: "9600" };
  const choices = [[BY_HOST, "A host on the network"], ...names.map((name) => [name, `The port ${name}`]), [
    NEW_PORT,
    "Another serial port",
  ]];
  const select = element(
    "select",
    { oninput: choose },
    ...choices.map(([value, text]) => element("option", { value }, text)),
  );
  function choose() {
    delete device[select.value === BY_HOST ? "port" : "host"];
    if (select.value === BY_HOST) return fill(holder, fieldsFor(schema, device, ["host"]));
    device.port = select.value;
    if (select.value !== NEW_PORT) return fill(holder);
    device.port = Array.from({ length: names.length + 1 }, (_, index) => `serial${index + 1}`).find((name) =>
      !names.includes(name)
    );
    const found = element("datalist", { id: "ports" }, ...ports.map(({ path }) => element("option", { value: path })));
    fill(holder, fieldsFor(sectionOf(whole.properties.ports.additionalProperties), port, PORT_KEYS), found);
    holder.querySelector("input").setAttribute("list", "ports");
  }
  select.value = device.port ?? BY_HOST;
  choose();
  return [
    element("div.form", {}, element("div.fields", {}, labelled("It is reached through", select)), holder),
    () => select.value === NEW_PORT ? withoutEmpty(port) : undefined,
  ];
}

/** @type {(reading: any) => HTMLElement} */
function valuesCard({ state, severity, reason, points }) {
  const rows = Object.entries(points).slice(0, MAX_SHOWN_VALUES).map(([name, { value, unit = "", quality, reason }]) =>
    row(
      name,
      element("td.wide", {}, quality === "good" ? `${value} ${unit}` : reason),
      badge(quality, severityOfPoint({ quality })),
    )
  );
  return card(
    "Test read",
    element("div.row", {}, badge(state, severity), reason),
    element("div.scroll", {}, table(["Point", "Value", "Quality"], element("tbody", {}, ...rows))),
  );
}

/** @type {(problems: any[]) => HTMLElement} */
function errorsCard(problems) {
  const place = (/** @type {any} */ { file, line, path }) =>
    file ? `${file}:${line} ${path.join(".")}` : path.slice(2).join(".") || "This device:";
  return card(
    "Errors",
    element(
      "ul.problems",
      {},
      ...problems.map((each) =>
        element("li", {}, element("span.mono", {}, place(each)), " ", element("span.bad", {}, each.message))
      ),
    ),
  );
}

/** @type {(known: Knowledge, nameOf: () => string, before: Tree | undefined, driver: string) => Promise<HTMLElement[]>} */
async function editor(known, nameOf, before, driver) {
  const schema = sectionOf(
    known.schema.properties.devices.additionalProperties.allOf.find((/** @type {any} */ each) =>
      each.if.properties.driver.const === driver
    ).then,
  );
  /** @type {Tree} */
  const device = structuredClone(before ?? { driver });
  const tools = known.tools[driver];
  const [settings, sources, points, list, findings] = Array.from({ length: 5 }, () => element("div"));
  const outcome = element("span.grow", { role: "status" });
  const [connection, newPort] = "host" in schema.properties ? connectionFields(known, schema, device) : [];
  const pointSchema = sectionOf(
    branchesOf(schema.properties.points).find(({ additionalProperties }) => additionalProperties)?.additionalProperties,
  );
  /** @type {(() => Tree) | undefined} */
  let editedPoints;
  const entry = () => withoutEmpty({ ...device, ...editedPoints && { points: editedPoints() } });
  const post = (/** @type {string} */ path, /** @type {object | undefined} */ input) =>
    api("POST", `drivers/${driver}/${path}`, JSON.stringify({ device: entry(), port: newPort?.(), input })).catch(
      showErrors,
    );
  /** @type {import("./device_tools.js").UseTool} */
  const use = (tool, input) => (fill(findings), post(`tools/${tool}`, input));
  const profiles = tools.includes("profiles") ? await use("profiles") : undefined;

  /** @type {(error: unknown) => never} */
  function showErrors(error) {
    if (!(error instanceof ApiError) || error.problems === undefined) throw error;
    fill(findings, errorsCard(error.problems));
    throw new Error("Mend the errors below first.");
  }

  function draw() {
    const hasTable = pointSchema !== undefined && typeof device.points !== "string" && !Array.isArray(device.points);
    const leftOut = ["driver", "host", "port", ...hasTable ? ["points"] : [], ...profiles ? ["profile"] : []];
    if (editedPoints && hasTable) device.points = editedPoints();
    fill(settings, formFor(schema, device, FIRST_KEYS, leftOut));
    fill(
      sources,
      profiles &&
        element("div.form", {}, profileTool(profiles, device.profile, (name) => device.profile = name || undefined)),
    );
    const [grid, edited] = hasTable ? inlinePoints(pointSchema, device.points ?? {}) : [];
    editedPoints = edited;
    fill(points, grid);
    fill(list);
    if (typeof device.points === "string" && device.points === before?.points) {
      listCard(device.points).then((node) => fill(list, node), () => {});
    }
  }

  function patch() {
    const name = nameOf();
    if (name === "" || (before === undefined && name in (known.tree.devices ?? {}))) {
      throw new Error("Give the device a name that no other has.");
    }
    const change = patchBetween(withoutEmpty(before), entry());
    if (change === undefined) throw new Error("Nothing has been changed.");
    return JSON.stringify({ ...newPort?.() && { ports: { [device.port]: newPort() } }, devices: { [name]: change } });
  }

  async function review() {
    const result = await api("POST", "config/check", patch(), PATCH);
    fill(findings, result.valid ? changesCard(result) : errorsCard(result.problems));
  }

  /** @type {(body: string, next: string) => Promise<void>} */
  async function apply(body, next) {
    await api("PATCH", `config?trialMs=${TRIAL_MS}`, body, { ...PATCH, "if-match": known.version }).catch(showErrors);
    location.hash = next;
  }

  draw();
  const take = (/** @type {Tree} */ changes) => (Object.assign(device, changes), draw());
  const scan = tools.includes("scan") &&
    scanTool(use, take);
  const survey = tools.includes("survey") &&
    surveyTool(
      use,
      (file) =>
        take({
          points: file,
          columns: undefined,
          values: undefined,
          sheet: undefined,
          codePage: undefined,
          addressing: undefined,
        }),
    );
  const buttons = [
    action(
      "Apply on trial",
      () => apply(patch(), `#/devices/${encodeURIComponent(nameOf())}`),
      outcome,
      "button.primary",
    ),
    connection &&
    action("Test read", async () => void fill(findings, valuesCard(await post("read", undefined))), outcome),
    action("Check", review, outcome),
    before && action("Remove on trial", () => apply(JSON.stringify({ devices: { [nameOf()]: null } }), "#/"), outcome),
  ];
  return [
    card("Connection and settings", connection, scan, settings),
    ...pointSchema ? [card("Points", sources, survey, points)] : [],
    element("div.row", {}, ...buttons, outcome),
    findings,
    list,
  ];
}

/** @type {(name: string) => import("./main.js").Page} An empty name stands for a new device. */
export function deviceSettingsPage(name) {
  const [head, body] = [element("div"), element("div.stack", {}, element("p.soft", {}, "Loading…"))];
  const fail = (/** @type {Error} */ { message }) => fill(body, element("p.bad", {}, message));
  Promise.all(["config/schema", "config/tree", "drivers", "ports"].map((path) => api("GET", path))).then(
    async ([schema, { tree, version }, tools, ports]) => {
      if (tree === null) throw new Error("The file is not valid YAML. Mend it under Configuration first.");
      const known = { schema, tree, version, tools, ports };
      if (name !== "") {
        const before = tree.devices?.[name];
        if (!(before?.driver in tools)) throw new Error("The file has no such device.");
        return fill(body, ...await editor(known, () => name, before, before.driver));
      }
      const nameInput = element("input", { placeholder: "meter", autocapitalize: "off" });
      const show = () =>
        editor(known, () => nameInput.value.trim(), undefined, driver.value).then(
          (nodes) => fill(body, ...nodes),
          fail,
        );
      // Those with most to offer come first.
      const drivers = Object.keys(tools).sort((a, b) => tools[b].length - tools[a].length);
      const driver = element("select", { oninput: show }, ...drivers.map((each) => element("option", {}, each)));
      fill(
        head,
        element(
          "section.card.form",
          {},
          element("div.fields", {}, labelled("Name", nameInput, "It is part of the topic"), labelled("Driver", driver)),
        ),
      );
      await show();
    },
  ).catch(fail);
  const title = name === "" ? "Add a device" : `Settings of ${name}`;
  return { title, nodes: [element("h1", {}, title), head, body] };
}
