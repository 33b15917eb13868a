import { Refusal } from "../core/errors.ts";

const MAX_STREAMS = 16;
const MAX_UNREAD_BYTES = 4 * 1024 * 1024;
const HEARTBEAT_MS = 15_000;

export type SendEvent = (name: string, data: unknown) => void;

/** The open streams of server-sent events. A reader that falls behind is dropped, so that it cannot hold memory. */
export class EventStreams {
  readonly #closers = new Set<() => void>();

  /** `listen` returns what must be disposed of when the stream ends. */
  open(listen: (send: SendEvent) => Disposable[]): Response {
    if (this.#closers.size >= MAX_STREAMS) {
      throw new Refusal("unavailable", `${MAX_STREAMS} event streams are open already. Close one.`);
    }
    const encoder = new TextEncoder();
    const resources = new DisposableStack();
    const body = new ReadableStream<Uint8Array>({
      start: (controller) => {
        const end = (finish: () => void): void => {
          if (resources.disposed) return;
          resources.dispose();
          finish();
        };
        const write = (text: string): void => {
          if (resources.disposed) return;
          if (controller.desiredSize! > 0) return controller.enqueue(encoder.encode(text));
          end(() => controller.error(new Error("the reader is too slow")));
        };
        this.#closers.add(resources.adopt(() => end(() => controller.close()), (close) => this.#closers.delete(close)));
        resources.adopt(setInterval(() => write(":\n\n"), HEARTBEAT_MS), clearInterval);
        write(":\n\n");
        for (const listener of listen((name, data) => write(`event: ${name}\ndata: ${JSON.stringify(data)}\n\n`))) {
          resources.use(listener);
        }
      },
      cancel: () => resources.dispose(),
    }, new ByteLengthQueuingStrategy({ highWaterMark: MAX_UNREAD_BYTES }));
    return new Response(body, {
      headers: { "content-type": "text/event-stream", "cache-control": "no-store, no-transform" },
    });
  }

  closeAll(): void {
    for (const close of this.#closers) close();
  }
}
