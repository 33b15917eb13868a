import { formatFamilies, type MetricFamily, type Sample } from "../../core/admin/metrics.ts";
import { sleep } from "../../core/base/timing.ts";
import { ORDER_KINDS } from "../../core/fleet/topics.ts";
import { type Command, parseArguments, stopSignal, UsageError } from "../../core/input/command.ts";
import { BROKER_OPTIONS, fleetBroker, withClient } from "./broker.ts";
import { type GatewayView, Overview } from "./overview.ts";
import { describeFleet, describeGateway } from "./table.ts";

const REDRAW_MS = 1000;
const CLEAR_SCREEN = "\x1b[H\x1b[2J";

export const status: Command = async (args) => {
  const { options, flags } = parseArguments(args, {
    options: [...BROKER_OPTIONS, "group"],
    flags: ["json", "prometheus", "watch"],
  });
  if (flags.has("prometheus") && flags.size > 1) {
    throw new UsageError("--prometheus goes with neither --json nor --watch.");
  }
  const broker = await fleetBroker(options);
  await withClient(broker, async (client) => {
    const overview = await new Overview(broker.account).read(client);
    const views = overview.views(options.group);
    if (views.length === 0) {
      console.error(
        `No gateway has a state under sluice/${broker.account}/. Check the names, and the broker's access rules.`,
      );
    }
    if (flags.has("prometheus")) return console.log(prometheusText(broker.account, views).trimEnd());
    if (!flags.has("watch")) {
      return console.log(flags.has("json") ? JSON.stringify(views, null, 2) : describeFleet(views));
    }
    const stopping = new AbortController();
    stopSignal().then(() => stopping.abort());
    await Promise.all([
      overview.follow(client, broker, stopping.signal),
      watch(overview, options.group, flags.has("json"), stopping.signal),
    ]);
  });
};

/** A terminal gets the top of the table again and again. Anything else gets all, and then each gateway that changes. */
async function watch(
  overview: Overview,
  group: string | undefined,
  isJson: boolean,
  signal: AbortSignal,
): Promise<void> {
  let shown: Map<string, string> | undefined;
  for (; !signal.aborted; await sleep(REDRAW_MS, signal)) {
    const views = overview.views(group);
    if (!isJson && Deno.stdout.isTerminal()) {
      const { rows, columns } = Deno.consoleSize();
      const lines = describeFleet(views).split("\n").slice(0, rows - 1 || undefined);
      console.log(CLEAR_SCREEN + lines.map((line) => line.slice(0, columns || undefined)).join("\n"));
      continue;
    }
    const now = new Map(views.map((view) => [view.id, JSON.stringify({ ...view, lastSeen: 0, session: 0 })]));
    const changed = views.filter(({ id }) => now.get(id) !== shown?.get(id));
    if (isJson && (shown === undefined || changed.length > 0)) console.log(JSON.stringify(changed));
    else if (shown === undefined) console.log(describeFleet(views));
    else for (const view of changed) console.log(describeGateway(view));
    shown = now;
  }
}

function prometheusText(account: string, views: readonly GatewayView[]): string {
  const each = (sample: (view: GatewayView) => Sample[]): Sample[] =>
    views.flatMap((view) =>
      sample(view).map((
        [value, labels],
      ): Sample => [value, { account, id: view.id, group: view.group ?? "", ...labels }])
    );
  const families: MetricFamily[] = [
    ["fleet_online", "Whether a gateway is online.", each(({ online }) => [[online]])],
    [
      "fleet_info",
      "Its version and configuration.",
      each(({ version = "", configVersion = "" }) => [[1, { version, config_version: configVersion }]]),
    ],
    ["fleet_backlog_messages", "Messages that wait in its store.", each(({ backlog }) => [[backlog]])],
    ["fleet_problems", "How many problems it has.", each(({ problems }) => [[problems.length]])],
    ["fleet_alarms", "How many of its alarms are active.", each(({ alarms }) => [[alarms]])],
    [
      "fleet_last_seen_timestamp_seconds",
      "Its last sign of life.",
      each(({ lastSeen }) => [[lastSeen && lastSeen / 1000]]),
    ],
    [
      "fleet_order_state",
      "1 for the state of its latest push, and of its latest upgrade.",
      each((view) =>
        ORDER_KINDS.map((kind): Sample => {
          const state = view.pending.includes(kind) ? "pending" : view[kind]?.state;
          return [state && 1, { kind, state: state ?? "" }];
        })
      ),
    ],
  ];
  return formatFamilies(families);
}
