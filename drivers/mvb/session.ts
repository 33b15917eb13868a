import { formatEndpoint } from "../../core/base/endpoint.ts";
import { Refusal } from "../../core/base/errors.ts";
import { quote } from "../../core/base/text.ts";
import { type DeviceContext, type DeviceSession, PROGRESS_MARGIN_MS } from "../../core/pipeline/devices/driver.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import { mvbCommands } from "./device_commands.ts";
import { type Dataset, isSinglePoint, type Variable } from "./model.ts";
import { Topography } from "./protocol/topography.ts";
import { repeat } from "./repeat.ts";
import { Replay } from "./replay.ts";
import { Marshaller } from "./runtime/pdm.ts";
import { encodeElement, encodeWhole } from "./runtime/point_values.ts";
import { pointNamesOf, Sampler } from "./runtime/sampler.ts";
import { type Instant, TrafficStore } from "./runtime/traffic_store.ts";
import type { MvbSettings } from "./settings.ts";
import { TelegramLine } from "./telegram_line.ts";
import { TelegramPorts } from "./telegram_ports.ts";
import { type Carrier, instantNow, Traffic } from "./traffic.ts";

/** Runs one project: its traffic store, its marshalling, and the carriers that feed them. */
export class MvbSession implements DeviceSession {
  readonly commands: DeviceSession["commands"];
  readonly #settings: MvbSettings;
  readonly #context: DeviceContext;
  readonly #store: TrafficStore;
  readonly #traffic: Traffic;
  readonly #marshaller: Marshaller;
  readonly #sampler: Sampler;
  readonly #topography: Topography | undefined;
  readonly #carriers: Carrier[] = [];
  readonly #expectsData: boolean;
  readonly #counts = { cycles: 0, overruns: 0 };

  constructor(settings: MvbSettings, context: DeviceContext) {
    const { entry, project, variables, composition, recordingPath, trdp } = settings;
    this.#settings = settings;
    this.#context = context;
    this.#store = new TrafficStore(entry, performance.now());
    this.#traffic = new Traffic(this.#store, (dataset, now) => entry.everyMs === 0 && this.#publishNow(dataset, now));
    this.#marshaller = new Marshaller(project, this.#store, composition);
    this.#sampler = new Sampler(variables, context.points, this.#store, context.publishPoints);
    this.#topography = trdp && new Topography(trdp);
    this.commands = mvbCommands(
      this.#marshaller,
      this.#traffic,
      this.#topography,
      (dataset, now) => this.#publishNow(dataset, now),
    );
    this.#expectsData = project.datasets.some(({ direction, isPhantom }) => direction === "SINK" && !isPhantom);
    const ports = new TelegramPorts(project.datasets, this.#traffic);
    if (recordingPath) this.#carriers.push(new Replay(recordingPath, entry.recording!.repeat, ports));
    if (entry.port !== undefined || entry.host !== undefined) {
      const sending = context.isReadOnly ? "never" : entry.sendTelegrams;
      this.#carriers.push(new TelegramLine(context.link, ports, sending, project.pdm.MarshTime));
    }
  }

  async run(signal: AbortSignal): Promise<void> {
    const { entry: { everyMs }, project, trdp } = this.#settings;
    this.#sampler.refresh(instantNow());
    // A draft must neither send datasets nor take packets from a running device that shares the port.
    if (trdp && !this.#context.isReadOnly) {
      const [{ TrdpCarrier }, { TrdpPort }] = await Promise.all([
        import("./trdp_carrier.ts"),
        import("./trdp_port.ts"),
      ]);
      const port = this.#context.shared(`trdp/${formatEndpoint(trdp.listen)}`, () => new TrdpPort());
      this.#carriers.push(new TrdpCarrier(trdp, this.#traffic, this.#topography!, port));
    }
    await Promise.all([
      ...this.#carriers.map((carrier) => carrier.run(signal)),
      repeat(project.pdm.MarshTime, signal, (overruns) => this.#cycle(overruns)),
      everyMs > 0 && repeat(everyMs, signal, () => this.#publishNow(undefined, instantNow())),
    ]);
    // What has arrived since the last message would otherwise be lost.
    this.#publishNow(undefined, instantNow());
  }

  write(pointName: string, value: PointValue): Promise<void> {
    return Promise.try(() => {
      const variable = this.#settings.variables.find((variable) =>
        pointName.startsWith(variable.name) && pointNamesOf(variable).includes(pointName)
      )!;
      const now = instantNow();
      if (!this.#set(variable, pointNamesOf(variable).indexOf(pointName), value, now)) {
        const kind = `${isSinglePoint(variable) ? "an array of" : "a"} ${variable.type.name}`;
        throw new Refusal("invalid", `${quote(pointName)} is ${kind}, which cannot hold ${quote(`${value}`)}.`);
      }
      this.#publishNow(variable.dataset, now);
    });
  }

  counters(): Record<string, number> {
    return { ...this.#traffic.counts, ...this.#counts };
  }

  trace(): unknown[] {
    return this.#traffic.trace();
  }

  /** Returns false if the variable cannot hold the value. */
  #set(variable: Variable, element: number, value: PointValue, now: Instant): boolean {
    const image = this.#store.image(variable.dataset);
    if (isSinglePoint(variable)) {
      const bytes = encodeWhole(variable, value);
      return bytes !== undefined && image.setWhole(variable, bytes, now);
    }
    const raw = encodeElement(variable, value);
    if (raw !== undefined) image.setElement(variable, element, raw, now);
    return raw !== undefined;
  }

  #cycle(overruns: number): void {
    const now = instantNow();
    this.#marshaller.run(now);
    this.#sampler.refresh(now);
    if (this.#settings.entry.everyMs === 0) this.#sampler.publish();
    this.#counts.cycles++;
    this.#counts.overruns = overruns;
    this.#reportState(now.monotonicMs);
    this.#context.expectProgressWithin(this.#settings.project.pdm.MarshTime + PROGRESS_MARGIN_MS);
  }

  #publishNow(dataset: Dataset | undefined, now: Instant): void {
    this.#sampler.refresh(now, dataset?.name);
    this.#sampler.publish(dataset?.name);
  }

  #reportState(nowMs: number): void {
    const { timeoutMs } = this.#settings.entry;
    const { lastArrivalMs, lastComplaint } = this.#traffic;
    const carrierFault = this.#carriers.find(({ fault }) => fault !== undefined)?.fault;
    const isSilent = nowMs - (lastArrivalMs ?? this.#store.startedMs) > (timeoutMs || Infinity);
    if (this.#expectsData && (isSilent || lastArrivalMs === undefined)) {
      const hint = lastComplaint ? `The last frame was dropped: ${lastComplaint}.` : "The trace shows what arrives.";
      const reason = carrierFault ?? (isSilent ? `no dataset for ${timeoutMs} ms. ${hint}` : undefined);
      if (reason !== undefined) this.#context.setState("offline", reason);
      return;
    }
    const fault = carrierFault ?? this.#sampler.firstFault((dataset) => {
      const complaint = this.#traffic.complaints.get(dataset);
      return complaint === undefined ? "" : `. Its last frame was dropped: ${complaint}.`;
    });
    this.#context.setState(fault === undefined ? "online" : "degraded", fault);
  }
}
