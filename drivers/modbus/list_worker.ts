// Reads and interprets register lists for a running gateway.

import { parentCalls } from "../../core/base/remote_calls.ts";
import { recordingFaults } from "../../core/input/file_load.ts";
import { gatherPoints } from "./gather_points.ts";
import type { importStep } from "./import/step.ts";

const calls = {
  load: recordingFaults(gatherPoints),
  importStep: async (...args: Parameters<typeof importStep>) => (await import("./import/step.ts")).importStep(...args),
};

export type ListCalls = typeof calls;

parentCalls(calls);
