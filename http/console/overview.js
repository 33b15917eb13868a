import { badge, card, element, keyedList, row, setText, table, toneOf, trend } from "./dom.js";
import { listView } from "./list_view.js";
import { alarmsCard, problemsCard } from "./problems.js";

const MIN_FILTERED_ROWS = 6;

/** @type {(title: string, hasTrend?: boolean) => [HTMLElement, (figure: string, note: string, tone?: string, sample?: number | null) => void]} */
function tile(title, hasTrend = false) {
  const [figure, note] = [element("p"), element("p.soft")];
  const [plot, addSample] = trend(`${title}, over the last minute`);
  return [
    element("section.card.tile", {}, element("h2", {}, title), figure, note, hasTrend && plot),
    (text, noteText, tone = "", sample = 0) => {
      figure.className = `figure ${tone}`;
      setText(figure, text);
      setText(note, noteText);
      addSample(sample);
    },
  ];
}

/** @type {(title: string, heading: string, label: (name: string) => Node | string) => [HTMLElement, (parts: [string, any][]) => void]} */
function stateTable(title, heading, label) {
  const body = element("tbody");
  const show = keyedList(body, (name) => {
    const [state, kind, reason] = [element("span"), element("td.soft"), element("td.soft.wide")];
    return [row(label(name), state, kind, reason), (/** @type {any} */ part) => {
      badge(part.state ?? "running", part.severity ?? "ok", state);
      setText(kind, part.kind ?? "");
      setText(reason, part.reason ?? part.warnings?.join(" ") ?? "");
    }];
  });
  const view = listView(
    title.toLowerCase(),
    (part) => [part.state ?? "running", `${part.kind} ${part.reason ?? ""}`, part.severity ?? "ok"],
    show,
  );
  const node = card(title, view.controls, table(["Name", "State", heading, "Reason"], body), view.footer);
  node.classList.add("states");
  return [node, (parts) => {
    node.hidden = parts.length === 0;
    view.controls.hidden = parts.length < MIN_FILTERED_ROWS;
    view.update(parts);
  }];
}

/** @type {(uptimeMs: number) => string} */
function formatDuration(uptimeMs) {
  const minutes = Math.floor(uptimeMs / 60_000);
  if (minutes < 60) return minutes === 0 ? `${Math.floor(uptimeMs / 1000)} s` : `${minutes} min`;
  return minutes < 1440
    ? `${Math.floor(minutes / 60)} h ${minutes % 60} min`
    : `${Math.floor(minutes / 1440)} d ${Math.floor(minutes % 1440 / 60)} h`;
}

/** @type {() => import("./main.js").Page} */
export function overviewPage() {
  const [broker, backlog, delivered, online, uptime] = [
    tile("Broker"),
    tile("Backlog", true),
    tile("Delivered", true),
    tile("Devices"),
    tile("Uptime"),
  ];
  const devices = stateTable(
    "Devices",
    "Driver",
    (name) => element("a", { href: `#/devices/${encodeURIComponent(name)}` }, name),
  );
  const links = stateTable("Ports, hosts and services", "Kind", (name) => name.slice(name.indexOf(" ") + 1));
  const [problems, alarms] = [problemsCard(), alarmsCard()];
  /** @type {{ confirmed: number, uptimeMs: number } | undefined} */
  let last;
  return {
    title: "Overview",
    nodes: [
      element(
        "div.row",
        {},
        element("h1.grow", {}, "Overview"),
        element("a.button.primary", { href: "#/add" }, "Add a device"),
      ),
      problems[0],
      alarms[0],
      element("div.tiles", {}, ...[broker, backlog, delivered, online, uptime].map(([node]) => node)),
      devices[0],
      links[0],
    ],
    refresh(status) {
      const { uplink, store, uptimeMs } = status;
      const { confirmed = 0 } = uplink;
      const rate = last === undefined
        ? 0
        : Math.max(0, (confirmed - last.confirmed) / (uptimeMs - last.uptimeMs) * 1000) || 0;
      const lost = store.refused + store.dropped;
      const all = Object.entries(status.devices);
      const working = all.filter(([, { state }]) => state === "online").length;
      const isFirst = last === undefined;
      last = { confirmed, uptimeMs };
      for (const [, show] of [problems, alarms]) show(status);
      // Nothing is green while a problem is open.
      const calm = (/** @type {string} */ tone) => tone === "good" && status.problems.length > 0 ? "" : tone;
      broker[1](uplink.state, uplink.broker ?? uplink.reason, calm(toneOf(uplink.severity)));
      const usage = `${(store.diskBytes / 1e6).toFixed(1)} MB on disk${lost > 0 ? `, ${lost} refused or dropped` : ""}${
        store.setAside > 0 ? `, ${store.setAside} set aside` : ""
      }`;
      backlog[1](store.messages.toLocaleString(), usage, store.state === "ok" ? "" : "bad", store.messages);
      delivered[1](
        confirmed.toLocaleString(),
        isFirst ? "since the start" : `${Math.round(rate)} a second`,
        "",
        isFirst ? null : Math.round(rate),
      );
      online[1](`${working} of ${all.length}`, "online", working === all.length ? calm("good") : "warn");
      uptime[1](formatDuration(uptimeMs), `Sluice ${status.version}`);
      devices[1](
        all.map((
          [name, device],
        ) => [name, { ...device, kind: [device.driver, device.port ?? device.host].filter(Boolean).join(" on ") }]),
      );
      links[1](
        ["port", "host", "service"].flatMap((kind) =>
          Object.entries(status[`${kind}s`]).filter(([name]) => kind !== "service" || name !== "apps").map((
            [name, part],
          ) => /** @type {[string, any]} */ ([`${kind} ${name}`, {
            ...part,
            kind: [kind, part.path ?? part.listen].filter(Boolean).join(" "),
          }]))
        ),
      );
    },
  };
}
