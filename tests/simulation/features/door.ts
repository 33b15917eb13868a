// A DynaPCN's side of its protocol, as its manual describes it.

import { Buffer } from "node:buffer";

const ARGUMENT_BYTES = { diagnostic_en: 1, sdatetime: 13 };

/** `readTotals` gives `[in, out]`. Returns its address, and a way to end its connection. */
export function attachDoor(network, isOpen, readTotals) {
  let connection;
  const answers = {
    gcounters: () => Buffer.from(Uint32Array.from(readTotals()).buffer),
    gdoorstatus: () => [Number(isOpen())],
    pcn1001_status: () => [1, 0],
    testin0: () => [0],
    testin1: () => [0],
    version: () => Buffer.from("1.0\0"),
  };
  const host = network.attach((opened) => {
    connection = opened;
    return (bytes) => {
      for (let text = Buffer.from(bytes).toString("latin1"); text !== "";) {
        const name = text.slice(0, text.indexOf("\0"));
        text = text.slice(name.length + 1 + (ARGUMENT_BYTES[name] ?? 0));
        if (answers[name]) opened.send(answers[name]());
      }
    };
  });
  return { host, hangUp: () => connection?.hangUp() };
}
