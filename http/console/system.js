// The apps, the recent log, an archive for support, and upgrades.

import { api, base64Of, request, save } from "./api.js";
import { action, badge, card, element, formatTime, keyedList, labelled, row, setText, table } from "./dom.js";
import { listView } from "./list_view.js";

/** @type {() => [HTMLElement, (apps: Record<string, any>) => void]} */
function appsCard() {
  const [body, outcome] = [element("tbody"), element("p", { role: "status" })];
  const node = card("Apps", table(["Name", "State", "Reason", ""], body), outcome);
  const show = keyedList(body, (name) => {
    const [state, reason] = [element("span"), element("td.soft.wide")];
    const button = (/** @type {string} */ label, /** @type {string} */ verb) =>
      action(label, () => api("POST", `apps/${encodeURIComponent(name)}/${verb}`), outcome);
    const [start, restart, stop] = [
      button("Start", "activate"),
      button("Restart", "restart"),
      button("Stop", "deactivate"),
    ];
    return [row(name, state, reason, element("div.row", {}, start, restart, stop)), (/** @type {any} */ app) => {
      badge(app.state, app.severity, state);
      setText(reason, app.reason ?? "");
      start.hidden = !(restart.hidden = stop.hidden = app.state === "inactive");
    }];
  });
  return [node, (apps) => {
    node.hidden = Object.keys(apps).length === 0;
    show(Object.entries(apps));
  }];
}

/** @type {() => [HTMLElement, () => Promise<void>]} */
function logCard() {
  const body = element("tbody");
  const show = keyedList(body, (_, /** @type {any} */ { time, level, subject, message }) => [
    row(
      formatTime(time, true),
      badge(level, level === "error" ? "error" : level === "warn" ? "warning" : "idle"),
      element("td.wide", {}, `${subject}: ${message}`),
    ),
    () => {},
  ]);
  const view = listView(
    "log",
    (/** @type {any} */ line) => [line.level, `${line.subject} ${line.message}`],
    show,
    false,
  );
  const node = card("Recent log", view.controls, table(["Time", "Level", "Message"], body), view.footer);
  node.classList.add("log");
  return [
    node,
    async () =>
      view.update((await api("GET", "log")).reverse().map((/** @type {any} */ line) => [JSON.stringify(line), line])),
  ];
}

/** @type {() => [HTMLElement, () => Promise<void>]} */
function upgradeCard() {
  const [build, signature] = [
    element("input", { type: "file" }),
    element("input", { type: "file", accept: ".minisig" }),
  ];
  const [state, outcome] = [element("p.soft"), element("span", { role: "status" })];
  async function upload() {
    if (build.files.length + signature.files.length < 2) throw new Error("Choose the build and its signature.");
    const { version } = await api("PUT", "upgrade", build.files[0], {
      "x-signature": await base64Of(signature.files[0]),
    });
    return `${version} has passed its check, and now goes on trial.`;
  }
  const form = element(
    "div.row.bottom",
    {},
    labelled("Build", build),
    labelled("Signature", signature),
    action("Upgrade", upload, outcome),
    outcome,
  );
  return [card("Upgrade", state, form), async () => {
    const { version, isEnabled, trial } = await api("GET", "upgrade");
    form.hidden = !isEnabled;
    const more = trial
      ? ` ${trial} is on trial.`
      : isEnabled
      ? ""
      : " Upgrades are off until the file on the gateway has upgrade.publicKey.";
    setText(state, `Sluice ${version} is running.${more}`);
  }];
}

/** @type {() => import("./main.js").Page} */
export function systemPage() {
  const [apps, log, upgrade, outcome] = [appsCard(), logCard(), upgradeCard(), element("span", { role: "status" })];
  const download = (/** @type {string} */ label, /** @type {string} */ path, /** @type {string} */ name) =>
    action(label, async () => save(name, [await (await request("GET", path, undefined, {}, true)).blob()]), outcome);
  const downloads = [
    download("Archive for support", "support", "sluice-support.tar.gz"),
    download("Export the backlog", "messages/export?format=csv", "backlog.csv"),
  ];
  return {
    title: "System",
    nodes: [
      element("div.row", {}, element("h1.grow", {}, "System"), outcome, ...downloads),
      apps[0],
      upgrade[0],
      log[0],
    ],
    async refresh({ services }) {
      apps[1](services.apps ?? {});
      await Promise.all([log[1](), upgrade[1]()]);
    },
  };
}
