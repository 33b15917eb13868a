// The tools that a driver may offer for a new device: a scan, profiles, and a maker's list with its questions.

import { api, base64Of } from "./api.js";
import { action, element, fill, labelled, report, row, table } from "./dom.js";

/** @typedef {(tool: string, input?: object) => Promise<any>} UseTool */

/** @type {(use: UseTool, choose: (keys: Record<string, string>) => void) => HTMLElement} */
export function scanTool(use, choose) {
  const [results, outcome, progress] = [
    element("div.row"),
    element("span", { role: "status" }),
    element("progress", { max: 1, hidden: true }),
  ];
  let isStopped = false;
  const stop = element("button", { type: "button", hidden: true, onclick: () => isStopped = true }, "Stop");
  async function scan() {
    fill(results);
    isStopped = stop.hidden = progress.hidden = false;
    try {
      for (let [step, steps] = [0, 1]; step < steps && !isStopped && results.isConnected; step++) {
        progress.value = step / steps;
        const answer = await use("scan", { step });
        steps = answer.steps;
        for (const { label, keys } of answer.found) {
          results.append(
            element("button", { type: "button", onclick: () => (isStopped = true, choose(keys)) }, `Use ${label}`),
          );
        }
      }
    } finally {
      stop.hidden = progress.hidden = true;
    }
    if (results.children.length === 0 && !isStopped) {
      throw new Error("No unit answered. Check the baud rate, the parity and the wiring.");
    }
  }
  return element(
    "div.tool",
    {},
    element("div.row", {}, action("Scan for units", scan, outcome), progress, stop, outcome),
    results,
  );
}

/** @type {(profiles: { name: string, title: string }[], chosen: string | undefined, choose: (name: string) => void) => HTMLElement} */
export function profileTool(profiles, chosen, choose) {
  const own = chosen !== undefined && !profiles.some(({ name }) => name === chosen)
    ? [{ name: chosen, title: chosen }]
    : [];
  const options = [{ name: "", title: "None" }, ...own, ...profiles].map(({ name, title }) =>
    element("option", { value: name }, title)
  );
  const select = element("select", { oninput: () => choose(select.value) }, ...options);
  select.value = chosen ?? "";
  return labelled("Profile", select, "None has been tried on hardware: compare the test read with the display.");
}

/** @type {(survey: any, answer: (settings?: object) => void) => HTMLElement} */
function questionOf({ question: { line, cause, fix, choices, word }, live, liveFailure }, answer) {
  const buttons = choices.map((/** @type {any} */ { label, settings }, /** @type {number} */ index) =>
    element(
      index === live?.proposed ? "button.primary" : "button",
      { type: "button", onclick: () => answer(settings) },
      `${index + 1}) ${label}`,
    )
  );
  const meaning = element("input", { ariaLabel: "Its meaning", placeholder: "Its meaning, such as int16" });
  const forWord = word && element(
    "div.row",
    {},
    meaning,
    element("button", {
      type: "button",
      onclick: () => answer({ values: { [word.heading]: { [word.cell]: meaning.value } } }),
    }, "Use this meaning"),
    element("button", { type: "button", onclick: () => answer() }, "Leave such rows out"),
  );
  const values = live?.points.map((/** @type {any} */ { name, unit }, /** @type {number} */ index) =>
    row(unit ? `${name}, ${unit}` : name, ...live.values.map((/** @type {any[]} */ column) => column[index] ?? "-"))
  );
  const advice = live?.proposed === undefined
    ? "Compare them with the device's display."
    : `Answer ${live.proposed + 1} gives the most plausible values.`;
  return element(
    "div.question",
    {},
    element(
      "p",
      {},
      element("strong", {}, `Line ${line}: `),
      `${cause}.`,
      choices.length === 0 && !word && ` Mend the file: ${fix}.`,
    ),
    live &&
      element(
        "div.scroll.grid",
        {},
        table(
          ["Live values", ...choices.map((/** @type {any} */ _, /** @type {number} */ index) => `${index + 1})`)],
          element("tbody", {}, ...values),
        ),
      ),
    element("p.soft", {}, live ? advice : liveFailure && `There are no live values: ${liveFailure}`),
    element("div.row", {}, ...buttons),
    forWord,
  );
}

/** @type {(name: string, csv: string) => Promise<string>} Resolves to a name that no other list has. */
async function store(name, csv) {
  const taken = (await api("GET", "config/files")).map((/** @type {any} */ file) => file.name);
  const stem = name.replace(/\.\w+$/, "").replace(/[^\w-]+/g, "-").replace(/^-/, "").slice(0, 60) || "points";
  let free = `${stem}.csv`;
  for (let number = 2; taken.includes(free); number++) free = `${stem}-${number}.csv`;
  await api("PUT", `config/files/${free}`, csv, { "if-none-match": "*" });
  return free;
}

/** @type {(use: UseTool, done: (file: string) => void) => HTMLElement} */
export function surveyTool(use, done) {
  const [dialogue, outcome] = [element("div"), element("p", { role: "status" })];
  /** @type {(input: any) => Promise<string | void>} */
  async function ask(input) {
    const survey = await use("survey", input);
    if (survey.question !== undefined) {
      const next = (/** @type {object | undefined} */ settings) =>
        settings
          ? { ...input, answers: [...input.answers, settings] }
          : { ...input, passed: [...input.passed, survey.question.cause] };
      return void fill(dialogue, questionOf(survey, (settings) => report(() => ask(next(settings)), outcome)));
    }
    fill(
      dialogue,
      ...survey.notes.map((/** @type {string} */ note) => element("p.soft", {}, `Note: ${note}.`)),
      survey.leftOut.length > 0 && element("p.warn", {}, `Left out: ${survey.leftOut.join("; ")}`),
    );
    if (survey.count === 0) throw new Error("No point is left.");
    const file = await store(input.name, survey.csv);
    done(file);
    return `${survey.count} points are in ${file}.`;
  }
  const onchange = () => {
    const [file] = picker.files;
    if (file) {
      report(
        async () => await ask({ name: file.name, base64: await base64Of(file), answers: [], passed: [] }),
        outcome,
      );
    }
  };
  const picker = element("input", { type: "file", onchange });
  return element(
    "div.tool",
    {},
    labelled("The maker's list", picker, "CSV, XLSX, Home Assistant's YAML or Telegraf's TOML"),
    dialogue,
    outcome,
  );
}
