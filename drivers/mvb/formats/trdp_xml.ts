// The XML description of a TRDP device (IEC 61375-2-3 annex C), as a project that receives its process data.

import { isIPv4 } from "node:net";
import { quote } from "../../../core/base/text.ts";
import { ERROR_SUFFIX } from "../../../core/input/fields.ts";
import { parseXml, XmlError } from "../../../core/input/xml/parse.ts";
import { foldName } from "../model.ts";
import type { Findings } from "../project/findings.ts";
import { FormatError, type Sheet, SheetBuilder } from "../project/sheet.ts";
import { REST_OF_PACKET } from "../project/tables.ts";
import { MULTICAST_ADDRESS, TRDP_PORT } from "../protocol/trdp.ts";
import { attributeOf, childrenOf, type DatasetField, layOut, LayoutError, type XmlNode } from "./trdp_layout.ts";

/** The `trdp` section of the device's entry. */
export interface TrdpSection {
  listen?: string;
  groups: string[];
  receive: { dataset: string; comId: number; from?: string }[];
}

// Of a name's 64 characters, the rest is for a number that tells equal names apart.
const MAX_NAME_CHARACTERS = 58;
const MAX_DATASET_NAME_CHARACTERS = 28;

/** Throws a FormatError. What cannot be described is left out, with a warning. */
export function readTrdpXml(
  bytes: Uint8Array,
  file: string,
  findings: Findings,
): { sheets: Sheet[]; trdp: TrdpSection } {
  let device: XmlNode;
  try {
    device = parseXml(bytes).documentElement!;
  } catch (error) {
    throw error instanceof XmlError ? new FormatError(error.message, "mend the file") : error;
  }
  const description = new Description(device, file, findings);
  const sheets = [description.datasets, description.variables];
  if (description.datasets.rows.length > 0 || findings.all.length > 0) return { sheets, trdp: description.trdp };
  throw new FormatError("the device has no data-set", "give the file that has its data-set-list");
}

class Description {
  readonly datasets: SheetBuilder;
  readonly variables: SheetBuilder;
  readonly trdp: TrdpSection = { groups: [], receive: [] };
  readonly #dataSets = new Map<string, XmlNode>();
  readonly #used = new Set<string | undefined>();
  readonly #streams = new Set<string>();
  readonly #datasetNames = new UniqueNames(MAX_DATASET_NAME_CHARACTERS);
  readonly #variableNames = new UniqueNames(MAX_NAME_CHARACTERS);

  constructor(device: XmlNode, readonly file: string, readonly findings: Findings) {
    this.datasets = new SheetBuilder("TrafficStore", file);
    this.variables = new SheetBuilder("Variables", file);
    for (const dataSet of childrenOf(device, "data-set-list").flatMap((list) => childrenOf(list, "data-set"))) {
      const id = attributeOf(dataSet, "id") ?? "";
      if (this.#dataSets.has(id)) throw new FormatError(`two data-sets have the id ${quote(id)}`, "change one");
      this.#dataSets.set(id, dataSet);
      for (const element of childrenOf(dataSet, "element")) this.#used.add(attributeOf(element, "type"));
    }
    for (const bus of childrenOf(device, "bus-interface-list").flatMap((list) => childrenOf(list, "bus-interface"))) {
      const port = attributeOf(childrenOf(bus, "pd-com-parameter")[0], "port");
      if (port !== undefined && Number(port) !== TRDP_PORT) this.trdp.listen ??= `0.0.0.0:${port}`;
      for (const telegram of childrenOf(bus, "telegram")) this.#addTelegram(telegram);
    }
    // These are kept as working memory, so that making one a SINK is all it takes to receive it.
    for (const [id, dataSet] of this.#dataSets) {
      if (!this.#used.has(id)) this.#addDataset(attributeOf(dataSet, "name") ?? `dataset${id}`, dataSet, "EXT");
    }
  }

  #addTelegram(telegram: XmlNode): void {
    const [comId, id] = [attributeOf(telegram, "com-id") ?? "", attributeOf(telegram, "data-set-id")];
    const name = attributeOf(telegram, "name") ?? `com${comId}`;
    const [parameters] = childrenOf(telegram, "pd-parameter");
    const dataSet = this.#dataSets.get(id!);
    if (parameters === undefined && childrenOf(telegram, "md-parameter").length > 0) {
      return this.#leaveOut(name, "it is message data", "none is needed");
    }
    if (!/^[1-9]\d{0,9}$/.test(comId)) return this.#leaveOut(name, `${quote(comId)} is no com-id`, "write a number");
    if (dataSet === undefined) return this.#leaveOut(name, `there is no data-set ${quote(id ?? "")}`, "add it");
    this.#used.add(id);
    const timeoutMs = Math.ceil(Number(attributeOf(parameters, "timeout")) / 1000) || undefined;
    for (const from of this.#sendersOf(telegram, name)) {
      if (this.#streams.has(`${comId} ${from}`)) continue;
      this.#streams.add(`${comId} ${from}`);
      const dataset = this.#addDataset(name, dataSet, "SINK", timeoutMs);
      if (dataset !== undefined) this.trdp.receive.push({ dataset, comId: Number(comId), from });
    }
    for (const destination of childrenOf(telegram, "destination")) {
      const uri = attributeOf(destination, "uri") ?? "";
      if (isIPv4(uri) && MULTICAST_ADDRESS.test(uri) && !this.trdp.groups.includes(uri)) this.trdp.groups.push(uri);
      else if (/^grp/i.test(uri)) this.#warnOfName(name, uri, "groups");
    }
  }

  /** Each gets a dataset of its own, so that no device's values pass for another's. Nothing stands for any sender. */
  #sendersOf(telegram: XmlNode, name: string): (string | undefined)[] {
    const senders = childrenOf(telegram, "source").map((source) => {
      const uri = attributeOf(source, "uri1");
      if (uri !== undefined && !isIPv4(uri)) this.#warnOfName(name, uri, "from");
      // A second address is a redundant device, which may take over at any time.
      return uri && isIPv4(uri) && uri !== "0.0.0.0" && !attributeOf(source, "uri2") ? uri : undefined;
    });
    return senders.length > 0 ? senders : [undefined];
  }

  #addDataset(wanted: string, dataSet: XmlNode, Direction: string, Timeout?: number): string | undefined {
    let layout: ReturnType<typeof layOut>;
    try {
      layout = layOut(dataSet, this.#dataSets);
    } catch (error) {
      if (!(error instanceof LayoutError)) throw error;
      return void this.#leaveOut(
        wanted,
        error.message,
        `mend data-set ${attributeOf(dataSet, "id")}, or do without it`,
      );
    }
    const DataSet = this.#datasetNames.take(wanted);
    this.datasets.addRow({ Name: DataSet, TsName: "EXT", DsSize: layout.sizeBytes, Direction });
    const names = new Map<DatasetField["lengthFrom"], string>([[REST_OF_PACKET, REST_OF_PACKET]]);
    const recordNames = new UniqueNames(MAX_NAME_CHARACTERS);
    const records = new Map(
      [...new Set(layout.fields.flatMap(({ record }) => record ?? []))].map((path) => [path, recordNames.take(path)]),
    );
    for (const field of layout.fields) {
      const { path, type, offsetBytes, arraySize, lengthFrom, element } = field;
      names.set(field, this.#variableNames.take(`${DataSet}.${path}`));
      const [scale, offset, ValueUnit] = ["scale", "offset", "unit"].map((name) => attributeOf(element, name));
      this.variables.addRow({
        Name: names.get(field),
        Type: type.shortName,
        ArraySize: arraySize,
        LengthFrom: names.get(lengthFrom),
        InRecord: field.record && records.get(field.record),
        DataSet,
        DataAddress: offsetBytes * 8,
        Timeout,
        // Tools write a scale of 0 for none.
        ValueScale: Number(scale) === 0 || Number(scale) === 1 ? undefined : scale,
        ValueOffset: Number(offset) === 0 ? undefined : offset,
        ValueUnit,
      });
    }
    return DataSet;
  }

  #warnOfName(telegram: string, uri: string, key: string): void {
    const cause = `${quote(telegram)} names ${quote(uri)}, which only the train can resolve`;
    this.findings.add(
      "left-out",
      { file: this.file },
      undefined,
      cause,
      `give its address under "${key}" in the entry`,
    );
  }

  #leaveOut(name: string, cause: string, fix: string): void {
    this.findings.add("left-out", { file: this.file }, undefined, `${quote(name)} is left out, because ${cause}`, fix);
  }
}

/** Makes names that points can have. */
class UniqueNames {
  readonly #taken = new Set<string>();
  readonly #lastNumbers = new Map<string, number>();

  constructor(readonly maxCharacters: number) {}

  take(wanted: string): string {
    const stem = wanted.slice(0, this.maxCharacters).replace(/[/+#$\s\p{C}]/gu, "_");
    let [name, number] = [stem, this.#lastNumbers.get(stem) ?? 1];
    // No point may have the name of the metric that says why another is bad.
    const clashes = (folded: string): boolean =>
      [folded, folded + ERROR_SUFFIX, folded.endsWith(ERROR_SUFFIX) ? folded.slice(0, -ERROR_SUFFIX.length) : folded]
        .some((each) => this.#taken.has(each));
    while (clashes(foldName(name))) name = `${stem}_${++number}`;
    this.#lastNumbers.set(stem, number);
    this.#taken.add(foldName(name));
    return name;
  }
}
