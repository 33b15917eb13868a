import { Hono } from "hono";
import * as v from "valibot";
import { Refusal } from "../core/base/errors.ts";
import { exactIntegers } from "../core/base/exact_json.ts";
import type { Gateway } from "../core/gateway/gateway.ts";
import { issueMessage } from "../core/input/advice.ts";
import { flag } from "../core/input/fields.ts";
import { withoutLogin } from "../core/input/secret_text.ts";
import { section } from "../core/input/structure.ts";
import { validate } from "../core/input/validate.ts";
import type { Point } from "../core/pipeline/points/point.ts";
import type { PointValue } from "../core/pipeline/points/value_types.ts";
import { about, bodyOf, queryOf } from "./about.ts";
import { actorOf, auditAs } from "./auth.ts";
import { pointRow } from "./pages.ts";
import { readJson, SMALL_BODY_BYTES } from "./input.ts";

const BYTES = "application/octet-stream";
const NO_VALUE = 'The body must be {"value": ...} with a number, true, false or text, and no other key.';
const writeBody = section({ value: v.union([v.boolean(), v.number(), v.string(), v.bigint(), v.null()]) });
const notANumber = issueMessage({ cause: "it is not a number", fix: "write one such as 1500.5" });
const presetBody = section({ value: v.pipe(v.number(notANumber), v.finite(notANumber)) });
const writeQuery = section({ readBack: v.optional(flag(), false) });
const uploadQuery = section({ confirm: v.optional(flag(), false) });

export function deviceRoutes(gateway: Gateway): Hono {
  return new Hono()
    .get("/", about("The devices by name"), (context) => context.json(gateway.deviceStatuses()))
    .get(
      "/:device",
      about("A device's state and counters"),
      (context) => context.json(gateway.device(context.req.param("device")).status()),
    )
    .get(
      "/:device/trace",
      about("The latest frames on its link"),
      (context) => context.json(gateway.device(context.req.param("device")).trace() as object[]),
    )
    .get("/:device/specs", about("Each point's type, unit and whether it is writable"), (context) => {
      const { points } = gateway.device(context.req.param("device"));
      return context.json(
        Object.fromEntries(
          points.values().map((
            { spec: { name, type, unit, kind, deviceClass, writable, isReleasable, min, max, description, names } },
          ) => [name, {
            type,
            unit,
            kind,
            deviceClass,
            writable,
            releasable: isReleasable,
            min,
            max,
            description,
            map: names && Object.fromEntries(names.byValue),
          }]),
        ),
      );
    })
    .get(
      "/:device/points",
      about("The live points by name"),
      (context) => context.json(describePoints(gateway.device(context.req.param("device")).points.values())),
    )
    .get("/:device/points/:point", about("One live point"), (context) => {
      const { device, point } = context.req.param();
      return context.json(describe(gateway.device(device).point(point)));
    })
    .put(
      "/:device/points/:point",
      about("Write a point, and answer once the device has", { body: writeBody, query: writeQuery }),
      async (context) => {
        const device = gateway.device(context.req.param("device"));
        const { name, isReleasable } = device.point(context.req.param("point")).spec;
        const value = valueIn(await readJson(context.req.raw, SMALL_BODY_BYTES, exactIntegers));
        if (value === null && !isReleasable) throw new Refusal("invalid", NO_VALUE);
        // Other parameters have always been ignored here.
        const { readBack } = validate(writeQuery, { readBack: context.req.query("readBack") }, "query");
        if (readBack) {
          const held = await device.writeAndReadBack(name, value, actorOf(context));
          return context.json({ value: exactly(value), held: held ? pointRow(held) : null });
        }
        await device.write(name, value, actorOf(context));
        return context.json({ value: exactly(value) });
      },
    )
    .post(
      "/:device/points/:point/preset",
      about("Set a computed total, and answer once that is saved", { body: presetBody }),
      async (context) => {
        const { device, point } = context.req.param();
        const { value } = await bodyOf(context, presetBody);
        await gateway.device(device).preset(point, value, actorOf(context));
        return context.json({ value });
      },
    )
    .get("/:device/files/:file", about("Download one of a device's files", { gives: BYTES }), async (context) => {
      const { device, file } = context.req.param();
      const { sizeBytes, body } = await gateway.device(device).file(file, "download")();
      return new Response(body, { headers: { "content-type": BYTES, "content-length": `${sizeBytes}` } });
    })
    .put(
      "/:device/files/:file",
      about("Upload a file to a device", { takes: BYTES, query: uploadQuery }),
      async (context) => {
        const upload = gateway.device(context.req.param("device")).file(context.req.param("file"), "upload");
        const { body, headers } = context.req.raw;
        const sizeBytes = Number(headers.get("content-length"));
        if (body === null || !(sizeBytes > 0)) {
          throw new Refusal(
            "invalid",
            "Send the file as the body, with a Content-Length.",
          );
        }
        return context.json({ result: await upload(body, sizeBytes, queryOf(context, uploadQuery).confirm) as object });
      },
    )
    .post(
      "/:device/commands/:command",
      about("Run one of the commands of a device's driver", { body: v.unknown() }),
      async (context) => {
        const device = gateway.device(context.req.param("device"));
        const input = await readJson(context.req.raw, SMALL_BODY_BYTES);
        if (input !== undefined) auditAs(context, withoutLogin(JSON.stringify(input)));
        return context.json({ result: await device.runCommand(context.req.param("command"), input) as object });
      },
    );
}

export function describePoints(points: Iterable<Point>): Record<string, object> {
  return Object.fromEntries(Array.from(points, (point) => [point.spec.name, describe(point)]));
}

function describe({ value, quality, reason, timeMs, spec }: Point): object {
  return { value: exactly(value), quality, time: timeMs, reason: reason ?? undefined, unit: spec.unit };
}

function valueIn(body: unknown): PointValue | null {
  if (v.is(writeBody, body)) return (body as { value: PointValue | null }).value;
  throw new Refusal("invalid", NO_VALUE);
}

function exactly(value: PointValue | null): unknown {
  return typeof value === "bigint"
    ? (JSON as unknown as { rawJSON(text: string): unknown }).rawJSON(`${value}`)
    : value;
}
