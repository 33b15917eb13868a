// Reads point lists for a running gateway.

import { parentCalls } from "../../core/base/remote_calls.ts";
import { recordingFaults } from "../../core/input/file_load.ts";
import { loadObjectList } from "./object_list.ts";

parentCalls({ load: recordingFaults(loadObjectList) });
