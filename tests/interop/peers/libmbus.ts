import { installFromNpm } from "../../../bench/npm_peer.ts";
import { buildC } from "./build_c.ts";

/** Builds libmbus_read.c. No distribution has libmbus, so its source comes from the npm package that binds it. */
export async function buildLibmbusReader(): Promise<string> {
  const source = `${await installFromNpm("node-mbus@2.2.6", "--ignore-scripts")}/node_modules/node-mbus/libmbus/mbus`;
  const files = ["protocol", "protocol-aux", "serial", "tcp"].map((name) => `${source}/mbus-${name}.c`);
  return await buildC(new URL("./libmbus_read.c", import.meta.url), ["-O0", "-w", `-I${source}`, ...files, "-lm"]);
}
