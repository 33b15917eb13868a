import type { Conversation } from "../dialect.ts";
import type { Connection } from "../mqtt/connection.ts";
import type { ConnectOptions } from "../mqtt/connection_types.ts";

/** One attempt to connect, and the connection if it succeeds. */
export interface Attempt {
  connection: Connection;
  readonly conversation: Conversation | undefined;
  /** Whether the broker has answered a ping. */
  hasAnsweredPing: boolean;
  readonly options: ConnectOptions;
  /** Whether the dialect is left out of this connection, as DialectFallback may decide. */
  readonly isPlain: boolean;
  readonly ended: AbortController;
  acceptedMs?: number;
  establishedMs?: number;
  isSubscribed?: boolean;
  hearsCommands?: boolean;
}
