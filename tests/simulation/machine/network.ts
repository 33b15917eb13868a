// The machine's sockets. Only the status socket is served, and a connection leads to whatever the site has put on that port.

import dgram from "node:dgram";
import dns from "node:dns/promises";
import { EventEmitter } from "node:events";
import { Agent } from "node:http";
import { Server, Socket } from "node:net";
import { handleOf } from "../../../transports/net/udp_handle.ts";

const LAN_LATENCY_MS = 1;

export class Network {
  #dialsByPort = new Map();
  #answerersByPort = new Map();
  #sockets = new Set();
  /** By the path of a Unix socket, the process that serves HTTP on it, and its handler. */
  #localServers = new Map();
  /** Stands in for `fetch`, once the site has a web server. */
  fetch = undefined;

  constructor(readonly machine) {}

  /** `dial` gets the function to call once the connection is open, and returns the socket. */
  route(port, dial) {
    this.#dialsByPort.set(port, dial);
  }

  /** A dial for a port on which nothing listens. */
  refusing = () => {
    const socket = Object.assign(new EventEmitter(), { destroy() {}, pause() {}, resume() {} });
    this.machine.later(
      LAN_LATENCY_MS,
      () => socket.emit("error", Object.assign(new Error("refused"), { code: "ECONNREFUSED" })),
    );
    return socket;
  };

  /**
   * Puts a device on the local network, and returns its address. `accept` gets each connection as `{ send, hangUp }`,
   * and returns what is to be called with the bytes that arrive.
   */
  attach(accept) {
    const port = 5000 + this.#dialsByPort.size;
    this.route(port, (_opened, { onread }) => this.#connectTo(accept, onread));
    return `127.0.0.1:${port}`;
  }

  /** Puts a UDP device on the local network, and returns its address. `answer` gives the datagrams that go back. */
  attachUdp(answer) {
    const port = 6000 + this.#answerersByPort.size;
    this.#answerersByPort.set(port, answer);
    return `127.0.0.1:${port}`;
  }

  standIn(replace) {
    const { machine } = this;
    const [answerers, closed] = [this.#answerersByPort, new WeakSet()];
    replace(dgram.Socket.prototype, {
      bind() {
        // With no descriptor, the gateway sends and receives through the runtime alone.
        handleOf(this).fdForIpc = () => undefined;
        machine.later(0, () => this.emit("listening"));
      },
      setRecvBufferSize() {},
      send(bytes, port, address) {
        const { process } = machine;
        // A datagram that has left arrives even if the gateway has ended since.
        machine.loop.after(LAN_LATENCY_MS, () => {
          for (const answer of answerers.get(port)?.(bytes) ?? []) {
            const deliver = () => closed.has(this) || this.emit("message", answer, { address, port });
            machine.loop.after(LAN_LATENCY_MS, deliver, process);
          }
        });
      },
      close() {
        closed.add(this);
      },
    });
    replace(dns, { lookup: (address) => Promise.resolve([{ address, family: 4 }]) });
    replace(Socket.prototype, {
      connect: ([options, opened]) => {
        const isBroken = machine.current.build.brokenPorts?.includes(options.port);
        const socket = (isBroken ? this.refusing : this.#dialsByPort.get(options.port))(opened, options);
        this.#sockets.add(socket);
        return socket;
      },
    });
    replace(Server.prototype, {
      listen() {
        machine.later(0, () => this.emit("listening"));
        return this;
      },
      address: () => ({ port: 8080 }),
      close: (closed) => closed(),
    });
    replace(Deno, {
      serve: ({ path }, handle) => {
        Deno.writeTextFileSync(path, "");
        this.#localServers.set(path, { process: machine.current, handle });
        return { shutdown: () => Promise.resolve(void this.#localServers.delete(path)) };
      },
    });
    replace(Agent.prototype, { addRequest: (request, { socketPath }) => this.#askLocally(request, socketPath) });
    replace(globalThis, { fetch: (url, options) => this.fetch(url, options) });
  }

  endProcess() {
    for (const socket of this.#sockets) socket.removeAllListeners().destroy();
    this.#sockets.clear();
    this.#localServers.clear();
  }

  /** Answers a GET of node:http. */
  #askLocally(request, socketPath) {
    const { loop, current: client } = this.machine;
    const tell = (event, value) => loop.after(0.1, () => request.emit(event, value), client);
    request.destroy = (error) => tell("error", error);
    loop.after(0.1, async () => {
      const server = this.#localServers.get(socketPath);
      if (server === undefined) return tell("error", Object.assign(new Error("refused"), { code: "ECONNREFUSED" }));
      this.machine.enter(server.process);
      const response = await server.handle({ url: `http://localhost${request.path}` });
      const body = await response.bytes();
      tell("response", {
        statusCode: response.status,
        async *[Symbol.asyncIterator]() {
          yield body;
        },
      });
    });
  }

  #connectTo(accept, { buffer, callback }) {
    const socket = Object.assign(new EventEmitter(), { writableLength: 0, isOpen: true, pause() {}, resume() {} });
    const later = (work) => this.machine.later(LAN_LATENCY_MS, () => socket.isOpen && work());
    const receive = accept({
      isOpen: () => socket.isOpen,
      /** Calls `delivered` if the gateway reads the bytes. */
      send: (bytes, delivered?) =>
        later(() => {
          buffer.set(bytes);
          delivered?.();
          callback(bytes.length);
        }),
      hangUp: () => later(() => socket.emit("end")),
    });
    socket.write = (bytes, written) => later(() => (receive?.(bytes), written?.()));
    socket.destroy = () => {
      socket.isOpen = false;
      this.#sockets.delete(socket);
    };
    later(() => socket.emit("connect"));
    return socket;
  }
}
