import type { Publication, Shaper } from "../../publish/shaper.ts";
import type { Removal } from "../../store/queue/committer.ts";
import type { ResumedFlight } from "../../store/contract.ts";
import type { StoredMessage } from "../../store/message.ts";
import type { Store } from "../../store/store.ts";
import { Flight, newSendGroup, type SendGroup } from "./flight.ts";
import type { PacketIds } from "./packet_ids.ts";
import { RejectedParts } from "./rejected_parts.ts";

// Each keeps its messages in memory, and perhaps a place in the broker's window.
const MAX_PARKED = 200;

/** The flights under way: their packet ids, their order, and their records in the store. */
export class Flights {
  /** Is called when a record has been synced. */
  onSynced: (flight: Flight) => void = () => {};
  /** Is called whenever the last flight has ended. */
  onIdle: () => void = () => {};
  readonly rejectedParts: RejectedParts;
  #active = new Map<number, Flight>();
  /** Those that have still to go out on this connection, in order. */
  #due: Flight[] = [];
  /**
   * By their first position, parcels that are out of the way, but whose packet ids the broker may hold. They go out under
   * the same ids when their turn comes again, or else they could arrive twice.
   */
  readonly #parked = new Map<number, SendGroup>();
  #parkedIds = 0;
  #sequence = 0;

  constructor(
    readonly store: Store,
    readonly shaper: Shaper,
    readonly packetIds: PacketIds,
    readonly warn: (message: string) => void,
  ) {
    this.rejectedParts = new RejectedParts(store);
  }

  get size(): number {
    return this.#active.size;
  }

  get onWire(): number {
    return this.#active.size - this.#due.length;
  }

  get nextDue(): Flight | undefined {
    return this.#due[0];
  }

  /** Whether another broker could be used with no message arriving twice. */
  get isSettled(): boolean {
    return this.#active.size + this.#parked.size === 0;
  }

  /** Oldest first. */
  all(): Flight[] {
    return [...this.#active.values()];
  }

  get(packetId: number): Flight | undefined {
    return this.#active.get(packetId);
  }

  isUnderWay(group: SendGroup | undefined): boolean {
    return group?.flights.values().some((flight) => this.#active.get(flight.packetId) === flight) ?? false;
  }

  /** Takes up the exchanges that were under way when the last process ended. */
  resume(saved: readonly ResumedFlight[]): void {
    const hasSetAside = this.store.status().setAside > 0;
    for (const [first, records] of Map.groupBy(saved, ({ positions, packetId }) => positions[0] ?? -packetId)) {
      const group = newSendGroup(records[0].messages, records.length > 1);
      const isParked = first > 0 && group.messages.length === 0 && hasSetAside && !records[0].isReleased;
      for (const { packetId, bytes, isReleased } of records) {
        const isEmpty = isReleased || (group.messages.length === 0 && !isParked);
        const shaped = bytes ?? (group.messages.length > 0 ? this.shaper.shape(group.messages[0])[0] : undefined);
        const flight = this.#add(this.packetIds.claim(packetId), group, shaped && { ...shaped, qos: 2 }, true);
        Object.assign(flight, { step: isEmpty ? "releaseDue" : "ready", mayHaveBeenSent: true, isInDoubt: true });
      }
      if (isParked) this.#park(group, first);
      else if (this.rejectedParts.has(first)) this.remove(group, "confirmed");
    }
  }

  /** An absent publication stands for one that the conversation makes. */
  launch(group: SendGroup, publications: readonly (Publication | undefined)[], isRecorded: boolean): void {
    const { maxPerMessage } = this.packetIds;
    if (publications.length > maxPerMessage) {
      group.waitingParts = publications.slice(maxPerMessage).reverse() as Publication[];
      publications = publications.slice(0, maxPerMessage);
    }
    for (const publication of publications) {
      const flight = this.#add(this.packetIds.allocate(), group, publication, isRecorded);
      if (isRecorded) this.#record(flight);
      else flight.advance("synced");
    }
  }

  /** The flight at the front goes out. */
  shiftDue(): void {
    const flight = this.#due.shift()!;
    flight.advance("send");
    flight.isOnWire = flight.mayHaveBeenSent = true;
    flight.sentMs = performance.now();
    flight.readMs = undefined;
  }

  /** Its PUBREC has come. */
  receive(flight: Flight): void {
    if (!flight.advance("received")) return;
    if (flight.isRecorded) this.#record(flight);
    // While the disk takes no writes, a repeat after a crash is better than a window that never opens.
    if (!flight.isRecorded || !this.store.canRecord) this.#synced(flight);
  }

  /** The disk has begun to take no writes, so nothing may wait for its record. */
  stopWaitingForDisk(): void {
    for (const flight of this.all()) {
      if (flight.step === "recordingRelease") this.#synced(flight);
      else if (flight.step === "recording" && flight.group.flights.has(flight)) this.giveBack(flight.group);
    }
  }

  /** Puts a flight back among those that are due, in its place. */
  sendAgain(flight: Flight): void {
    flight.advance("unanswered");
    if (!flight.isOnWire) return;
    flight.isOnWire = false;
    this.#due.splice(this.#due.findLastIndex(({ sequence }) => sequence < flight.sequence) + 1, 0, flight);
  }

  /** Ends one flight of a parcel, but leaves its record. */
  drop(flight: Flight): void {
    const { group } = flight;
    if (!group.flights.delete(flight)) return;
    // The record of a refused part stays under its packet id.
    if (!flight.isRecorded || group.refused.at(-1) !== flight) this.packetIds.free(flight.packetId);
    if (group.waitingParts.length > 0) this.launch(group, [group.waitingParts.pop()], false);
    this.#deactivate(flight);
  }

  #deactivate(flight: Flight): void {
    if (this.#active.get(flight.packetId) !== flight) return;
    this.#active.delete(flight.packetId);
    if (!flight.isOnWire) this.#due.splice(this.#due.indexOf(flight), 1);
    if (this.#active.size > 0) return;
    // As in the store, so that what has been sent is collected young.
    this.#active = new Map();
    this.onIdle();
  }

  /** Sets one part of a reading apart as refused. Its record stays, so that it is taken up again after a crash. */
  withhold(flight: Flight): void {
    flight.group.refused.push(flight);
    this.drop(flight);
  }

  erase(flight: Flight): void {
    if (flight.isRecorded) this.store.recordFlight(flight.packetId, null);
  }

  /** Takes a parcel's messages out of the queue. The record of `last` goes in the same transaction as they do. */
  remove(group: SendGroup, why: Removal, last?: Flight): void {
    const { messages } = group;
    const isTogether = last?.isRecorded && messages.length > 0 && this.store.isOnDisk(messages.at(-1)!.position);
    for (const message of messages) {
      this.store.remove(message.position, why, isTogether && message === messages.at(-1) ? last.packetId : undefined);
    }
    if (last !== undefined && !isTogether) this.erase(last);
    this.#forget(group);
  }

  /** Ends a parcel's flights, so that its messages are taken again in their turn. */
  giveBack(group: SendGroup): void {
    this.#forget(group);
    for (const { position } of group.messages) this.store.giveBack(position);
  }

  /** Gets a parcel out of the way. It is parked if the broker may have taken it without a word. */
  shelve(group: SendGroup, how: "passOver" | "setAside"): void {
    const [first, ...others] = group.messages;
    const isParked = group.flights.values().some((flight) => flight.isRecorded && flight.isInDoubt);
    if (isParked) this.#park(group, first.position);
    else {
      this.#forget(group);
      for (const { position } of others) this.store.giveBack(position);
    }
    this.putAway(first, how);
  }

  /** Does the same with a message that has no flight. The rest of a parked batch stays taken, so it stays queued. */
  putAway({ position }: StoredMessage, how: "passOver" | "setAside"): void {
    if (how === "passOver" || this.#parked.get(position)?.messages[1]) this.store.passOver(position);
    else this.store.remove(position, "setAside");
  }

  isParked({ position }: StoredMessage): boolean {
    return this.#parked.has(position);
  }

  /** Gives a message its old flights back, if it was parked. */
  revive(message: StoredMessage): SendGroup | undefined {
    const group = this.#parked.get(message.position);
    if (group === undefined) return undefined;
    this.#unpark(message.position);
    if (group.messages.length === 0) group.messages = [message];
    // The broker has not taken it as it was. Its packet id still keeps it from arriving twice.
    const shaped = group.messages.length === 1 && !group.isSplit && !this.shaper.isBatched(message)
      ? this.shaper.shape(message)
      : [];
    for (const flight of group.flights) {
      if (shaped.length === 1 || flight.publication === undefined) {
        flight.publication = shaped[0] && { ...shaped[0], qos: 2 };
      }
      this.#activate(flight);
    }
    return group;
  }

  /** Releases the packet ids of parked messages that have left the store. */
  releaseParked(): void {
    for (const [position, { messages }] of this.#parked) if (messages.length <= 1) this.#releaseParked(position);
  }

  /** The connection has ended. */
  leaveWire(): void {
    this.#due = this.all().sort((a, b) => a.sequence - b.sequence);
    for (const flight of this.#due) {
      if (flight.advance("unanswered")) flight.isInDoubt = true;
      flight.isOnWire = false;
    }
  }

  /** The broker has no memory of what was in flight. `keeps` chooses parcels that go on from where they are. */
  forgetSession(isRepublished: boolean, keeps: (group: SendGroup) => boolean): void {
    for (const [position, group] of this.#parked) {
      this.#unpark(position);
      this.#forget(group);
      for (const other of group.messages.slice(1)) this.store.giveBack(other.position);
    }
    for (const group of new Set(this.all().map(({ group }) => group))) {
      const flights = [...group.flights];
      if (!isRepublished && flights.some(({ mayHaveBeenSent }) => mayHaveBeenSent)) this.remove(group, "dropped");
      else if (!keeps(group) || flights.some((flight) => flight.isRecorded || flight.isReceived)) {
        this.giveBack(group);
      } else for (const flight of flights) flight.mayHaveBeenSent = false;
    }
  }

  #add(packetId: number, group: SendGroup, publication: Publication | undefined, isRecorded: boolean): Flight {
    const flight = new Flight(packetId, this.#sequence++, group, publication, isRecorded);
    group.flights.add(flight);
    this.#activate(flight);
    return flight;
  }

  #activate(flight: Flight): void {
    this.#active.set(flight.packetId, flight);
    this.#due.push(flight);
  }

  #forget(group: SendGroup): void {
    group.waitingParts.length = 0;
    this.#forgetRefusedParts(group);
    for (const flight of [...group.flights]) {
      this.erase(flight);
      this.drop(flight);
    }
  }

  #forgetRefusedParts({ refused }: SendGroup): void {
    for (const flight of refused.splice(0)) {
      this.erase(flight);
      if (flight.isRecorded) this.packetIds.free(flight.packetId);
    }
  }

  #park(group: SendGroup, position: number): void {
    for (const flight of group.flights) {
      this.#deactivate(flight);
      flight.advance("unanswered");
      flight.isOnWire = false;
    }
    this.#parkedIds += idsKeptBy(group);
    this.#parked.set(position, group);
    while (this.#parked.size > MAX_PARKED || this.#parkedIds > this.packetIds.maxParked) {
      this.warn("too many refused messages are keeping their packet ids, so the oldest may arrive twice");
      this.#releaseParked(this.#parked.keys().next().value!);
    }
  }

  #unpark(position: number): void {
    this.#parkedIds -= idsKeptBy(this.#parked.get(position)!);
    this.#parked.delete(position);
  }

  /** Left alone, the packet id could make the broker take a later message for a repeat. */
  #releaseParked(position: number): void {
    const group = this.#parked.get(position)!;
    this.#unpark(position);
    for (const other of group.messages.slice(1)) this.store.giveBack(other.position);
    group.messages = [];
    this.#forgetRefusedParts(group);
    for (const flight of [...group.flights]) {
      if (!flight.mayHaveBeenSent) {
        this.erase(flight);
        this.drop(flight);
        continue;
      }
      flight.step = "recordingRelease";
      this.#activate(flight);
      this.#record(flight);
    }
  }

  #record(flight: Flight): void {
    const { packetId, group: { messages }, publication, isReceived, step } = flight;
    const bytes = isReceived || messages[0]?.reading === undefined ? undefined : publication;
    const record = { positions: messages.map(({ position }) => position), bytes, isReleased: isReceived };
    this.store.recordFlight(packetId, record).then(() => flight.step === step && this.#synced(flight));
  }

  #synced(flight: Flight): void {
    if (flight.advance("synced") && this.#active.get(flight.packetId) === flight) this.onSynced(flight);
  }
}

function idsKeptBy({ flights, refused }: SendGroup): number {
  return flights.size + refused.length;
}
