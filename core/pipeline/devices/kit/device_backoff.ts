// Waiting for a dead device blocks its whole link for one timeout. So while others on that link are alive, it is asked
// only now and then: in the end the dead devices together take about one seventeenth of the link's time.

const BACKOFF_IN_TIMEOUTS = [2, 10, 16];
const MAX_SHARED_BACKOFF_MS = 30_000;

export class DeviceBackoff {
  #silentPolls = 0;
  #silentAtMs = 0;

  /** `onLink` holds every polled device that takes turns on the same link, and this one joins it. */
  constructor(readonly onLink: Set<DeviceBackoff>, readonly timeoutMs: number) {
    onLink.add(this);
  }

  get isDead(): boolean {
    return this.#silentPolls > 0;
  }

  /** Whether to leave the link to the other devices for now. */
  isBackingOff(nowMs: number): boolean {
    if (!this.isDead) return false;
    let deadDevices = 0;
    for (const device of this.onLink) if (device.isDead) deadDevices++;
    if (deadDevices === this.onLink.size) return false;
    const backoffMs = BACKOFF_IN_TIMEOUTS[Math.min(this.#silentPolls, BACKOFF_IN_TIMEOUTS.length) - 1] * this.timeoutMs;
    return nowMs < this.#silentAtMs + Math.max(backoffMs, Math.min(backoffMs * deadDevices, MAX_SHARED_BACKOFF_MS));
  }

  /** The device has answered, or the whole link has failed, which says nothing against the device. */
  clear(): void {
    this.#silentPolls = 0;
  }

  recordSilence(nowMs: number): void {
    this.#silentPolls++;
    this.#silentAtMs = nowMs;
  }

  leave(): void {
    this.onLink.delete(this);
  }
}
