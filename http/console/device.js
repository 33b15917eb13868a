import { api } from "./api.js";
import {
  badge,
  card,
  element,
  fill,
  formatTime,
  keyedList,
  report,
  row,
  setText,
  severityOfPoint,
  table,
  trend,
} from "./dom.js";
import { historyCard } from "./history.js";
import { listView } from "./list_view.js";

const MIN_FILTERED_POINTS = 6;

/** @type {(path: string, name: string, type: string, releasable?: boolean) => HTMLElement} */
function writeForm(path, name, type, releasable) {
  const ariaLabel = `New value for ${name}`;
  const input = type === "bool"
    ? element("select", { ariaLabel }, element("option", {}, "true"), element("option", {}, "false"))
    : element("input", { ariaLabel, required: type !== "string" });
  const outcome = element("span", { role: "status" });
  const url = `${path}/points/${encodeURIComponent(name)}`;
  const write = async () => {
    const typed = input.value.trim();
    // Sent as typed, so that a long integer stays exact.
    const isJson = type === "bool" || /^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i.test(typed);
    if (type !== "string" && !isJson) throw new Error("Write a number, such as 1.5.");
    await api(
      "PUT",
      url,
      `{"value": ${type === "string" ? JSON.stringify(input.value) : typed}}`,
    );
    return "Written";
  };
  const onsubmit = (/** @type {Event} */ event) => (event.preventDefault(), report(write, outcome));
  const release = async () => (await api("PUT", url, '{"value": null}'), "Released");
  const onclick = () => report(release, outcome);
  return element(
    "form.row",
    { onsubmit },
    input,
    element("button", { ariaLabel: `Write ${name}` }, "Write"),
    releasable && element("button", { type: "button", ariaLabel: `Release ${name}`, onclick }, "Release"),
    outcome,
  );
}

/** @type {(path: string, name: string, spec: any) => [HTMLElement, (point: any) => void]} */
function pointRow(path, name, { type, writable, releasable, description }) {
  const [value, quality, time] = [element("td"), element("span"), element("td.soft")];
  const [plot, addSample] = trend(`Trend of ${name}`);
  let lastTime = 0;
  const node = row(
    name,
    value,
    quality,
    type !== "string" && plot,
    time,
    element("td.wide", {}, writable && writeForm(path, name, type, releasable)),
  );
  node.title = [type, description].filter(Boolean).join(": ");
  return [node, (point) => {
    const isGood = point.quality === "good";
    value.className = isGood ? "" : "soft wide";
    setText(value, isGood ? `${point.value} ${point.unit ?? ""}`.trimEnd() : point.reason);
    badge(point.quality, severityOfPoint(point), quality);
    setText(time, formatTime(point.time));
    if (point.time !== lastTime) addSample(isGood ? Number(point.value) || 0 : null);
    lastTime = point.time;
  }];
}

/** @type {(path: string) => [HTMLElement, () => Promise<void>]} */
function traceCard(path) {
  const [body, pause] = [element("tbody.mono"), element("input", { type: "checkbox" })];
  const frames = element(
    "div.scroll",
    { tabIndex: 0, role: "region", ariaLabel: "Frames" },
    table(["Time", "Direction", "Frame"], body),
  );
  const node = card("Frame trace", element("label.row", {}, pause, "Pause"), frames);
  node.hidden = true;
  let hasTrace = true;
  return [node, async () => {
    if (pause.checked || !hasTrace) return;
    const trace = await api("GET", `${path}/trace`).catch((error) => void (hasTrace = error.status !== 404));
    node.hidden = trace === undefined;
    fill(
      body,
      ...(trace ?? []).reverse().map((/** @type {any} */ { time, direction, ...rest }) =>
        row(
          `${new Date(time).toTimeString().slice(0, 8)}.${`${time % 1000}`.padStart(3, "0")}`,
          direction,
          element("td.wide", {}, Object.values(rest).join("  ")),
        )
      ),
    );
  }];
}

/** @type {(path: string) => HTMLElement} */
function sendCard(path) {
  const [input, outcome] = [element("input.grow", { ariaLabel: "Line to send" }), element("span", { role: "status" })];
  const send = () => api("POST", `${path}/commands/send`, JSON.stringify({ message: input.value })).then(() => "Sent");
  const onsubmit = (/** @type {Event} */ event) => (event.preventDefault(), report(send, outcome));
  return Object.assign(
    card("Send a line", element("form.row", { onsubmit }, input, element("button", {}, "Send"), outcome)),
    { hidden: true },
  );
}

/** @type {(name: string) => import("./main.js").Page} */
export function devicePage(name) {
  const path = `devices/${encodeURIComponent(name)}`;
  const [state, reason, body, counters] = [element("span"), element("span.soft.grow"), element("tbody"), element("dl")];
  /** @type {Record<string, any>} */
  let specs = {};
  const showPoints = keyedList(body, (point) => pointRow(path, point, specs[point]));
  const view = listView(
    "points",
    (/** @type {any} */ { quality, reason }) => [quality, reason ?? "", severityOfPoint({ quality })],
    showPoints,
  );
  const showCounters = keyedList(counters, (key) => {
    const value = element("dd");
    return [element("div", {}, element("dt", {}, key), value), (number) => setText(value, `${number}`)];
  });
  const [[trace, refreshTrace], [history, offerHistory], send] = [traceCard(path), historyCard(name), sendCard(path)];
  const points = table(["Name", "Value", "Quality", "Trend", "Read at", "Write"], body);
  let version = "";
  return {
    title: name,
    nodes: [
      element(
        "div.row",
        {},
        element("h1", {}, name),
        state,
        reason,
        element("a.button", { href: `#/edit/${encodeURIComponent(name)}` }, "Settings"),
      ),
      element("div.points", {}, card("Points", view.controls, points, view.footer)),
      history,
      send,
      card("Counters", counters),
      trace,
    ],
    async refresh({ devices, config, services }) {
      const device = devices[name];
      if (device === undefined) return void (location.hash = "#/");
      const live = await api("GET", `${path}/points`);
      if (version !== config.version || Object.keys(live).some((point) => !(point in specs))) {
        specs = await api("GET", `${path}/specs`);
        version = config.version;
        showPoints([]);
        offerHistory(services.history ? Object.keys(specs).filter((point) => specs[point].type !== "string") : []);
      }
      badge(device.state, device.severity, state);
      setText(reason, device.reason ?? `${device.driver} ${device.port ?? device.host ?? ""}`);
      view.controls.hidden = Object.keys(live).length < MIN_FILTERED_POINTS;
      view.update(Object.entries(live).filter(([point]) => point in specs));
      send.hidden = !device.commands.includes("send");
      showCounters(Object.entries(device.counters));
      await refreshTrace();
    },
  };
}
