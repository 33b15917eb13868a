// Reads and checks projects and recordings for a running gateway.

import { parentCalls } from "../../core/base/remote_calls.ts";
import { recordingFaults } from "../../core/input/file_load.ts";
import { resolveEntry } from "./settings.ts";

parentCalls({ load: recordingFaults(resolveEntry) });
