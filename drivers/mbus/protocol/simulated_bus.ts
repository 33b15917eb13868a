// Meters that answer a master as the standard has it, for the simulator.

import { isSelectedBy, secondaryFromBytes } from "./addresses.ts";
import {
  ACKNOWLEDGEMENT,
  type AddressedFrame,
  ANY_ADDRESS,
  Control,
  ControlInformation,
  FRAME_COUNT_BIT,
  longFrame,
  SELECTED_ADDRESS,
} from "./frames.ts";
import { identityIn } from "./telegram.ts";

const ACKNOWLEDGED = Uint8Array.of(ACKNOWLEDGEMENT);
const IDLE_LINE = 0xff;

export class SimulatedMeter {
  #isSelected = false;
  /** The last request's frame count bit and the telegram that it got, unless the meter has been reset since. */
  #last: { bit: number; index: number } | undefined;

  /** `telegrams` gives the data of each, from the CI field on, as they are now. */
  constructor(readonly address: number, readonly telegrams: () => readonly Uint8Array[]) {}

  answer({ control, address, data }: AddressedFrame): Uint8Array | undefined {
    const command = control & ~FRAME_COUNT_BIT;
    if (command === Control.SND_UD && address === SELECTED_ADDRESS && data[0] === ControlInformation.selection) {
      const identity = identityIn(this.telegrams()[0]);
      this.#isSelected = identity !== undefined && isSelectedBy(secondaryFromBytes(data.subarray(1)), identity);
      return this.#isSelected ? ACKNOWLEDGED : undefined;
    }
    const isCalled = address === SELECTED_ADDRESS ? this.#isSelected : [this.address, ANY_ADDRESS].includes(address);
    if (!isCalled) return undefined;
    if (command === Control.REQ_UD2) return this.#telegramFor(control & FRAME_COUNT_BIT);
    if (command !== Control.SND_NKE && command !== Control.SND_UD) return undefined;
    if (command === Control.SND_NKE && address === SELECTED_ADDRESS) this.#isSelected = false;
    if (command === Control.SND_NKE || data[0] === ControlInformation.applicationReset) this.#last = undefined;
    return ACKNOWLEDGED;
  }

  #telegramFor(bit: number): Uint8Array {
    const telegrams = this.telegrams();
    const index = this.#last === undefined ? 0 : (this.#last.index + Number(bit !== this.#last.bit)) % telegrams.length;
    this.#last = { bit, index };
    return longFrame(Control.RSP_UD, this.address, telegrams[index]);
  }
}

/** What the master receives. A meter sends a 0 by drawing current, so where several answer, every 0 prevails. */
export function answerOfBus(meters: readonly SimulatedMeter[], request: AddressedFrame): Uint8Array<ArrayBuffer> {
  const answers = meters.flatMap((meter) => meter.answer(request) ?? []);
  return new Uint8Array(Math.max(0, ...answers.map(({ length }) => length)))
    .map((_, at) => answers.reduce((byte, answer) => byte & (answer[at] ?? IDLE_LINE), IDLE_LINE));
}
