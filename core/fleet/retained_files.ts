// Files that the broker holds as retained messages, each a part of it, so that a download can resume at any of them.

import { createHash } from "node:crypto";
import { Refusal } from "../base/errors.ts";
import type { FleetClient } from "./client.ts";
import type { RetainedFile } from "./order.ts";
import { type GroupName, partTopic } from "./topics.ts";

// Every broker takes a message of this size, and it crosses a link of 9,600 bit/s in half a minute.
export const PART_BYTES: number = 32 * 1024;
// More parts under way would make the readings on the same link wait.
const [DOWNLOAD_WINDOW, UPLOAD_WINDOW] = [4, 16];
const PART_PATIENCE_MS = 5000;

export function retainedFileOf(content: Uint8Array): RetainedFile {
  return { digest: createHash("sha256").update(content).digest("hex").slice(0, 32), bytes: content.length };
}

function countOfParts({ bytes }: RetainedFile): number {
  return Math.ceil(bytes / PART_BYTES);
}

/** With no content, it removes the file from the broker. */
export async function publishFile(
  client: FleetClient,
  group: GroupName,
  file: RetainedFile,
  content: Uint8Array = new Uint8Array(),
  onProgress?: (share: number) => void,
): Promise<void> {
  const count = countOfParts(file);
  for (let first = 0; first < count; first += UPLOAD_WINDOW) {
    onProgress?.(first / count);
    const indexes = Array.from({ length: Math.min(UPLOAD_WINDOW, count - first) }, (_, offset) => first + offset);
    await Promise.all(indexes.map((index) => {
      const part = content.subarray(index * PART_BYTES, (index + 1) * PART_BYTES);
      return client.publish(partTopic(group, file.digest, index), part, true);
    }));
  }
}

/** Gives the file from `fromByte` on. Nothing here is verified. */
export async function* partsOf(
  client: FleetClient,
  group: GroupName,
  file: RetainedFile,
  fromByte = 0,
): AsyncGenerator<Uint8Array> {
  const asked: Promise<Uint8Array | undefined>[] = [];
  const first = Math.floor(fromByte / PART_BYTES);
  for (let [index, next] = [first, first]; index < countOfParts(file); index++) {
    for (; next < Math.min(index + DOWNLOAD_WINDOW, countOfParts(file)); next++) {
      const part = client.retained(partTopic(group, file.digest, next), PART_PATIENCE_MS);
      part.catch(() => {});
      asked.push(part);
    }
    const part = await asked.shift();
    if (part?.length !== Math.min(PART_BYTES, file.bytes - index * PART_BYTES)) {
      throw new Refusal(
        "unavailable",
        `${client.broker} does not give ${partTopic(group, file.digest, index)} as it was sent. ` +
          "Check its access rules, and run the command again.",
      );
    }
    yield index === first ? part.subarray(fromByte % PART_BYTES) : part;
  }
}
