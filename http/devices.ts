import { Hono } from "hono";
import { isRecord } from "../core/config/source.ts";
import { Refusal } from "../core/errors.ts";
import { exactIntegers } from "../core/exact_json.ts";
import type { Gateway } from "../core/gateway.ts";
import type { Point, PointValue } from "../core/points/point.ts";
import { readJson, SMALL_BODY_BYTES } from "./input.ts";

export function deviceRoutes(gateway: Gateway): Hono {
  return new Hono()
    .get("/", (context) => context.json(gateway.deviceStatuses()))
    .get("/:device", (context) => context.json(gateway.device(context.req.param("device")).status()))
    .get("/:device/trace", (context) => context.json(gateway.device(context.req.param("device")).trace() as object[]))
    .get("/:device/points", (context) => {
      const { points } = gateway.device(context.req.param("device"));
      return context.json(Object.fromEntries([...points].map(([name, point]) => [name, describe(point)])));
    })
    .get("/:device/points/:point", (context) => {
      const { device, point } = context.req.param();
      return context.json(describe(gateway.device(device).point(point)));
    })
    .put("/:device/points/:point", async (context) => {
      const device = gateway.device(context.req.param("device"));
      const { name } = device.point(context.req.param("point")).spec;
      const value = valueIn(await readJson(context.req.raw, SMALL_BODY_BYTES, exactIntegers));
      await device.write(name, value);
      return context.json({ value: exactly(value) });
    })
    .get("/:device/files/:file", async (context) => {
      const { device, file } = context.req.param();
      const { sizeBytes, body } = await gateway.device(device).file(file, "download")();
      return new Response(body, {
        headers: { "content-type": "application/octet-stream", "content-length": `${sizeBytes}` },
      });
    })
    .put("/:device/files/:file", async (context) => {
      const upload = gateway.device(context.req.param("device")).file(context.req.param("file"), "upload");
      const { body, headers } = context.req.raw;
      const sizeBytes = Number(headers.get("content-length"));
      if (body === null || !(sizeBytes > 0)) {
        throw new Refusal("invalid", "Send the file as the body, with a Content-Length.");
      }
      return context.json({ result: await upload(body, sizeBytes, context.req.query("confirm") === "true") as object });
    })
    .post("/:device/commands/:command", async (context) => {
      const device = gateway.device(context.req.param("device"));
      const input = await readJson(context.req.raw, SMALL_BODY_BYTES);
      return context.json({ result: await device.runCommand(context.req.param("command"), input) as object });
    });
}

function describe({ value, quality, reason, timeMs, spec }: Point): object {
  return { value: exactly(value), quality, time: timeMs, reason: reason ?? undefined, unit: spec.unit };
}

function valueIn(body: unknown): PointValue {
  const value = isRecord(body) && Object.keys(body).length === 1 ? body.value : undefined;
  if (value !== undefined && typeof value !== "object") return value as PointValue;
  throw new Refusal("invalid", 'The body must be {"value": ...} with a number, true, false or text, and no other key.');
}

function exactly(value: PointValue | null): unknown {
  return typeof value === "bigint"
    ? (JSON as unknown as { rawJSON(text: string): unknown }).rawJSON(`${value}`)
    : value;
}
