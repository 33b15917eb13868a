// A web server that has builds and their signatures, as `fetch` shows it to the gateway.

const CHUNK_BYTES = 8192;

export class FileServer {
  /** With "down" connections are refused and break off. With "stall" they hang. */
  fault = undefined;
  takesRanges = true;
  chunkMs = 100;
  #files = new Map();

  constructor(readonly machine) {
    machine.network.fetch = (url, options) => this.#answer(url, options);
  }

  /** Returns the build's address. */
  offer({ version, content, signature }) {
    this.#files.set(`/${version}`, content).set(`/${version}.minisig`, new TextEncoder().encode(signature));
    return new URL(`http://127.0.0.1:8000/${version}`);
  }

  async #answer({ pathname }, { signal, headers: { range } }) {
    await this.#pause(signal);
    const content = this.#files.get(pathname);
    const fromByte = this.takesRanges && range ? Number(/\d+/.exec(range)) : 0;
    if (fromByte >= content.length) return { ok: false, status: 416, body: null };
    const headers = new Map([["content-length", `${content.length - fromByte}`]]);
    return { ok: true, status: fromByte > 0 ? 206 : 200, headers, body: this.chunksOf(content, fromByte, signal) };
  }

  async *chunksOf(content, fromByte, signal) {
    for (let at = fromByte; at < content.length; at += CHUNK_BYTES) {
      await this.#pause(signal);
      yield content.subarray(at, at + CHUNK_BYTES);
    }
  }

  async #pause(signal) {
    await new Promise((resolve) => {
      if (this.fault === "stall" && !signal.aborted) signal.addEventListener("abort", resolve);
      else setTimeout(resolve, this.chunkMs);
    });
    signal.throwIfAborted();
    if (this.fault === "down") throw new TypeError("connection error");
  }
}
