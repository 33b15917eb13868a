import { api } from "./api.js";
import { badge, card, element, fill, formatTime, keyedList, report, row, setText, table, trend } from "./dom.js";

const MAX_SHOWN_POINTS = 200;

/** @type {(path: string, name: string, type: string) => HTMLElement} */
function writeForm(path, name, type) {
  const ariaLabel = `New value for ${name}`;
  const input = type === "bool"
    ? element("select", { ariaLabel }, element("option", {}, "true"), element("option", {}, "false"))
    : element("input", { ariaLabel, required: type !== "string" });
  const outcome = element("span", { role: "status" });
  const write = async () => {
    const typed = input.value.trim();
    // Sent as typed, so that a long integer stays exact.
    const isJson = type === "bool" || /^-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?$/i.test(typed);
    if (type !== "string" && !isJson) throw new Error("Write a number, such as 1.5.");
    await api(
      "PUT",
      `${path}/points/${encodeURIComponent(name)}`,
      `{"value": ${type === "string" ? JSON.stringify(input.value) : typed}}`,
    );
    return "Written";
  };
  const onsubmit = (/** @type {Event} */ event) => (event.preventDefault(), report(write, outcome));
  return element("form.row", { onsubmit }, input, element("button", { ariaLabel: `Write ${name}` }, "Write"), outcome);
}

/** @type {(path: string, name: string, spec: any) => [HTMLElement, (point: any) => void]} */
function pointRow(path, name, { type, writable }) {
  const [value, quality, time] = [element("td"), element("span"), element("td.soft")];
  const [plot, addSample] = trend(`Trend of ${name}`);
  let lastTime = 0;
  const node = row(
    name,
    value,
    quality,
    type !== "string" && plot,
    time,
    element("td.wide", {}, writable && writeForm(path, name, type)),
  );
  return [node, (point) => {
    const isGood = point.quality === "good";
    value.className = isGood ? "" : "soft wide";
    setText(value, isGood ? `${point.value} ${point.unit ?? ""}`.trimEnd() : point.reason);
    badge(point.quality, quality);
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

/** @type {(name: string) => import("./main.js").Page} */
export function devicePage(name) {
  const path = `devices/${encodeURIComponent(name)}`;
  const [state, reason, body, counters, count] = [
    element("span"),
    element("span.soft"),
    element("tbody"),
    element("dl"),
    element("span.soft"),
  ];
  const filter = element("input", {
    type: "search",
    placeholder: "Filter",
    ariaLabel: "Filter the points",
    oninput: () => showMatching(),
  });
  /** @type {Record<string, any>} */
  let points = {};
  /** @type {Record<string, any>} */
  let specs = {};
  const showPoints = keyedList(body, (point) => pointRow(path, point, specs[point]));
  const showMatching = () => {
    const matching = Object.entries(points).filter(([point]) =>
      point.toLowerCase().includes(filter.value.toLowerCase())
    );
    showPoints(matching.slice(0, MAX_SHOWN_POINTS));
    setText(count, matching.length > MAX_SHOWN_POINTS ? `The first ${MAX_SHOWN_POINTS} of ${matching.length}` : "");
  };
  const showCounters = keyedList(counters, (key) => {
    const value = element("dd");
    return [element("div", {}, element("dt", {}, key), value), (number) => setText(value, `${number}`)];
  });
  const [trace, refreshTrace] = traceCard(path);
  let version = "";
  return {
    title: name,
    nodes: [
      element("div.row", {}, element("h1", {}, name), state, reason, element("span.grow"), count, filter),
      element("div.points", {}, card("Points", table(["Name", "Value", "Quality", "Trend", "Read at", "Write"], body))),
      card("Counters", counters),
      trace,
    ],
    async refresh({ devices, config }) {
      if (version !== config.version) {
        specs = await api("GET", `${path}/specs`);
        version = config.version;
        showPoints([]);
      }
      points = await api("GET", `${path}/points`);
      const device = devices[name];
      badge(device.state, state);
      setText(reason, device.reason ?? `${device.driver} ${device.port ?? device.host ?? ""}`);
      showMatching();
      showCounters(Object.entries(device.counters));
      await refreshTrace();
    },
  };
}
