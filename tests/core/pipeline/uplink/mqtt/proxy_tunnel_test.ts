// What is said to a proxy, and what is made of each of its answers, over a stream in memory.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Duplex } from "node:stream";
import { openTunnel } from "../../../../../core/pipeline/uplink/mqtt/proxy_tunnel.ts";
import { bytes } from "../../../../support/basics.ts";

/** Gives what was written, and what is left of the answer for MQTT to read. The proxy closes after its answer. */
async function tunnel(proxy, answer, hostname = "b.test") {
  const written = [];
  const socket = new Duplex({ read() {}, write: (chunk, _, done) => (written.push(chunk), done()) });
  socket.push(answer);
  socket.push(null);
  await openTunnel(socket, proxy, { hostname, port: 1883 }, new AbortController().signal);
  return { written: Buffer.concat(written), rest: `${socket.read() ?? ""}` };
}

const [HTTP, SOCKS] = [{ protocol: "http" }, { protocol: "socks5" }];

Deno.test("an HTTP proxy gets a login only if there is one, and nothing beyond its header is taken", async () => {
  const request = "CONNECT b.test:1883 HTTP/1.1\r\nHost: b.test:1883\r\n";
  for (const [login, line] of [[{}, ""], [{ username: "u" }, `Proxy-Authorization: Basic ${btoa("u:")}\r\n`]]) {
    const { written, rest } = await tunnel({ ...HTTP, ...login }, "HTTP/1.0 299 Fine\nVia: x\n\nmqtt");
    assert.deepEqual([`${written}`, rest], [`${request}${line}\r\n`, "mqtt"]);
  }
});

Deno.test("a SOCKS5 proxy gets each kind of address, and its own is passed over whatever its kind", async () => {
  const cases = [
    ["b.test", "03 06 622e74657374", "01 00000000"],
    ["127.0.0.1", "01 7f000001", "03 02 6162"],
    ["::1", `04 ${"00".repeat(15)}01`, `04 ${"00".repeat(16)}`],
    ["fd00::a:1", `04 fd00 ${"00".repeat(10)} 000a 0001`, "01 00000000"],
  ];
  for (const [hostname, address, bound] of cases) {
    const { written, rest } = await tunnel(SOCKS, bytes(`0500 050000 ${bound} 0000 6d`), hostname);
    assert.deepEqual([written.toHex(), rest], [bytes(`050100 050100 ${address} 075b`).toHex(), "m"]);
  }
});

Deno.test("each refusal of a proxy has its own reason", async () => {
  const cases = [
    [HTTP, "HTTP/1.1 199 Hm\r\n\r\n", /status 199\. Many allow only port 443/],
    [HTTP, "HTTP/1.1 300 Hm\r\n\r\n", /status 300\. Many allow only port 443/],
    [HTTP, "HTTP/1.1 407 Who\r\n\r\n", /another user name or password/],
    [HTTP, "HTTP/1.1 500 No\r\n\r\n", /status 500\. Check the broker's address/],
    [HTTP, "HTTP/1.1 200 OK\r\n", /it closed the connection/],
    [HTTP, "HTTP/".padEnd(17_000), /longer than 16384 bytes/],
    [HTTP, "SSH-2.0", /does not speak HTTP/],
    [SOCKS, "HTTP/", /does not speak SOCKS5/],
    [SOCKS, bytes("0502"), /another user name or password/],
    [{ ...SOCKS, username: "u" }, bytes("0502 0101"), /another user name or password/],
    [{ ...SOCKS, username: "u" }, bytes("0502 0100 05020001"), /its rules do not allow the broker/],
    [SOCKS, bytes("0500 05090001"), /refused with code 9/],
  ];
  for (const [proxy, answer, reason] of cases) await assert.rejects(tunnel(proxy, answer), reason);
});
