import { formatEndpoint } from "../../core/base/endpoint.ts";
import type { RunningService } from "../../core/gateway/gateway.ts";
import type { Service } from "../../core/gateway/service.ts";
import { listenTcp } from "../../drivers/modbus/listeners.ts";
import { EXCEPTION_FLAG } from "../../drivers/modbus/protocol/request.ts";
import { RegisterMap, type ServedPoint } from "./register_map.ts";
import { faultOfFound, loadServer, serverSchema, type ServerSettings, type TypedServer } from "./schema.ts";

// Each takes a search for the name that may be meant.
const MAX_PROBLEMS = 10;

/** Serves live points over Modbus TCP. */
export const modbusServer: Service<ServerSettings, TypedServer> = {
  title: "the Modbus server",
  schema: serverSchema,
  load: (typed, context, devices) => Promise.resolve(loadServer(typed, context, devices)),
  async start({ listen, points, fillGaps }, gateway, log): Promise<RunningService> {
    const map = new RegisterMap(points, fillGaps, (name) => gateway.device(name));
    const counters = { requests: 0, exceptions: 0 };
    const listener = await listenTcp(listen, "tcp", async (unitId, pdu) => {
      const reply = await map.answer(unitId, pdu);
      counters.requests++;
      if (reply[0] & EXCEPTION_FLAG) counters.exceptions++;
      return reply;
    });
    const address = formatEndpoint(listener.endpoint);
    log("info", "modbusServer", `serving on ${address}`);
    const found = points.filter(({ unchecked }) => unchecked !== undefined);
    const faultOf = (point: ServedPoint): string | undefined => {
      const device = gateway.devices.get(point.device);
      return device && faultOfFound(point, device);
    };
    return {
      problems: () => found.values().flatMap((point) => [faultOf(point) ?? []].flat()).take(MAX_PROBLEMS).toArray(),
      status: () => ({ listen: address, clients: listener.clients(), counters: { ...counters } }),
      stop: listener.close,
    };
  },
};
