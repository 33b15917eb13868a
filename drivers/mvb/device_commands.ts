// The commands of an mvb device in the API.

import * as v from "valibot";
import { Refusal } from "../../core/base/errors.ts";
import { quote, suggest } from "../../core/base/text.ts";
import { formatAdvice, issueMessage } from "../../core/input/advice.ts";
import { type Field, field } from "../../core/input/fields.ts";
import { section } from "../../core/input/structure.ts";
import type { DeviceSession } from "../../core/pipeline/devices/driver.ts";
import { type Dataset, foldName } from "./model.ts";
import { ProjectNames, type Report } from "./names.ts";
import { MAX_DATASET_BYTES } from "./project/tables.ts";
import type { Topography } from "./protocol/topography.ts";
import type { Marshaller } from "./runtime/pdm.ts";
import type { Image, Instant } from "./runtime/traffic_store.ts";
import { writeBits } from "./runtime/values.ts";
import { compositionSchema, datasetName, topographySchema, variableName, wtbAddress } from "./schema.ts";
import { instantNow, type Traffic } from "./traffic.ts";

const HEX = 'octets in hexadecimal, in quotes, such as "01 ff"';
// The digits of a number would pass for hexadecimal.
const hexBytes: Field<Uint8Array> = v.pipe(
  v.custom<unknown>(
    (input) => typeof input === "string",
    issueMessage({ cause: "it is not text", fix: `write ${HEX}` }),
  ),
  field(HEX, (typed) => {
    const digits = typed.replaceAll(" ", "");
    return /^([\da-f]{2})+$/i.test(digits) ? Uint8Array.fromHex(digits) : undefined;
  }),
);
const datasetEntries = { dataset: datasetName, node: v.optional(wtbAddress) };

const refuse: Report = (keys, cause, fix) => {
  throw new Refusal("invalid", `${keys.join(".")}: ${formatAdvice({ cause, fix })}`);
};

/** `onWritten` is called after a dataset has been replaced. */
export function mvbCommands(
  marshaller: Marshaller,
  traffic: Traffic,
  topography: Topography | undefined,
  onWritten: (dataset: Dataset, now: Instant) => void,
): DeviceSession["commands"] {
  const { project, store } = marshaller;
  const names = new ProjectNames(project);
  return {
    readDataset: command(section(datasetEntries), (input) => {
      return describe(store.image(names.dataset(input, [], refuse)!, input.node));
    }),
    writeDataset: command(section({ ...datasetEntries, data: hexBytes }), (input) => {
      const dataset = names.dataset(input, [], refuse)!;
      const misfit = traffic.misfit(dataset, input.data);
      if (misfit && dataset.dynamicArrays) refuse(["data"], misfit.reason, "send a whole packet of the dataset");
      if (misfit || input.data.length > MAX_DATASET_BYTES) {
        refuse(["data"], `it has ${input.data.length} bytes`, `send all ${dataset.sizeBytes} of the dataset`);
      }
      const now = instantNow();
      traffic.deliver(dataset, input.node, input.data, now);
      onWritten(dataset, now);
      return describe(store.image(dataset, input.node));
    }),
    readSdf: command(section({ variable: variableName }), ({ variable: name }) => {
      const variables = project.variables.filter(({ sdf }) => sdf);
      const sdf = variables.find((variable) => foldName(variable.name) === foldName(name))?.sdf;
      const known = variables.map(({ name }) => name);
      if (sdf === undefined) return refuse(["variable"], `${quote(name)} is no SDF variable`, suggest(name, known));
      const directory = new Uint8Array(sdf.directoryBits / 8);
      const entries = sdf.entries.map((entry, index) => {
        const image = store.image(entry.dataset);
        const isFilled = image.faultOf(entry, performance.now()) === undefined;
        writeBits(directory, sdf.isUicSorted ? index : index + 1, 1, Number(isFilled));
        return [index + 1, { data: image.bytes.subarray(0, -1).toHex(), check: image.checkOf(entry) }];
      });
      return { directory: directory.toHex(), entries: Object.fromEntries(entries) };
    }),
    wtb: command(compositionSchema, (input) => {
      const { ftf, nodes } = marshaller.composition;
      marshaller.composition = names.composition({ ftf: input.ftf ?? ftf, nodes: input.nodes ?? nodes }, [], refuse);
      return marshaller.composition;
    }),
    ...topography && {
      topography: command(topographySchema, (input) => {
        topography.set(input);
        return { ...topography.counts, following: topography.following };
      }),
    },
    project: command(section({}), () => project.identity),
  };
}

function command<Input>(schema: Field<Input>, run: (input: Input) => unknown): (body: unknown) => Promise<unknown> {
  return (body) =>
    Promise.try(() => {
      const result = v.safeParse(schema, body);
      if (result.success) return run(result.output);
      const faults = result.issues.map((issue) => `${v.getDotPath(issue) ?? "The body"}: ${issue.message}`);
      throw new Refusal("invalid", faults.join(" "));
    });
}

function describe({ packet, changedAt }: Image): object {
  if (changedAt === undefined) return { data: null, time: null, ageMs: null };
  return {
    data: packet.toHex(),
    time: changedAt.epochMs,
    ageMs: Math.round(performance.now() - changedAt.monotonicMs),
  };
}
