// The components that own a serial port: the tutorial's example and the position service.

import { addPort, type ComponentReader, freeName, type ImportDraft } from "./reader.ts";

// The application id in the topics of ESF's serial tutorial.
const SERIAL_APPLICATION_ID = "EXAMPLE_SERIAL_PUBLISHER";

export function importSerialExample(reader: ComponentReader, draft: ImportDraft): void {
  const path = reader.take("serial.device");
  if (path === undefined) return reader.note("serial.device", "it names no port");
  const [baud = "9600", dataBits, parity, stopBits] = ["baudrate", "data-bits", "parity", "stop-bits"].map((name) =>
    reader.take(`serial.${name}`)
  );
  reader.note(
    "serial.device",
    "a line with a zero byte or of over 4096 bytes counts as damaged, and text is forwarded in Latin-1",
  );
  // The tutorial's first half only echoes.
  const publishes = reader.has("publish.semanticTopic");
  draft.devices[freeName(SERIAL_APPLICATION_ID, draft.devices)] = {
    driver: "lines",
    port: addPort(reader, draft, { path, baud, dataBits, parity, stopBits }),
    // Its doSerial makes each byte a character, drops LF, and ends a line at each CR by adding CR LF.
    encoding: "latin1",
    delimiter: "CR",
    ignore: "LF",
    keepEmpty: true,
    suffix: "CR LF",
    lineEnd: "CR LF",
    ...publishes ? { qos: reader.take("publish.qos") ?? 0 } : { echo: true, report: { when: "never" } },
    topic: reader.take("publish.semanticTopic"),
    metric: reader.take("publish.metric.name"),
    retain: reader.take("publish.retain"),
    forwardTopic: reader.take("subscribe.semanticTopic"),
    forwardMetric: reader.take("subscribe.metric.name"),
  };
}

export function importPositionService(reader: ComponentReader, draft: ImportDraft): void {
  reader.ignore(/^(gpsd\..*|latitude|longitude|altitude|baudRate|bitsPerWord|stopBits|parity)$/);
  const [enabled, isStatic, provider = "serial", path] = ["enabled", "static", "provider", "port"].map((name) =>
    reader.take(name)
  );
  if (enabled !== "true") return;
  if (isStatic === "true") return reader.note("static", "Sluice has no fixed position, so it sends none");
  if (provider !== "serial" || path === undefined) {
    return reader.note("port", "Kura asked gpsd or the modem. Add an nmea device on the receiver's port");
  }
  draft.devices[freeName("position", draft.devices)] = {
    driver: "nmea",
    port: addPort(reader, draft, {
      path,
      baud: reader.take("baudRate") ?? 115_200,
      dataBits: reader.take("bitsPerWord"),
      parity: reader.translate("parity", { 0: "none", 1: "odd", 2: "even", 3: "mark", 4: "space" }),
      stopBits: reader.translate("stopBits", { 1: 1, 2: 2, 3: 1.5 }),
    }),
    // Kura's service publishes nothing itself, and is no asset.
    report: { when: "never" },
    asset: { listed: false },
  };
}
