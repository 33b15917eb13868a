// A Modbus TCP meter, which remembers each reply that has reached the gateway.

import { Buffer } from "node:buffer";

/** The first four registers are two counters. The marks follow the power. */
export const [ENERGY, FLOW, POWER, FIRST_MARK] = [0, 2, 4, 5];
const [MARK_STEP, METER_STEP] = [211, 20_011];

export class Meter {
  /** As `{ atMs, tick, first, count, energy, flow, power, used }`. `used` is what has really been used so far. */
  readonly replies = [];
  /** Stands in for the energy's register while it is set. */
  falseEnergy = undefined;
  /** Whether only the next reply is to have it. */
  isFalseOnce = false;
  isSilent = false;
  power;
  #connections = [];
  #tick = 0;
  #used = 0;
  #usedAtMs = 0;
  #flow = 0;
  #energyOffset;

  constructor(readonly site, readonly index, readonly traits) {
    this.name = `m${index}`;
    this.#energyOffset = traits.firstEnergy;
    this.power = traits.firstPower;
    this.host = site.machine.network.attach((connection) => {
      this.#connections.push(connection);
      return (bytes) => this.#answer(Buffer.from(bytes), connection);
    });
  }

  /** Energy is used at a tenth of the power's register a second. The flow has a steady rate. */
  get used() {
    const seconds = (this.site.nowMs - this.#usedAtMs) / 1000;
    this.#usedAtMs = this.site.nowMs;
    if (this.site.isSteady) return this.#used;
    this.#flow += seconds * this.traits.flowPerSecond;
    return this.#used += seconds * this.power / 10;
  }

  /** What the register that counts energy really holds. */
  get energy() {
    return (this.#energyOffset + Math.floor(this.used)) % 2 ** this.traits.bits;
  }

  setPower(power) {
    this.used;
    this.power = power;
  }

  /** Sets the register that counts energy, as a reset or a swap does. */
  setEnergy(energy) {
    this.#energyOffset = energy - Math.floor(this.used);
  }

  hangUp() {
    for (const connection of this.#connections.splice(0)) connection.hangUp();
  }

  /** A mark's value tells which reply, of which register and meter, it is from. */
  tickOf(mark, value) {
    return (value - mark * MARK_STEP - this.index * METER_STEP) & 0xffff;
  }

  #answer(request, connection) {
    if (this.isSilent) return;
    const [first, count] = [request.readUInt16BE(8), request.readUInt16BE(10)];
    const { used, site: { isSteady, nowMs: atMs } } = this;
    if (!isSteady) this.#tick++;
    const energy = this.falseEnergy ?? this.energy;
    if (this.isFalseOnce && first <= ENERGY + 1) [this.falseEnergy, this.isFalseOnce] = [undefined, false];
    const [flow, power, tick] = [1e6 + Math.floor(this.#flow), isSteady ? 0 : this.power, this.#tick];
    const fixed = [energy >>> 16, energy, flow >>> 16, flow, power];
    const reply = Buffer.alloc(9 + 2 * count);
    reply.set([request[0], request[1], 0, 0, 0, 3 + 2 * count, request[6], 3, 2 * count]);
    for (let address = first; address < first + count; address++) {
      const word = fixed[address] ?? tick + (address - FIRST_MARK) * MARK_STEP + this.index * METER_STEP;
      reply.writeUInt16BE(word & 0xffff, 9 + 2 * (address - first));
    }
    connection.send(reply, () => this.replies.push({ atMs, tick, first, count, energy, flow, power, used }));
  }
}
