// Lets a draft be read on a link that a running device has to itself, without disturbing that device.

import { Buffer } from "node:buffer";
import { Link } from "../pipeline/link/link.ts";
import type { Transport, TransportEvents } from "../pipeline/link/transport.ts";

const LINE_FEED = 10;
/** A pause of this length ends a frame. A stream that never pauses is taken as it comes after a second. */
const [QUIET_MS, MAX_OUT_OF_STEP_MS] = [50, 1000];

/**
 * A link that hears what `running` receives, and sends nothing. A request gets the answer that the running device last
 * got to the same request. `onUnknownRequest` is called for a request that the running device has not sent.
 */
export function mirrorOf(running: Link, onUnknownRequest: () => void): Link {
  return new Link(running.address, (events) => openMirror(running, events, onUnknownRequest), () => {});
}

function openMirror(running: Link, events: TransportEvents, onUnknownRequest: () => void): Transport {
  let [isOpen, isClosed, hasAsked] = [false, false, false];
  const deliver = (bytes: Uint8Array): void => {
    for (let at = 0; at < bytes.length && !isClosed; at += events.landing.length) {
      const piece = bytes.subarray(at, at + events.landing.length);
      events.landing.set(piece);
      events.received(piece.length);
    }
  };
  const ask = (request: Uint8Array): void => {
    hasAsked = true;
    const answer = lastAnswerTo(request, running);
    if (answer === undefined) onUnknownRequest();
    else setTimeout(deliver, 0, answer);
  };
  // The running device may be in the middle of a frame, whose rest would be damaged for the draft.
  const openedMs = performance.now();
  let [isInStep, lastMs] = [false, openedMs];
  const overhearing = running.overhear((bytes) => {
    isInStep ||= performance.now() - lastMs > QUIET_MS || performance.now() - openedMs > MAX_OUT_OF_STEP_MS;
    if (isInStep && isOpen && !hasAsked) deliver(bytes);
    isInStep ||= bytes.at(-1) === LINE_FEED;
    lastMs = performance.now();
  });
  const opening = setTimeout(() => {
    isOpen = running.transport !== undefined;
    if (isOpen) events.opened();
    else events.lost(running.condition.report().reason ?? "it is not open");
  });
  return {
    write: ask,
    send: (bytes) => Promise.resolve(ask(bytes)),
    close(): void {
      isClosed = true;
      clearTimeout(opening);
      overhearing[Symbol.dispose]();
    },
  };
}

/** It is empty if the request has been sent, and never answered. */
function lastAnswerTo(request: Uint8Array, { trace }: Link): Uint8Array | undefined {
  const frames = trace?.frames() ?? [];
  const answers = frames.flatMap(({ direction, bytes }, index) => {
    if (direction !== "sent" || Buffer.compare(bytes, request) !== 0) return [];
    const end = frames.findIndex((frame, at) => at > index && frame.direction === "sent");
    return [Buffer.concat(frames.slice(index + 1, end < 0 ? undefined : end).map(({ bytes }) => bytes))];
  });
  // The answer to the latest request may still be on its way.
  return answers.length > 1 && answers.at(-1)!.length < answers.at(-2)!.length ? answers.at(-2) : answers.at(-1);
}
