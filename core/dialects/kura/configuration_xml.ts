// Sluice's configuration in Kura's XML. A section, a port or a device is a component, such as sluice.devices.meter, and
// a property's name is the keys below it, such as points/voltage/address.

import { Document, type Element, serializeToWellFormedString } from "slimdom";
import type { Edit } from "../../admin/config_edits.ts";
import { leavesOf } from "../../admin/config_tree.ts";
import { PLACEHOLDER } from "../../admin/secrets.ts";
import { Refusal } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import { isRecord } from "../../input/source.ts";
import { parseXml, XmlError } from "../../input/xml/parse.ts";
import { readComponents } from "./snapshot_xml.ts";

const ESF = "http://eurotech.com/esf/2.0";
const OCD = "http://www.osgi.org/xmlns/metatype/v1.2.0";
const XMLNS = "http://www.w3.org/2000/xmlns/";
// Each takes about 3 kB while the document is built.
const MAX_PROPERTIES = 30_000;
const PID = /^sluice\.(?:(ports|devices)\.(.+)|(\w+))$/;

/** `tree` must have its secrets hidden. With `hasDefinitions`, each component says what properties it has. */
export function configurationsDocument(tree: unknown, pid?: string, hasDefinitions = false): Document {
  const document = new Document();
  const add = (parent: Element | Document, name: string, attributes: Record<string, string> = {}): Element => {
    const element = document.createElementNS(name.startsWith("ocd:") ? OCD : ESF, name);
    for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, xmlText(value));
    return parent.appendChild(element);
  };
  const root = add(document, "esf:configurations");
  root.setAttributeNS(XMLNS, "xmlns:esf", ESF);
  root.setAttributeNS(XMLNS, "xmlns:ocd", OCD);
  const components = componentsOf(tree).filter(([id]) => (pid ?? id) === id);
  if (!components.values().flatMap(([, settings]) => leavesOf(settings)).drop(MAX_PROPERTIES).next().done) {
    const fix = "Ask for one component, or move point lists to CSV files";
    throw new Refusal("tooLarge", `As XML, the configuration would have over ${MAX_PROPERTIES} properties. ${fix}.`);
  }
  for (const [id, settings] of components) {
    const component = add(root, "esf:configuration", { pid: id });
    const definition = hasDefinitions ? add(component, "ocd:OCD", { id, name: id, description: "" }) : undefined;
    const properties = add(component, "esf:properties");
    for (const [keys, value] of leavesOf(settings)) {
      if (value === "{}") continue;
      const [name, values] = [keys.join("/") || ".", [value].flat()];
      const type = values.some((each) => PLACEHOLDER.exec(each)?.[0] === each) ? "Password" : "String";
      const cardinality = Array.isArray(value) ? "1000" : "0";
      if (definition) add(definition, "ocd:AD", { id: name, name, type, cardinality, required: "false" });
      const property = add(properties, "esf:property", {
        name,
        type,
        array: `${Array.isArray(value)}`,
        encrypted: "false",
      });
      for (const each of values) add(property, "esf:value").textContent = xmlText(each);
    }
  }
  return document;
}

export function configurationsXml(tree: unknown, pid?: string): string {
  return `<?xml version="1.0" encoding="UTF-8"?>\n${
    serializeToWellFormedString(configurationsDocument(tree, pid, true))
  }`;
}

/** A property with no value is removed. With `pid`, other components are passed over. */
export function editsIn(bytes: Uint8Array, pid?: string): Edit[] {
  const components = readComponents(parseXml(bytes)).filter((component) => (pid ?? component.pid) === component.pid);
  if (components.length === 0) {
    throw new XmlError(`The XML has no configuration${pid ? ` with the pid ${quote(pid)}` : ""}.`);
  }
  return components.flatMap(({ pid, properties }) => {
    const prefix = PID.exec(pid)?.slice(1).filter(Boolean);
    if (prefix === undefined) throw new XmlError(`There is no component ${quote(pid)}. Sluice's start with "sluice.".`);
    return [...properties].map(([name, { values, isArray, isEncrypted }]): Edit => {
      const texts = values.map((value) => isEncrypted ? fromBase64(name, value) : value);
      return [
        name === "." ? prefix : [...prefix, ...name.split("/")],
        texts.length === 0 ? null : isArray ? texts : texts[0],
      ];
    });
  });
}

function componentsOf(tree: unknown): [string, unknown][] {
  return Object.entries(isRecord(tree) ? tree : {}).flatMap(([section, settings]): [string, unknown][] =>
    (section === "ports" || section === "devices") && isRecord(settings)
      ? Object.entries(settings).map(([name, entry]) => [`sluice.${section}.${name}`, entry])
      : [[`sluice.${section}`, settings]]
  );
}

// What Kura's clients call encrypted.
function fromBase64(name: string, value: string): string {
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(Uint8Array.fromBase64(value));
  } catch {
    throw new XmlError(`The property ${quote(name)} is encrypted with a key of Kura's. Send it plain, or as base64.`);
  }
}

function xmlText(text: string): string {
  return text.replace(/[^\t\n\r\u0020-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu, "\ufffd");
}
