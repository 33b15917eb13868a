import { Hono } from "hono";
import type { Gateway } from "../core/gateway/gateway.ts";
import { HISTORY_RANGE, historyQuery, runningHistory } from "../core/gateway/history_control.ts";
import { section } from "../core/input/structure.ts";
import { validate } from "../core/input/validate.ts";
import { about } from "./about.ts";

const MEDIA_TYPES = { json: "application/json", csv: "text/csv; charset=utf-8" };

export function historyRoutes(gateway: Gateway): Hono {
  return new Hono().get(
    "/:device/:point",
    about("A point's recorded readings, raw or thinned for a plot", {
      query: section(HISTORY_RANGE),
      gives: ["application/json", "text/csv"],
    }),
    async ({ req }) => {
      const query = validate(historyQuery, { ...req.query(), ...req.param() }, "query");
      const { text, next } = await runningHistory(gateway).read(query);
      const headers = new Headers({ "content-type": MEDIA_TYPES[query.format] });
      if (next !== undefined) headers.set("link", `<?from=${next}&to=${query.to}&format=${query.format}>; rel="next"`);
      return new Response(text, { headers });
    },
  );
}
