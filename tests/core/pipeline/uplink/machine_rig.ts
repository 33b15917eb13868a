// The rejection machine, with its events and its actions in brief.

import { RejectionMachine } from "../../../../core/pipeline/uplink/rejections/machine.ts";
import { Flight, newSendGroup } from "../../../../core/pipeline/uplink/send/flight.ts";

export const [NOT_AUTHORIZED, QUOTA_EXCEEDED, PAYLOAD_INVALID] = [0x87, 0x97, 0x99];
export const HANG_UP = { reason: "closed", isByBroker: true, stage: "accepted" };
export const LINK_CUT = { reason: "reset", isByBroker: false, stage: "accepted" };

export const message = (topic, position, bytes = 100) => ({
  topic,
  position,
  payload: "x".repeat(bytes - topic.length),
});

let sequence = 0;

export function flightsOf(messages, parts = 1, traits = {}) {
  const group = newSendGroup(messages, parts > 1);
  for (let part = 0; part < parts; part++) {
    group.flights.add(Object.assign(new Flight(++sequence, sequence, group, undefined, false), traits));
  }
  return [...group.flights];
}

export const flightOf = (each, traits?) => each instanceof Flight ? each : flightsOf([each], 1, traits)[0];

/** Events happen at `nowMs`. Each method returns the names of the actions, and `actions` has them whole. */
export function machineRig() {
  const machine = new RejectionMachine();
  const box = {
    machine,
    nowMs: 0,
    actions: [],
    at: (nowMs) => Object.assign(box, { nowMs }),
    step(type, rest = {}) {
      box.actions = machine.step({ type, ...rest }, box.nowMs);
      return box.actions.map(({ type, outcome }) => type === "endGroup" ? outcome : type).join(" ");
    },
    accept: (each) => box.step("accepted", { flight: flightOf(each) }),
    fail: (each, code = PAYLOAD_INVALID) => box.step("failureCode", { flight: flightOf(each), code, inFlight: 1 }),
    lose: (unanswered, loss = HANG_UP, rest = {}) =>
      box.step("connectionLost", {
        ...{ loss, inFlight: 7, hasAnsweredPing: true, isStall: false, ...rest },
        unanswered: unanswered.map((each) => flightOf(each)),
      }),
    /** Opens the window. Returns the position of the probe that is sent, or the one after which a probe is fetched. */
    probe() {
      box.step("windowOpen");
      const action = box.actions.find(({ type }) => type.endsWith("Probe"));
      return action && (action.message?.position ?? `after ${action.afterPosition}`);
    },
    /** The store's answer to "fetchProbe". */
    fetched(position) {
      if (position > 0) box.step("probeChosen", { position });
      return box.step("probeFetched", { found: { count: Number(position > 0), last: position } });
    },
    /** Has a message rejected, another accepted, and the first rejected again. */
    confirm(rejected, reject = box.fail) {
      reject(rejected);
      box.accept(message("other", 999));
      box.probe();
      return reject(rejected);
    },
  };
  // The first listing of what is set aside.
  box.step("windowOpen");
  return box;
}
