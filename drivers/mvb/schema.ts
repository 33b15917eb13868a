import { isIPv4 } from "node:net";
import * as v from "valibot";
import type { Endpoint } from "../../core/base/endpoint.ts";
import { issueMessage } from "../../core/input/advice.ts";
import { choice, type Field, field, flag, integer, path, readEndpoint, text } from "../../core/input/fields.ts";
import { section } from "../../core/input/structure.ts";
import { commonDeviceEntries, DAY_MS } from "../../core/pipeline/devices/device_entry.ts";
import { MAX_UIC_VEHICLES, MAX_WTB_ADDRESS } from "./project/tables.ts";
import { MULTICAST_ADDRESS, PROCESS_DATA_PRIORITY, TRDP_PORT } from "./protocol/trdp.ts";

const MAX_UINT32 = 2 ** 32 - 1;
const MAX_STREAMS = 8192;
// No port is assigned to telegrams.
export const TELEGRAM_PORT = 4001;

function list<Item>(item: Field<Item>, example: string, maxItems: number): Field<Item[]> {
  return v.pipe(
    v.custom<unknown[]>(Array.isArray, issueMessage({ cause: "it takes a list", fix: `write [${example}]` })),
    v.maxLength(maxItems, issueMessage({ cause: `it has more than ${maxItems} entries`, fix: "remove some" })),
    v.array(item),
  ) as Field<Item[]>;
}

function ipv4(example: string, pattern = /./): Field<string> {
  return field(
    `an IPv4 address, such as ${example}`,
    (typed) => isIPv4(typed) && pattern.test(typed) ? typed : undefined,
  );
}

function udpEndpoint(example: string): Field<Endpoint> {
  return field(`an IPv4 address and a port, such as "${example}:${TRDP_PORT}"`, (typed) => {
    const endpoint = readEndpoint(typed, TRDP_PORT);
    return endpoint && isIPv4(endpoint.hostname) ? endpoint : undefined;
  });
}

export const datasetName: Field<string> = text("a name from TrafficStore", 64);
export const variableName: Field<string> = text("a name from Variables", 64);
export const wtbAddress: Field<number> = integer(1, MAX_WTB_ADDRESS);
const ftfName = text("a name from PdmFTFCodes", 64);
const comId = integer(1, MAX_UINT32);

export const compositionSchema = section({
  ftf: v.optional(ftfName),
  nodes: v.optional(list(
    section({ address: wtbAddress, ftf: v.optional(ftfName), uicVehicle: v.optional(integer(1, MAX_UIC_VEHICLES)) }),
    "{ address: 2 }",
    MAX_WTB_ADDRESS,
  )),
});

const topoCount = field('a whole number, or "follow"', (typed) => {
  if (/^(follow|any)$/i.test(typed)) return "follow" as const;
  const result = v.safeParse(integer(0, MAX_UINT32), typed);
  return result.success ? result.output : undefined;
});

export const topographySchema = section({
  etbTopoCount: v.optional(topoCount),
  opTrainTopoCount: v.optional(topoCount),
});

const pullSchema = section({
  to: udpEndpoint("10.0.0.7"),
  everyMs: v.optional(integer(1, DAY_MS), 1000),
  comId: v.optional(comId),
});

const trdpSchema = section({
  listen: v.optional(udpEndpoint("0.0.0.0"), `0.0.0.0:${TRDP_PORT}`),
  groups: v.optional(list(ipv4("239.255.0.1", MULTICAST_ADDRESS), "239.255.0.1", 20), []),
  interface: v.optional(ipv4("10.0.0.5")),
  sharePort: v.optional(flag(), false),
  priority: v.optional(integer(0, 7), PROCESS_DATA_PRIORITY),
  etbTopoCount: v.optional(topoCount, 0),
  opTrainTopoCount: v.optional(topoCount, 0),
  receive: v.optional(list(
    section({
      dataset: datasetName,
      comId,
      from: v.optional(ipv4("10.0.0.7")),
      node: v.optional(wtbAddress),
      pull: v.optional(pullSchema),
    }),
    "{ dataset: Doors, comId: 1001 }",
    MAX_STREAMS,
  )),
  send: v.optional(
    list(
      section({
        dataset: datasetName,
        comId,
        to: udpEndpoint("10.0.0.7"),
        everyMs: v.optional(integer(0, DAY_MS), 100),
      }),
      "{ dataset: Summary, comId: 2001, to: 10.0.0.7 }",
      MAX_STREAMS,
    ),
    [],
  ),
}, ({ valid: { listen, groups = [] }, report }) => {
  if (listen && groups.some((group) => listen.hostname !== "0.0.0.0" && listen.hostname !== group)) {
    report("listen", "a socket on one address hears no multicast", 'listen on 0.0.0.0, and give "interface:" instead');
  }
});

export const mvbSchema = section({
  ...commonDeviceEntries(TELEGRAM_PORT),
  project: path("a project or a built database"),
  everyMs: v.optional(integer(0, DAY_MS), 1000),
  timeoutMs: v.optional(integer(0, DAY_MS), 5000),
  forced: v.optional(choice(["bad", "good"]), "bad"),
  variables: v.optional(list(text("a name, or the start of one and *", 65), "Speed, Door*", 5000)),
  trdp: v.optional(trdpSchema),
  sendTelegrams: v.optional(choice(["never", "polled", "cyclic"]), "never"),
  recording: v.optional(section({ path: path("a recording"), repeat: v.optional(flag(), false) })),
  wtb: v.optional(compositionSchema, {}),
}, ({ valid, has, report }) => {
  const [, second] = (["port", "host", "recording"] as const).filter(has);
  if (second) report(second, "telegrams come from a port, a host or a recording", "keep only one of them");
  if (valid.sendTelegrams && valid.sendTelegrams !== "never" && !has("port") && !has("host")) {
    report("sendTelegrams", "there is nowhere to send them", 'add "port:" or "host:"');
  }
});

export type MvbEntry = v.InferOutput<typeof mvbSchema>;
export type TrdpEntry = v.InferOutput<typeof trdpSchema>;
export type CompositionEntry = v.InferOutput<typeof compositionSchema>;
