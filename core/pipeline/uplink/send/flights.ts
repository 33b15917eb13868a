import { attempt } from "../../../base/attempt.ts";
import type { Publication, Shaper } from "../../publish/shaper.ts";
import type { ResumedFlight } from "../../store/contract.ts";
import type { StoredMessage } from "../../store/message.ts";
import type { Store } from "../../store/store.ts";
import type { Deferral } from "../rejections/contract.ts";
import { Flight, newSendGroup, type SendGroup } from "./flight.ts";
import type { PacketIds } from "./packet_ids.ts";
import { RejectedParts } from "./rejected_parts.ts";

/**
 * "confirmed" and "dropped" remove a group's messages from the store. "requeued" has them taken again in their turn.
 */
export type GroupOutcome = "confirmed" | "dropped" | "requeued" | Deferral;

// Each parked group keeps its messages in memory, and perhaps a place in the broker's window.
const MAX_PARKED_GROUPS = 200;

/** The flights under way: their packet ids, their order, and their records in the store. */
export class Flights {
  /** Is called when the record that a flight was waiting for has been synced. */
  onSynced: (flight: Flight) => void = () => {};
  /** Is called whenever the last active flight has ended. */
  onIdle: () => void = () => {};
  readonly rejectedParts: RejectedParts;
  /** The flights that are not parked, by packet id. */
  #active = new Map<number, Flight>();
  /** The active flights that have still to go out on this connection, in order. */
  #due: Flight[] = [];
  /**
   * The groups whose flights are parked, by the position of their first message. When that message is next taken, they
   * go out under the same packet ids, or else the broker could deliver it twice.
   */
  readonly #parked = new Map<number, SendGroup>();
  #parkedIdCount = 0;
  /** The size of the payloads of the active flights that are recorded. */
  #recordedBytes = 0;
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

  /** Whether no flight is active or parked, so that another broker could be used with no message arriving twice. */
  get isSettled(): boolean {
    return this.#active.size + this.#parked.size === 0;
  }

  /** Whether there are packet ids for any message, and room in the store for its record. */
  get hasRoomForMessage(): boolean {
    return this.packetIds.hasRoomForMessage && this.#recordedBytes < this.store.maxRecordedBytes;
  }

  /** The active flights, oldest first. */
  all(): Flight[] {
    return [...this.#active.values()];
  }

  /** Those of the active flights. */
  topics(): Set<string> {
    return new Set(this.all().flatMap(({ publication }) => publication?.topic ?? []));
  }

  get(packetId: number): Flight | undefined {
    return this.#active.get(packetId);
  }

  isActive(group: SendGroup | undefined): boolean {
    return group?.flights.values().some((flight) => this.#active.get(flight.packetId) === flight) ?? false;
  }

  isParked({ position }: StoredMessage): boolean {
    return this.#parked.has(position);
  }

  /** Takes up the QoS 2 exchanges that were under way when the last process ended. */
  resume(saved: readonly ResumedFlight[]): void {
    const hasSetAside = this.store.status().setAside > 0;
    for (const [first, records] of Map.groupBy(saved, ({ positions, packetId }) => positions[0] ?? -packetId)) {
      const group = newSendGroup(records[0].messages, records.length > 1);
      const hasMessages = group.messages.length > 0;
      const isParked = first > 0 && !hasMessages && hasSetAside && !records[0].isReleased;
      for (const { packetId, bytes, isReleased } of records) {
        // Shaping a reading that the broker already has would count its corrections of flags as sent.
        const shaped = bytes ?? (hasMessages && !isReleased ? this.#shape(group.messages[0])[0] : undefined);
        const flight = this.#add(this.packetIds.claim(packetId), group, shaped && { ...shaped, qos: 2 }, true);
        flight.mayHaveBeenSent = flight.isInDoubt = true;
        if (isReleased || (!hasMessages && !isParked)) flight.advance("abandon");
        flight.advance("synced");
      }
      if (isParked) this.#park(group, first);
      else if (this.rejectedParts.wereStored(first)) this.end(group, "confirmed");
    }
  }

  /** Makes a flight for each publication. An absent publication stands for one that the conversation makes. */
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

  /** Marks the first due flight as sent. */
  shiftDue(): void {
    const flight = this.#due.shift()!;
    flight.advance("send");
    flight.isOnWire = flight.mayHaveBeenSent = true;
    flight.sentMs = performance.now();
    flight.readMs = undefined;
  }

  /** Takes a flight's PUBREC. */
  receive(flight: Flight): void {
    if (!flight.advance("received")) return;
    if (flight.isRecorded) this.#record(flight);
    // While the disk takes no writes, a repeat after a crash is better than a window that never opens.
    if (!flight.isRecorded || !this.store.canRecord) this.#synced(flight);
  }

  /** Lets no flight wait for its record, because the disk has begun to take no writes. */
  stopWaitingForDisk(): void {
    for (const flight of this.all()) {
      const { step, group } = flight;
      if (step === "recordingRelease") this.#synced(flight);
      else if (step === "recording" && group.flights.has(flight)) this.end(group, "requeued");
    }
  }

  /** Puts a flight back among those that are due, in the order of their launch. */
  sendAgain(flight: Flight): void {
    flight.advance("unanswered");
    if (!flight.isOnWire) return;
    flight.isOnWire = false;
    this.#due.splice(this.#due.findLastIndex(({ sequence }) => sequence < flight.sequence) + 1, 0, flight);
  }

  /** Ends every flight of a group, and settles its messages with the store. The group may have no flights. */
  end(group: SendGroup, outcome: GroupOutcome): void {
    switch (outcome) {
      case "confirmed":
      case "dropped":
        return this.#removeMessages(group, outcome);
      case "requeued":
        this.#discardFlights(group);
        return this.#requeue(group.messages);
      case "skipped":
      case "setAside":
        return this.#defer(group, outcome);
    }
  }

  /**
   * Ends the flight of one part of a split reading, and lets the group go on. A rejected part keeps its record and its
   * packet id until the group ends, so that it is taken up again after a crash.
   */
  endPart(flight: Flight, outcome: "confirmed" | "rejected"): void {
    const { group } = flight;
    if (outcome === "rejected") group.rejectedParts.push(flight);
    group.flights.delete(flight);
    if (outcome === "confirmed" || !flight.isRecorded) this.#freePacketId(flight);
    if (group.waitingParts.length > 0) this.launch(group, [group.waitingParts.pop()], false);
    this.#deactivate(flight);
  }

  /** Gives a message its flights back, if they were parked. */
  unpark(message: StoredMessage): SendGroup | undefined {
    const group = this.#takeParked(message.position);
    if (group === undefined) return undefined;
    if (group.messages.length === 0) group.messages = [message];
    // The broker rejected the message as it was, so it is shaped anew. Its packet id still keeps it from arriving
    // twice.
    const isSingle = group.messages.length === 1 && !group.isSplit && !this.shaper.isBatched(message);
    const shaped = isSingle ? this.#shape(message) : [];
    for (const flight of group.flights) {
      if (shaped.length === 1 || flight.publication === undefined) {
        flight.publication = shaped[0] && { ...shaped[0], qos: 2 };
      }
      flight.advance("unpark");
      if (flight.unsyncedRecords === 0) flight.advance("synced");
      this.#activate(flight);
    }
    return group;
  }

  /** Frees the packet ids of parked single messages, when those messages are known to have left the store. */
  abandonParked(): void {
    for (const [position, { messages }] of this.#parked) if (messages.length <= 1) this.#abandon(position);
  }

  /** Makes every active flight due again, because the connection has ended. */
  leaveWire(): void {
    this.#due = this.all().sort((a, b) => a.sequence - b.sequence);
    for (const flight of this.#due) {
      if (flight.advance("unanswered")) flight.isInDoubt = true;
      flight.isOnWire = false;
    }
  }

  /** Starts afresh with a broker that has no session. A group for which `keeps` holds goes on from where it is. */
  forgetSession(isRepublished: boolean, keeps: (group: SendGroup) => boolean): void {
    for (const position of this.#parked.keys()) {
      const group = this.#takeParked(position)!;
      this.#discardFlights(group);
      this.#requeue(group.messages.slice(1));
    }
    for (const group of new Set(this.all().map(({ group }) => group))) {
      const flights = [...group.flights];
      if (!isRepublished && flights.some(({ mayHaveBeenSent }) => mayHaveBeenSent)) this.end(group, "dropped");
      else if (!keeps(group) || flights.some((flight) => flight.isRecorded || flight.isReceived)) {
        this.end(group, "requeued");
      } else for (const flight of flights) flight.mayHaveBeenSent = false;
    }
  }

  /**
   * A last flight's record goes in the same transaction as the messages, or a crash between the two would repeat them.
   */
  #removeMessages(group: SendGroup, why: "confirmed" | "dropped"): void {
    const { messages, flights } = group;
    const lastMessage = messages.at(-1);
    const last = flights.size === 1 ? flights.values().next().value : undefined;
    const endsWithMessage = last?.isRecorded && lastMessage !== undefined && this.store.isOnDisk(lastMessage.position);
    if (endsWithMessage) {
      flights.delete(last);
      this.packetIds.free(last.packetId);
      this.#deactivate(last);
    }
    for (const message of messages) {
      this.store.remove(message.position, why, endsWithMessage && message === lastMessage ? last.packetId : undefined);
    }
    this.#discardFlights(group);
  }

  /** Skips or sets aside a group's first message. The group is parked if the broker may hold one of its packet ids. */
  #defer(group: SendGroup, outcome: Deferral): void {
    const [{ position }, ...others] = group.messages;
    if (group.flights.values().some((flight) => flight.isRecorded && flight.isInDoubt)) this.#park(group, position);
    else {
      this.#discardFlights(group);
      this.#requeue(others);
    }
    // The other messages of a parked batch stay in flight, so its first message must stay in the queue with them.
    const headsParkedBatch = (this.#parked.get(position)?.messages.length ?? 0) > 1;
    if (outcome === "skipped" || headsParkedBatch) this.store.skip(position);
    else this.store.remove(position, "setAside");
  }

  #requeue(messages: readonly StoredMessage[]): void {
    for (const { position } of messages) this.store.requeue(position);
  }

  /** Returns no publication for a message that cannot be encoded. The sender sets that message aside in its turn. */
  #shape(message: StoredMessage): Publication[] {
    return attempt(() => this.shaper.shape(message)) ?? [];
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
    this.#recordedBytes += recordedBytesOf(flight);
  }

  #deactivate(flight: Flight): void {
    if (this.#active.get(flight.packetId) !== flight) return;
    this.#active.delete(flight.packetId);
    this.#recordedBytes -= recordedBytesOf(flight);
    if (!flight.isOnWire) this.#due.splice(this.#due.indexOf(flight), 1);
    if (this.#active.size > 0) return;
    // A Map that has reached the old generation would keep its past entries alive there, so an empty one is replaced.
    this.#active = new Map();
    this.onIdle();
  }

  #freePacketId({ packetId, isRecorded }: Flight): void {
    if (isRecorded) this.store.recordFlight(packetId, null);
    this.packetIds.free(packetId);
  }

  /** Ends a group's flights and erases their records, but keeps those for which `isKept` holds. */
  #discardFlights(group: SendGroup, isKept?: (flight: Flight) => boolean): void {
    if (group.isSplit) {
      group.waitingParts.length = 0;
      for (const flight of group.rejectedParts.splice(0)) if (flight.isRecorded) this.#freePacketId(flight);
    }
    for (const flight of group.flights) {
      if (isKept?.(flight)) continue;
      group.flights.delete(flight);
      this.#freePacketId(flight);
      this.#deactivate(flight);
    }
  }

  #park(group: SendGroup, position: number): void {
    for (const flight of group.flights) {
      this.#deactivate(flight);
      flight.advance("park");
      flight.isOnWire = false;
    }
    this.#parkedIdCount += packetIdCountOf(group);
    this.#parked.set(position, group);
    while (this.#parked.size > MAX_PARKED_GROUPS || this.#parkedIdCount > this.packetIds.maxParked) {
      this.warn("too many refused messages are keeping their packet ids, so the oldest may arrive twice");
      this.#abandon(this.#parked.keys().next().value!);
    }
  }

  #takeParked(position: number): SendGroup | undefined {
    const group = this.#parked.get(position);
    if (group === undefined) return undefined;
    this.#parkedIdCount -= packetIdCountOf(group);
    this.#parked.delete(position);
    return group;
  }

  /** Sends PUBREL for a parked group's packet ids. Without it the broker could take a later message for a repeat. */
  #abandon(position: number): void {
    const group = this.#takeParked(position)!;
    this.#requeue(group.messages.slice(1));
    group.messages = [];
    this.#discardFlights(group, ({ mayHaveBeenSent }) => mayHaveBeenSent);
    for (const flight of group.flights) {
      flight.advance("abandon");
      this.#activate(flight);
      this.#record(flight);
    }
  }

  /** A reading's record holds its bytes, because other settings after a restart could shape it differently. */
  #record(flight: Flight): void {
    const { packetId, group: { messages }, publication, isReceived } = flight;
    const bytes = isReceived || messages[0]?.reading === undefined
      ? undefined
      : publication && withOwnBytes(publication);
    const record = { positions: messages.map(({ position }) => position), bytes, isReleased: isReceived };
    flight.unsyncedRecords++;
    this.store.recordFlight(packetId, record).then(() => --flight.unsyncedRecords === 0 && this.#synced(flight));
  }

  #synced(flight: Flight): void {
    if (flight.advance("synced") && this.#active.get(flight.packetId) === flight) this.onSynced(flight);
  }
}

/** A payload that shares its buffer would take all of that to the store's thread. */
function withOwnBytes(publication: Publication): Publication {
  const { payload } = publication;
  return typeof payload === "string" ? publication : { ...publication, payload: new Uint8Array(payload) };
}

function recordedBytesOf({ isRecorded, publication }: Flight): number {
  return isRecorded ? publication?.payload.length ?? 0 : 0;
}

function packetIdCountOf({ flights, rejectedParts }: SendGroup): number {
  return flights.size + rejectedParts.length;
}
