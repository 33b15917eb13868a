import { messageOf } from "./errors.ts";

const REASONS: Record<string, string> = {
  ECONNREFUSED: "connection refused. Check the address, and that the server is running.",
  ECONNRESET: "the other end reset the connection",
  EPIPE: "the other end closed the connection",
  EHOSTUNREACH: "no route to the host. Check the address and the cable.",
  ENETUNREACH: "the network is unreachable. Check this gateway's network settings.",
  EADDRINUSE: "another program has this port in use. Stop it, or listen on another port.",
  ENOTFOUND: "the host name is unknown. Check its spelling, and this gateway's DNS settings.",
  EAI_AGAIN: "the host name cannot be looked up. Check this gateway's DNS settings.",
};

export function explainSocketError(error: Error): string {
  return REASONS[(error as { code?: string }).code ?? ""] ?? messageOf(error);
}
