// The uplink's connection as a state machine. An event that its phase does not list is ignored.

export type Phase = "resting" | "dialling" | "proving" | "sending" | "quiescing" | "closing";
export type PhaseEvent = "dial" | "accept" | "establish" | "quiesce" | "resume" | "lose" | "leave" | "close";

export const PHASES: Record<Phase, Partial<Record<PhaseEvent, Phase>>> = {
  /** There is no connection. A timer may be running for the next attempt. */
  resting: { dial: "dialling" },
  /** From opening the socket until CONNACK. */
  dialling: { accept: "proving", lose: "resting", leave: "closing" },
  /** The broker has accepted. After trouble it must answer a ping before it gets a message. */
  proving: { establish: "sending", lose: "resting", leave: "closing" },
  sending: { quiesce: "quiescing", lose: "resting", leave: "closing" },
  /** What is in flight is finished, and nothing more is taken. */
  quiescing: { resume: "sending", lose: "resting", leave: "closing" },
  /** DISCONNECT is on its way. */
  closing: { close: "resting" },
};
