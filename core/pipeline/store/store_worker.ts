// The thread that owns SQLite, so that a slow flush never holds up the event loop.

import { parentCalls } from "../../base/remote_calls.ts";
import { storeCalls } from "./sqlite/store_calls.ts";
import { StoreFile } from "./sqlite/store_file.ts";

parentCalls(storeCalls((path, capacity) => new StoreFile(path, capacity)));
