// A feature is a function that gets the site. It adds to the configuration, offers what may happen with `site.may` and
// `site.mayEdit`, and states what must hold with `site.rule`. A later one may use what an earlier one has put on the site.

import { airHandler } from "./air_handler.ts";
import { alarms } from "./alarms.ts";
import { canBus } from "./can_bus.ts";
import { clock } from "./clock.ts";
import { control } from "./control.ts";
import { edits } from "./edits.ts";
import { endState } from "./end_state.ts";
import { fleet } from "./fleet.ts";
import { heatMeter } from "./heat_meter.ts";
import { history } from "./history.ts";
import { intervals } from "./intervals.ts";
import { link } from "./link.ts";
import { meters } from "./meters.ts";
import { peopleCounter } from "./people_counter.ts";
import { power } from "./power.ts";
import { rates } from "./rates.ts";
import { receiver } from "./receiver.ts";
import { replacement } from "./replacement.ts";
import { retained } from "./retained.ts";
import { store } from "./store.ts";
import { streams } from "./streams.ts";
import { submeters } from "./submeters.ts";
import { totals } from "./totals.ts";
import { uplink } from "./uplink.ts";
import { trialTotals } from "./trial_totals.ts";
import { upgrades } from "./upgrades.ts";
import { windows } from "./windows.ts";

export const FEATURES = [
  uplink,
  store,
  clock,
  power,
  edits,
  meters,
  link,
  streams,
  receiver,
  peopleCounter,
  canBus,
  airHandler,
  heatMeter,
  submeters,
  totals,
  trialTotals,
  rates,
  alarms,
  windows,
  intervals,
  control,
  endState,
  history,
  fleet,
  upgrades,
  replacement,
  retained,
];
