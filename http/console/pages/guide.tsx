// Leads from an empty gateway to its first reading at the broker. Each step is done when the gateway's state says so.

import { computed, signal } from "@preact/signals";
import type { ComponentChildren, JSX } from "preact";
import { hasChanges, tree } from "../draft/draft.ts";
import { mapAt, valueAt } from "../draft/tree.ts";
import { Card } from "../parts/basics.tsx";
import { isAdmin, summary } from "../state/gateway.ts";
import { hrefOf } from "../state/location.ts";
import { counted } from "../words/format.ts";
import { plainText } from "../words/plain_text.ts";

/** Once it has begun, it stays to show its end. */
const showing = signal<"unknown" | "begun" | "closed">("unknown");
const isUnfinished = computed(() => summary.value?.devices.count === 0 || summary.value?.uplink.state === "off");

function Step(
  { isDone, title, children }: { isDone: boolean; title: string; children: ComponentChildren },
): JSX.Element {
  return (
    <li class={isDone ? "done" : undefined}>
      <strong>{title}</strong> {isDone && <span class="badge good">done</span>}
      <p class="soft">{children}</p>
    </li>
  );
}

function inDraft(): { hasDevice: boolean; hasBroker: boolean } {
  return {
    hasDevice: hasChanges.value && Object.keys(mapAt(tree.value, ["devices"])).length > 0,
    hasBroker: hasChanges.value && valueAt(tree.value, ["mqtt"]) !== undefined,
  };
}

function isShown(): boolean {
  if (showing.peek() === "unknown" && isUnfinished.value) showing.value = "begun";
  return showing.value === "begun" && isAdmin.value;
}

export function Guide(): JSX.Element | null {
  const [{ devices, uplink, config }, { hasDevice, hasBroker }] = [summary.value!, inDraft()];
  if (!isShown()) return null;
  const APPLY = "It is among your changes. Choose Apply on trial, in the bar below.";
  const isDelivered = devices.online > 0 && (uplink.confirmed ?? 0) > 0;
  return (
    <Card
      title="Getting started"
      aside={
        <button
          type="button"
          class="quiet"
          onClick={() => showing.value = "closed"}
        >
          Hide
        </button>
      }
    >
      <ol class="steps">
        <Step title="Read a device" isDone={devices.online > 0}>
          {devices.count > 0
            ? `${devices.online} of ${counted(devices.count, "device")} online.`
            : hasDevice
            ? APPLY
            : (
              <>
                <a href={hrefOf("settings", "add")}>Add the first device</a>, and try it with a test read.
              </>
            )}
        </Step>
        <Step title="Connect to a broker" isDone={uplink.state === "connected"}>
          {uplink.broker !== undefined
            ? `${uplink.broker}: ${plainText(uplink.reason ?? uplink.state)}`
            : hasBroker
            ? APPLY
            : (
              <>
                <a href={hrefOf("settings", "broker")}>Set the broker</a>, and test the connection.
              </>
            )}
        </Step>
        <Step title="See the first reading arrive" isDone={isDelivered}>
          {isDelivered
            ? (
              <>
                The broker has taken {counted(uplink.confirmed!, "message")}.{devices.firstTopic && (
                  <>
                    Subscribe to <code>{devices.firstTopic}</code>.
                  </>
                )}
              </>
            )
            : "Until then, readings wait in the backlog."}
        </Step>
        <Step title="Keep it" isDone={isDelivered && config.state === "ok"}>
          Changes run on trial, and undo themselves unless you confirm them.
        </Step>
      </ol>
    </Card>
  );
}

/** For the end of a page of settings: where the guide goes on. */
export function NextStep({ after }: { after: "device" | "broker" }): JSX.Element | null {
  const [{ devices, uplink }, { hasDevice, hasBroker }] = [summary.value!, inDraft()];
  if (!isShown()) return null;
  const [words, page] = after === "device" && uplink.state === "off" && !hasBroker
    ? ["set the broker", hrefOf("settings", "broker")]
    : after === "broker" && devices.count === 0 && !hasDevice
    ? ["add a device", hrefOf("settings", "add")]
    : [`${hasChanges.value ? "apply the changes, and " : ""}watch the first reading arrive`, hrefOf()];
  return (
    <p class="next-step">
      Next: <a href={page}>{words}</a>.
    </p>
  );
}
