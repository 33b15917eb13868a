import { api } from "./api.js";
import { badge, card, element, fill, formatTime, row, table } from "./dom.js";

/** @type {() => import("./main.js").Page} */
export function auditPage() {
  const body = element("tbody");
  api("GET", "audit?limit=200").then((entries) => {
    fill(
      body,
      ...entries.map((/** @type {any} */ { time, actor, action, target, detail, outcome }) =>
        row(
          formatTime(time, true),
          element("td.soft", {}, actor),
          element("td.wide", {}, [action, target, detail].filter(Boolean).join(" · ")),
          outcome === "done" ? badge(outcome, "ok") : element("td.bad.wide", {}, outcome),
        )
      ),
      entries.length === 0 && row("Nothing has been written or changed yet."),
    );
  }, (error) => fill(body, row(error.message)));
  return {
    title: "Audit",
    nodes: [
      element("h1", {}, "Audit trail"),
      card("The latest writes and changes", table(["Time", "By", "What", "Outcome"], body)),
    ],
  };
}
