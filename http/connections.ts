// Keeps slow and dead clients from taking up the places of others.

import type { Socket } from "node:net";

// Enough for a TLS handshake and a header on the slowest link.
const FIRST_REQUEST_MS = 20_000;
const NEXT_REQUEST_MS = 60_000;
const KEEP_ALIVE_MS = 30_000;

export class HttpConnection {
  #openRequests = 0;
  #hasSignedIn = false;
  #timer: ReturnType<typeof setTimeout>;

  constructor(readonly socket: Socket) {
    this.#timer = setTimeout(() => socket.destroy(), FIRST_REQUEST_MS);
    socket.setKeepAlive(true, KEEP_ALIVE_MS).on("error", () => {}).once("close", () => clearTimeout(this.#timer));
  }

  get isIdle(): boolean {
    return this.#openRequests === 0;
  }

  /** Those with the lowest make way first. */
  get worth(): number {
    return this.isIdle ? Number(this.#hasSignedIn) : 2;
  }

  beginRequest(): void {
    this.#openRequests++;
    clearTimeout(this.#timer);
  }

  endRequest(hadToken: boolean): void {
    this.#hasSignedIn ||= hadToken;
    this.#openRequests--;
    if (this.isIdle && !this.socket.destroyed) this.#timer = setTimeout(() => this.socket.destroy(), NEXT_REQUEST_MS);
  }
}

export class Connections {
  /** Oldest first. */
  readonly #open = new Set<HttpConnection>();

  constructor(readonly maxOpen: number, readonly onFull: () => void) {}

  /** There is always room, since another makes way. */
  admit(socket: Socket): HttpConnection {
    if (this.#open.size >= this.maxOpen) {
      const least = this.#open.values().reduce((least, other) => other.worth < least.worth ? other : least);
      this.#open.delete(least);
      least.socket.destroy();
      this.onFull();
    }
    const connection = new HttpConnection(socket.once("close", () => this.#open.delete(connection)));
    this.#open.add(connection);
    return connection;
  }

  [Symbol.iterator](): Iterator<HttpConnection> {
    return this.#open.values();
  }
}
