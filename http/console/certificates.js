import { api } from "./api.js";
import { action, badge, card, element, fill, formatTime, row, table } from "./dom.js";

/** @type {(name: string, listing: any, change: (verb: string, body: object) => Promise<unknown>, outcome: HTMLElement) => HTMLElement} */
function instanceCard(name, { own, certificates, problems }, change, outcome) {
  const rows = certificates.map((/** @type {any} */ { file, subject, thumbprint, notAfter, refusal }) => {
    const users = file.startsWith("users/");
    const folder = file.split("/").slice(0, -1).join("/");
    const state = folder.includes("rejected") ? "rejected" : folder.includes("issuers") ? "issuer" : "trusted";
    const [label, verb] = state === "rejected" ? ["Trust", "trust"] : ["Reject", "reject"];
    const details = element(
      "td.wide",
      {},
      element("p.mono", {}, thumbprint),
      element("p.soft", {}, `${users ? "A user's. " : ""}Valid until ${formatTime(notAfter, true)}. ${refusal ?? ""}`),
    );
    return row(
      subject,
      badge(state, state === "trusted" ? "ok" : state === "issuer" ? "idle" : "error"),
      details,
      action(label, () => change(verb, { certificate: thumbprint, users }), outcome),
    );
  });
  return card(
    name,
    own &&
      element(
        "p.soft",
        {},
        `The gateway's own certificate is valid until ${formatTime(own.notAfter, true)}: `,
        element("span.mono.thumbprint", {}, own.thumbprint),
      ),
    ...[...own?.warnings ?? [], ...problems.map((/** @type {any} */ { file, problem }) => `${file}: ${problem}`)].map((
      text,
    ) => element("p.warn", {}, text)),
    rows.length > 0
      ? table(["Subject", "State", "Thumbprint", ""], element("tbody", {}, ...rows))
      : element("p", {}, "No client has offered a certificate yet."),
  );
}

/** @type {() => import("./main.js").Page} */
export function certificatesPage() {
  const [instances, outcome] = [element("div.stack"), element("p", { role: "status" })];
  let shown = "";
  async function refresh() {
    const listings = await api("GET", "pki");
    if (shown === JSON.stringify(listings)) return;
    shown = JSON.stringify(listings);
    const cards = Object.entries(listings).map(([name, listing]) =>
      instanceCard(
        name,
        listing,
        (verb, body) => api("POST", `pki/${encodeURIComponent(name)}/${verb}`, JSON.stringify(body)).then(refresh),
        outcome,
      )
    );
    fill(
      instances,
      ...cards,
      cards.length === 0 &&
        element(
          "section.card",
          {},
          element("p", {}, "Nothing here uses certificates. They appear once opcua or http.tls is configured."),
        ),
    );
  }
  const advice = element(
    "p.soft",
    {},
    "Before you trust a certificate, compare its thumbprint with the one that its owner sees.",
  );
  return { title: "Certificates", nodes: [element("h1", {}, "Certificates"), advice, instances, outcome], refresh };
}
