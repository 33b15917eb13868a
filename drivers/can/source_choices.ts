// Which J1939 unit each message is read from. That is saved, since units wake up in another order after a power cut.

import type { DeviceContext } from "../../core/pipeline/devices/driver.ts";
import { sourceOf } from "./protocol/j1939.ts";
import type { SourceChoice } from "./protocol/message_watch.ts";
import type { CanMessage } from "./protocol/model.ts";

/** It is stored as JSON, so its keys are a format. */
interface SavedChoice {
  format: 1;
  /** As `addressesOf`. */
  addresses: number;
}

/** `place` names the bus, and the only source that the device listens to, if it has one. */
export function savedChoiceOf({ id, name }: CanMessage, place: string, context: DeviceContext): SourceChoice {
  const [key, { state }] = [`sources/${place}/${id}`, context];
  return {
    addresses: (state.saved(key) as SavedChoice | undefined)?.addresses,
    changed(addresses, former): void {
      state.save(key, addresses === undefined ? null : { format: 1, addresses } satisfies SavedChoice, "grouped");
      if (addresses === undefined || former === undefined) return;
      const text = `${name} is now read from source ${sourceOf(addresses)} as its DBC file declares it. ` +
        `Its earlier values were those of another identifier, from source ${sourceOf(former)}.`;
      state.problems.notice(`source of ${context.name}.${name}`, text);
    },
  };
}
