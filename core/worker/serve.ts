import { messageOf, Refusal, type RefusalKind } from "../errors.ts";

export type Calls = Record<string, (argument: never) => unknown>;

export interface WorkerRequest {
  callId: number;
  name: string;
  argument: unknown;
}

export interface WorkerReply {
  callId: number;
  result?: unknown;
  error?: { message: string; refusal?: RefusalKind };
}

/** A worker's end. Calls are served in order, except that one which returns a promise may be overtaken. */
export function serveCalls(calls: Calls): void {
  const scope = self as unknown as {
    onmessage(event: MessageEvent<WorkerRequest>): void;
    postMessage(reply: WorkerReply): void;
  };
  scope.onmessage = async ({ data: { callId, name, argument } }) => {
    try {
      const result = calls[name](argument as never);
      scope.postMessage({ callId, result: result instanceof Promise ? await result : result });
    } catch (error) {
      const refusal = error instanceof Refusal ? error.kind : undefined;
      scope.postMessage({ callId, error: { message: messageOf(error), refusal } });
    }
  };
}
