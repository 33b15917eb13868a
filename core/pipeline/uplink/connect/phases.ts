// The uplink's connection as a state machine. An event that its phase does not list is ignored.

export type Phase = "idle" | "dialling" | "awaitingPing" | "sending" | "quiescing" | "closing";
export type PhaseEvent = "dial" | "accept" | "establish" | "quiesce" | "resume" | "lose" | "leave" | "close";

export const PHASES: Record<Phase, Partial<Record<PhaseEvent, Phase>>> = {
  /** There is no connection. A timer may be running for the next attempt. */
  idle: { dial: "dialling" },
  /** From opening the socket until CONNACK. */
  dialling: { accept: "awaitingPing", lose: "idle", leave: "closing" },
  /** CONNACK has come. After a hang-up, the broker must answer a ping before it gets a message. */
  awaitingPing: { establish: "sending", lose: "idle", leave: "closing" },
  sending: { quiesce: "quiescing", lose: "idle", leave: "closing" },
  /** The flights under way are finished, and nothing more is taken from the store. */
  quiescing: { resume: "sending", lose: "idle", leave: "closing" },
  /** DISCONNECT is on its way. */
  closing: { close: "idle" },
};
