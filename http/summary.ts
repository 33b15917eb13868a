// How the gateway is, in an answer whose size does not grow with the number of devices.

import type { Configuration } from "../core/admin/configuration.ts";
import { epochNowMs } from "../core/base/clock.ts";
import { UTC } from "../core/base/time_zone.ts";
import { VERSION } from "../core/base/version.ts";
import { fingerprintOf } from "../core/gateway/config/fingerprint.ts";
import type { Gateway } from "../core/gateway/gateway.ts";
import type { Caller } from "./auth.ts";
import type { GatewaySummary } from "./console/answers.ts";

const GRAVEST_ALARMS = 3;

export function summaryOf(gateway: Gateway, configuration: Configuration, caller: Caller): GatewaySummary {
  const { config } = configuration.gateway;
  const devices = [...gateway.devices.values()];
  const countIn = (state: string): number => devices.filter(({ condition }) => condition.state === state).length;
  const active = gateway.alarms().filter(({ active }) => active);
  const unacknowledged = active.filter(({ acknowledged }) => !acknowledged);
  return {
    version: VERSION,
    gateway: gateway.identity,
    time: epochNowMs(),
    timeZone: config.gateway.timeZone ?? UTC,
    uptimeMs: Math.round(performance.now()),
    access: caller.access!,
    clientCertificate: caller.certificate,
    problems: gateway.openProblems(),
    alarms: {
      gravest: [...new Set([...unacknowledged, ...active])].slice(0, GRAVEST_ALARMS),
      active: active.length,
      unacknowledged: unacknowledged.length,
    },
    config: { ...configuration.status(), filesVersion: fingerprintOf(config.files) },
    uplink: gateway.uplinkStatus(),
    store: gateway.store.status(),
    devices: {
      count: devices.length,
      online: countIn("online"),
      disabled: countIn("disabled"),
      firstTopic: devices[0] && gateway.publisher.shaper.topicOf(devices[0].name, "data"),
    },
    hasHistory: gateway.services.has("history"),
  };
}
