// Data that is fetched for as long as the part that shows it is on the screen.

import { useEffect, useState } from "preact/hooks";
import { api, ApiError, NO_ANSWER } from "./api.ts";
import { generation } from "./gateway.ts";

const RETRY_MS = 2000;

export interface Resource<Data> {
  data?: Data;
  error?: ApiError;
}

export interface ResourceOptions<Data> {
  /** Without it, the data is fetched once, and again only if the gateway did not answer. */
  everyMs?: number;
  /** The data of another key of the same subject stays until this key's is there, as when a filter is typed. */
  subject?: string;
  /** While it is paused nothing is fetched, and the data stays. */
  isPaused?: boolean;
  /** Takes the place of a GET of the key. */
  load?(signal: AbortSignal): Promise<Data>;
}

/** What was fetched under one key is never given for another subject, however late it comes. */
export function useResource<Data>(key: string | undefined, options: ResourceOptions<Data> = {}): Resource<Data> {
  const { everyMs, isPaused, subject = key, load = (signal) => api<Data>("GET", key!, undefined, { signal }) } =
    options;
  const [held, setHeld] = useState<Resource<Data> & { subject?: string }>({});
  useEffect(() => {
    if (key === undefined || isPaused) return;
    const stopping = new AbortController();
    let timer: ReturnType<typeof setTimeout> | undefined;
    async function ask(): Promise<void> {
      const isSkipped = document.hidden && timer !== undefined;
      const outcome: Resource<Data> = isSkipped
        ? {}
        : await load(stopping.signal).then((data) => ({ data }), (error) => ({ error }));
      if (stopping.signal.aborted) return;
      const isUnanswered = outcome.error?.status === NO_ANSWER;
      // With no answer the last data stays, and the page says that it is out of date.
      if (!isSkipped) setHeld((last) => ({ ...isUnanswered && last.subject === subject && last, ...outcome, subject }));
      const delayMs = isUnanswered || isSkipped ? RETRY_MS : everyMs;
      if (delayMs !== undefined) timer = setTimeout(ask, delayMs);
    }
    ask();
    return () => {
      stopping.abort();
      clearTimeout(timer);
    };
  }, [key, isPaused, everyMs && generation.value]);
  return key !== undefined && held.subject === subject ? held : {};
}
