// Frames as text, written with no code of the driver's.

const littleEndian = (value, count) =>
  Uint8Array.from({ length: count }, (_, index) => value / 256 ** index % 256).toHex();

/** An slcan line for "ID#DATA", as candump has it. */
export function slcan(frame: string) {
  const [id, data] = frame.split("#");
  return `${id.length === 8 ? "T" : "t"}${id}${data.length / 2}${data}\r`;
}

const j1939 = (start, source, data) => `${start}${littleEndian(source, 1)}#${data.padEnd(16, "f")}`.toUpperCase();

export const engineSpeed = (rpm, source = 0) => j1939("0CF004", source, `ffffff${littleEndian(rpm * 8, 2)}`);
export const distance = (km, source = 0) => j1939("18FEC1", source, littleEndian(km * 200, 4));

/** The frames of a J1939 broadcast. */
export function broadcast(pgn, source, data: string) {
  const packets = data.match(/.{1,14}/g);
  const head = `20${littleEndian(data.length / 2, 2)}${littleEndian(packets.length, 1)}ff${littleEndian(pgn, 3)}`;
  return [
    j1939("1CECFF", source, head),
    ...packets.map((packet, index) => j1939("1CEBFF", source, littleEndian(index + 1, 1) + packet)),
  ];
}

export const vin = (text, source = 0) => broadcast(65260, source, new TextEncoder().encode(`${text}*`).toHex());

/** The frames that list a unit's faults, each of which is `[spn, fmi]`. The warning lamp is on if it has any. */
export function activeFaults(codes, source = 0) {
  const list = codes.map(([spn, fmi]) => `${littleEndian(spn + (spn >> 16) * 31 * 65536 + fmi * 65536, 3)}01`);
  const data = codes.length === 0 ? "00ff00000000" : `04ff${list.join("")}`;
  return codes.length > 1 ? broadcast(65226, source, data) : [j1939("18FECA", source, data)];
}

/** An slcan adapter on the simulation's network. `commands` are all that it has been sent. */
export function attachAdapter(network) {
  let connection;
  const adapter = {
    commands: [],
    isOpen: false,
    /** By command, answers other than the usual one. */
    answers: {},
    say: (text, delivered?) => adapter.isOpen && connection?.send(new TextEncoder().encode(text), delivered),
    send: (frames, delivered?) => adapter.say([frames].flat().map(slcan).join(""), delivered),
    hangUp: () => connection?.hangUp(),
    host: network.attach((opened) => {
      connection = opened;
      return (bytes) => {
        for (const command of new TextDecoder().decode(bytes).split("\r").slice(0, -1)) {
          const answer = adapter.answers[command] ?? (command === "F" ? "F00\r" : "\r");
          adapter.commands.push(command);
          if (/^[COL]$/.test(command) && answer === "\r") adapter.isOpen = command !== "C";
          opened.send(new TextEncoder().encode(answer));
        }
      };
    }),
  };
  return adapter;
}
