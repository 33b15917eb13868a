// What Eclipse Tahu's host makes of one edge node. Each rule names its method in TahuPayloadHandler.java of
// eclipse-tahu/tahu.

export class TahuHost {
  /** Why it has asked for a rebirth, each time. */
  readonly rebirths = [];
  /** By device: whether it is online, and its metrics by name. */
  readonly devices = new Map();
  /** By alias, the names of the metrics of the whole node. */
  readonly #names = new Map();
  #seq;

  /** Takes a payload as sparkplug-payload decodes it. */
  receive(topic, { seq, metrics = [] }) {
    const [, , type, , name] = topic.split("/");
    const device = this.devices.get(name);
    // handleNodeBirth is the only place that forgets aliases.
    if (type === "NBIRTH") return this.#names.clear(), this.#seq = Number(seq);
    // handleDeviceDeath ignores that of a device which is not online, and so does not count its seq.
    if (!["DBIRTH", "DDATA", "DDEATH"].includes(type) || (type === "DDEATH" && !device?.isOnline)) return;
    // handleDeviceData
    if (type === "DDATA" && device === undefined) return this.rebirths.push(`data of ${name} before its birth`);
    // All three have the node check the seq.
    if (Number(seq) !== (this.#seq + 1) % 256) return this.rebirths.push(`seq ${seq} after ${this.#seq}`);
    this.#seq = Number(seq);
    if (type === "DDEATH") device.isOnline = false;
    else if (type === "DBIRTH") this.#birth(name, metrics);
    else {for (const each of metrics) {
        device.metrics.get(each.name || this.#names.get(`${each.alias}`)).value = each.value;
      }}
  }

  /** handleDeviceBirth */
  #birth(name, metrics) {
    const device = { isOnline: true, metrics: new Map() };
    this.devices.set(name, device);
    for (const each of metrics) {
      if (this.#names.has(`${each.alias}`)) return this.rebirths.push(`the alias ${each.alias} again`);
      if (each.alias !== undefined) this.#names.set(`${each.alias}`, each.name);
      device.metrics.set(each.name, each);
    }
  }
}
