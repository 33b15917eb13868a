import { Hono } from "hono";
import type { Gateway } from "../core/gateway/gateway.ts";
import { about } from "./about.ts";

const MAX_LISTED_CHANGES = 1000;

export function alarmRoutes(gateway: Gateway): Hono {
  return new Hono()
    .get("/", about("Every alarm, with the active ones first"), (context) => context.json(gateway.alarms()))
    .get("/changes", about("The recent changes of all alarms, the newest first"), (context) => {
      const changes = [...gateway.devices.values()].flatMap((device) => device.alarmChanges());
      return context.json(changes.reverse().sort((a, b) => b.time - a.time).slice(0, MAX_LISTED_CHANGES));
    })
    .post("/:device/:name/acknowledge", about("Acknowledge an active alarm"), async (context) => {
      const { device, name } = context.req.param();
      return context.json(await gateway.device(device).runCommand("acknowledge", { name }) as object);
    });
}
