import type { Conversation } from "../dialect.ts";
import type { Connection } from "../mqtt/connection.ts";
import type { ConnectOptions } from "../mqtt/connection_types.ts";

/** One attempt to connect, and the connection if it succeeds. */
export interface Attempt {
  connection: Connection;
  readonly conversation: Conversation | undefined;
  /** Whether the broker has answered a ping, and has then stayed for as long as DialectFallback asks. */
  hasAnsweredPing: boolean;
  /** Whether it has answered one at all. */
  hasWorked?: boolean;
  readonly options: ConnectOptions;
  /** Whether the dialect is left out of this connection, as DialectFallback may decide. */
  readonly isPlain: boolean;
  readonly ended: AbortController;
  /** What its handshakes have cost, once it has made a TCP connection. */
  handshakeBytes?: number;
  acceptedMs?: number;
  establishedMs?: number;
  isSubscribed?: boolean;
  /** It is absent until the broker has answered the subscriptions. */
  hearsCommands?: boolean;
}
