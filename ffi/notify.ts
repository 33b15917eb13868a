// A datagram to a Unix socket, which the runtime offers only behind an unstable flag.

const AF_UNIX = 1;
const SOCK_DGRAM_NONBLOCK_CLOEXEC = 2 | 0o4000 | 0o2000000;
const MAX_PATH_BYTES = 107;

/** A path that starts with @ is in the abstract namespace. Returns whether the datagram was sent. */
export function sendUnixDatagram(path: string, text: string): boolean {
  const [name, message] = [path.replace(/^@/, "\0"), text].map((each) => new TextEncoder().encode(each));
  if (name.length > MAX_PATH_BYTES) return false;
  const address = Uint8Array.of(AF_UNIX, 0, ...name);
  const libc = Deno.dlopen("libc.so.6", {
    socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
    sendto: { parameters: ["i32", "buffer", "usize", "i32", "buffer", "u32"], result: "isize" },
    close: { parameters: ["i32"], result: "i32" },
  });
  const descriptor = libc.symbols.socket(AF_UNIX, SOCK_DGRAM_NONBLOCK_CLOEXEC, 0);
  const sent = libc.symbols.sendto(descriptor, message, BigInt(message.length), 0, address, address.length);
  libc.symbols.close(descriptor);
  libc.close();
  return sent === BigInt(message.length);
}
