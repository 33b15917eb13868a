// A network namespace with no way out, for whatever could broadcast.

import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { ROOT } from "./basics.ts";
import { runToEnd } from "./process.ts";

export const IS_IN_NAMESPACE = Deno.env.get("SLUICE_IN_NAMESPACE") !== undefined;
/** The machine's address on a subnet whose other end leads nowhere, so that it hears its own broadcasts alone. */
export const SUBNET_ADDRESS = "192.0.2.1";

const SET_UP = `PATH=$PATH:/usr/sbin:/sbin; ip link set lo up && ip link add near type veth peer name far &&
  ip address add ${SUBNET_ADDRESS}/24 broadcast + dev near && ip link set near up && ip link set far up`;

/** The command that runs another in a new namespace. */
export const inNamespace = (
  command: string[],
) => [
  "unshare",
  "--net",
  "--map-root-user",
  "sh",
  "-c",
  `${SET_UP} && SLUICE_IN_NAMESPACE=1 exec "$@"`,
  "sh",
  ...command,
];

/**
 * Returns what stands in for `Deno.test`, for the tests of a file whose names start with `prefix`. They run in a second
 * process, in a namespace of their own, and count as one test here. `prepare` runs before, while there is a network.
 */
export function testsInNamespace(fileUrl: string, prefix: string, prepare = async () => {}) {
  if (IS_IN_NAMESPACE) return Deno.test;
  let count = 0;
  return (name: string, _test) => {
    assert(name.startsWith(prefix), name);
    if (count++ > 0) return;
    Deno.test(`${prefix}in a network namespace`, async () => {
      await prepare();
      const command = [Deno.execPath(), "test", "-A", "--no-check", "--filter", `/^${prefix}/`, fileURLToPath(fileUrl)];
      const { code, stdout, stderr } = await runToEnd(inNamespace(command), { cwd: ROOT, env: { NO_COLOR: "1" } });
      assert(code === 0 && stdout.includes(`ok | ${count} passed`), stdout + stderr);
    });
  };
}
