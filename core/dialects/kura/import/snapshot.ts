import type { Document as XmlDocument } from "slimdom";
import { Document, isMap, visit } from "yaml";
import { escapeControls } from "../../../base/text.ts";
import { ConfigError } from "../../../input/problem.ts";
import { readComponents } from "../snapshot_xml.ts";
import { importAsset } from "./asset.ts";
import { importCloudService, importDataService, importTransport, PASSWORD_VARIABLE } from "./cloud.ts";
import { modbusLink } from "./modbus.ts";
import { ComponentReader, GRADES, type ImportDraft, type Note, PLACEHOLDER_IDENTITY } from "./reader.ts";
import { repair } from "./repair.ts";
import { importPositionService, importSerialExample } from "./serial.ts";
import { importWires } from "./wires.ts";

const MAX_KEYS_ON_A_LINE = 10;

/**
 * `check` rejects with a ConfigError for a configuration that is not valid, and the result has passed it. `notes` are
 * the lines of a list of all that differs from Kura. The YAML starts with them too.
 */
export async function importSnapshot(
  xml: XmlDocument,
  check: (yaml: string) => Promise<unknown>,
): Promise<{ yaml: string; notes: string[] }> {
  const readers = readComponents(xml).map((component) => new ComponentReader(component));
  const draft: ImportDraft = { gateway: { ...PLACEHOLDER_IDENTITY }, ports: {}, devices: {} };
  const notes: Note[] = [];

  // The three parts of a further cloud connection share a suffix.
  const suffixOf = (pid = ""): string => /-[^.]*$/.exec(pid)?.[0] ?? "";
  const transports = readers.filter((reader) => reader.isA("MqttDataTransport"));
  const transport = transports.find(({ component }) => suffixOf(component.pid) === "") ?? transports.at(0);
  if (transport) importTransport(transport, draft);
  else {
    const text =
      "There is no MqttDataTransport. Write gateway.account and gateway.id, and add an mqtt section with encoding: kura";
    notes.push({ grade: "danger", text });
  }
  const isImportedCloud = (pid: string): boolean => suffixOf(pid) === suffixOf(transport?.component.pid);
  const [dataService, cloudService] = ["DataService", "CloudService"].map((kind) =>
    readers.find((reader) => reader.isA(kind) && isImportedCloud(reader.component.pid))
  );
  if (dataService) importDataService(dataService, draft);
  if (cloudService) importCloudService(cloudService, draft);
  if (draft.mqtt !== undefined && draft.mqtt.commands !== false) {
    draft.mqtt.remoteConfig = true;
    const text = "mqtt.remoteConfig is on: as with Kura, whoever may publish on the control topics can reconfigure " +
      "the gateway. Its components have other names than Kura's";
    notes.push({ grade: "difference", text });
  }

  for (const reader of readers.filter((reader) => reader.has("serial.device"))) importSerialExample(reader, draft);
  const assets = readers.filter((reader) => reader.isA("modbus") || reader.has("access.type")).flatMap((driver) => {
    const link = modbusLink(driver, draft);
    const own = readers.filter(({ component }) =>
      component.properties.get("driver.pid")?.values[0] === driver.component.pid
    );
    return link ? own.map((asset) => importAsset(asset, link, draft)) : [];
  });
  for (const reader of readers.filter((reader) => reader.isA("PositionService"))) importPositionService(reader, draft);
  importWires(readers, assets, draft, isImportedCloud);

  notes.push(...await repairUntilValid(draft, check), ...readers.flatMap((reader) => reader.report()));
  const unknown = readers.filter(({ isKnown }) => !isKnown).map(({ component }) => component.pid);
  if (unknown.length > 0) notes.push({ grade: "unused", text: `Whole components: ${unknown.join(", ")}` });
  const lines = Object.entries(GRADES).flatMap(([grade, heading]) => {
    const texts = new Set(notes.filter((note) => note.grade === grade).map(({ text }) => `- ${escapeControls(text)}.`));
    return texts.size === 0 ? [] : [heading, ...texts];
  });
  return { yaml: toYaml(draft, lines), notes: lines };
}

async function repairUntilValid(draft: ImportDraft, check: (yaml: string) => Promise<unknown>): Promise<Note[]> {
  const notes: Note[] = [];
  while (true) {
    try {
      await check(toYaml(draft, []));
      return notes;
    } catch (error) {
      const countBefore = notes.length;
      for (const problem of error instanceof ConfigError ? error.problems : []) {
        const outcome = repair(draft, problem);
        const cause = `${problem.path.join(".")}: ${problem.cause}`;
        if (outcome !== undefined) notes.push({ grade: "danger", text: `${cause}, so ${outcome}` });
      }
      if (notes.length === countBefore) throw error;
    }
  }
}

function toYaml({ gateway, mqtt, store, ports, devices }: ImportDraft, notes: readonly string[]): string {
  // Values become text that is never taken for a variable, and what is empty is left out.
  const tidy = (key: string, value: unknown): unknown => {
    if (key === "password" && value === PASSWORD_VARIABLE) return `\${${PASSWORD_VARIABLE}}`;
    // JSON has made NaN into null, which the check then refuses.
    if (typeof value !== "object" || value === null) return `${value}`.replaceAll("${", () => "$${");
    return Object.keys(value).length > 0 ? value : undefined;
  };
  const document = new Document(JSON.parse(JSON.stringify({ gateway, mqtt, store, ports, devices }), tidy), {
    schema: "failsafe",
  });
  visit(document, {
    Map(_, map, ancestors): void {
      map.flow = ancestors.filter(isMap).length >= 2 && !map.has("driver") && map.items.length <= MAX_KEYS_ON_A_LINE &&
        !map.items.some(({ value }) => isMap(value));
    },
    Scalar(_, scalar): void {
      if (/^(~|null)$/i.test(scalar.value as string)) scalar.type = "QUOTE_DOUBLE";
    },
  });
  document.commentBefore = [" Imported from a Kura snapshot.", ...notes.map((note) => ` ${note}`)].join("\n");
  return document.toString({ lineWidth: 0 });
}
