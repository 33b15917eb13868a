// What is wrong, and the alarms that are active. They are the first things on the overview.

import { api } from "./api.js";
import { action, badge, card, element, formatTime, keyedList, row, setText, table } from "./dom.js";

/** @type {Record<string, [label: string, path: string]>} What can be cleared by hand, by its part. */
const CLEARING = { store: ["Clear the alarm", "store/alarm"], upgrade: ["Clear", "upgrade/failure"] };

/** @type {() => [HTMLElement, (status: any) => void]} */
export function problemsCard() {
  const [list, outcome] = [element("ul.problems"), element("p", { role: "status" })];
  const node = card("Problems", list, outcome);
  node.classList.add("alert");
  const show = keyedList(list, (_, /** @type {any} */ { part, message, isClearable }) => {
    const device = /^device (.*)/.exec(part)?.[1];
    const name = device === undefined
      ? element("strong", {}, part)
      : element("a", { href: `#/devices/${encodeURIComponent(device)}` }, part);
    const clear = isClearable && action(CLEARING[part][0], () => api("DELETE", CLEARING[part][1]), outcome);
    return [element("li", {}, name, " ", element("span", {}, message), " ", clear), () => {}];
  });
  return [node, ({ problems, store }) => {
    node.hidden = problems.length === 0;
    show(problems.map((/** @type {any} */ each) => [
      `${each.part} ${each.message}`,
      { ...each, isClearable: each.part === "upgrade" || each.message === store.alarm },
    ]));
  }];
}

/** @type {() => [HTMLElement, (status: any) => void]} */
export function alarmsCard() {
  const [body, outcome] = [element("tbody"), element("p", { role: "status" })];
  const node = card("Active alarms", table(["Alarm", "Severity", "Since", "Text", ""], body), outcome);
  const show = keyedList(body, (key, /** @type {any} */ { device, name, severity }) => {
    const path = `alarms/${encodeURIComponent(device)}/${encodeURIComponent(name)}/acknowledge`;
    const [since, said, button] = [
      element("td.soft"),
      element("td.wide"),
      action("Acknowledge", () => api("POST", path), outcome),
    ];
    const done = element("span.soft", {}, "Acknowledged");
    return [
      row(
        key,
        badge(severity, severity === "info" ? "idle" : severity === "warning" ? "warning" : "error"),
        since,
        said,
        element("td", {}, button, done),
      ),
      (alarm) => {
        setText(since, alarm.since ? formatTime(alarm.since, true) : "");
        setText(said, [alarm.text, alarm.reason].filter(Boolean).join(": "));
        [button.hidden, done.hidden] = [Boolean(alarm.acknowledged), !alarm.acknowledged];
      },
    ];
  });
  return [node, ({ alarms }) => {
    node.hidden = alarms.length === 0;
    show(alarms.map((/** @type {any} */ alarm) => [`${alarm.device}.${alarm.name}`, alarm]));
  }];
}
