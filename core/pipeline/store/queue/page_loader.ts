import { messageOf } from "../../../base/errors.ts";
import type { Call } from "../../../base/remote_calls.ts";
import type { QueueHead } from "./queue_head.ts";
import { unpack } from "../codec/page.ts";
import type { StoreCalls } from "../sqlite/store_calls.ts";
import type { FileTotals } from "../sqlite/store_file.ts";

export interface PageEvents {
  /** `damaged` counts the rows that have failed their checksum. */
  loaded(totals: FileTotals, damaged: number): void;
  /** No other page is read until `resume` is called. */
  failed(reason: string, resume: () => void): void;
}

/** Keeps the head of the queue supplied from the disk. */
export class PageLoader {
  constructor(
    readonly head: QueueHead,
    readonly call: Call<StoreCalls>,
    readonly events: PageEvents,
  ) {}

  loadIfDue(): void {
    const { head, events } = this;
    const request = head.requestPage();
    if (request === undefined) return;
    // A page's reply is handled one microtask after it arrives, as a commit's is, so the two keep the worker's order.
    this.call("page", { ...request, staysEncoded: true }).then(({ packed, next, damaged, totals }) => {
      head.isDiskUnreadable = false;
      head.acceptPage(request, { messages: unpack(packed), isLast: next === null });
      events.loaded(totals, damaged);
    }, (error) => {
      head.isDiskUnreadable = true;
      events.failed(messageOf(error), () => {
        head.abandonPage(request);
        this.loadIfDue();
      });
    });
  }
}
