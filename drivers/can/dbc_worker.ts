// Reads DBC files and checks recordings for a running gateway.

import { parentCalls } from "../../core/base/remote_calls.ts";
import { recordingFaults } from "../../core/input/file_load.ts";
import { readFiles } from "./settings.ts";

parentCalls({ load: recordingFaults(readFiles) });
