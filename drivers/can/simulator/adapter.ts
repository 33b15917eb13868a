import type { CanFrame } from "../protocol/frame.ts";
import { SLCAN_BITRATES, slcanLine } from "../protocol/slcan.ts";

const [DONE, REFUSED] = ["\r", "\x07"];
const MAX_COMMAND_CHARACTERS = 200;

/** An slcan adapter's side of its protocol, on a bus with the given bit rate. It does no I/O. */
export class SimulatedAdapter {
  #unfinished = "";
  #bitrate: number | undefined;
  #isOpen = false;

  constructor(readonly busBitrate: number, readonly send: (text: string) => void) {}

  receive(text: string): void {
    const commands = (this.#unfinished + text).split("\r");
    this.#unfinished = commands.pop()!.slice(0, MAX_COMMAND_CHARACTERS);
    if (commands.length > 0) this.send(commands.map((command) => this.#answer(command.trim())).join(""));
  }

  hear(frames: readonly CanFrame[]): void {
    if (this.#isOpen && this.#bitrate === this.busBitrate && frames.length > 0) {
      this.send(frames.map(slcanLine).join(""));
    }
  }

  #answer(command: string): string {
    if (command === "F" && this.#isOpen) return `F${this.#bitrate === this.busBitrate ? "00" : "A4"}\r`;
    if (/^S[0-8]$/.test(command) && !this.#isOpen) this.#bitrate = SLCAN_BITRATES[Number(command[1])];
    else if (/^[OL]$/.test(command) && !this.#isOpen && this.#bitrate !== undefined) this.#isOpen = true;
    else if (command === "C" && this.#isOpen) this.#isOpen = false;
    else return REFUSED;
    return DONE;
  }
}
