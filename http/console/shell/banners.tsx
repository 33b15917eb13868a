// What must be seen on every page: a lost link, alarms, problems, and failures of actions whose page has been left.

import type { JSX } from "preact";
import { useRef } from "preact/hooks";
import { tried } from "../draft/sync.ts";
import { ALARM_URGENCIES } from "../pages/alarms.tsx";
import { TONES } from "../parts/basics.tsx";
import { dismissFailures, queues } from "../state/actions.ts";
import { outage, summary } from "../state/gateway.ts";
import { hrefOf, place } from "../state/location.ts";
import { counted } from "../words/format.ts";
import { partWords, plainText } from "../words/plain_text.ts";

export function Banners(): JSX.Element {
  const { alarms, problems, version } = summary.value!;
  const loadedVersion = useRef(version).current;
  const unseen = [...queues.value].filter(([, { watchers, failures }]) => watchers === 0 && failures.length > 0);
  const [alarm] = alarms.gravest;
  return (
    <div class="banners" role="status">
      {outage.value && tried.value?.movedTo === undefined && (
        <p class="banner bad">
          <span>{outage.value} What is shown is out of date.</span>
        </p>
      )}
      {version !== loadedVersion && (
        <p class="banner warn">
          <span>The gateway now runs Sluice {version}, and this page is of {loadedVersion}.</span>
          <button type="button" onClick={() => location.reload()}>Reload</button>
        </p>
      )}
      {alarm && (
        <p class={`banner ${alarms.unacknowledged > 0 ? TONES[ALARM_URGENCIES[alarm.severity]] : "soft"}`}>
          <span>
            <strong>{alarms.unacknowledged > 0 ? "Alarm" : "Acknowledged alarm"}:</strong> {alarm.text} ({alarm.device})
            {alarms.active > 1 && `, and ${counted(alarms.active - 1, "other")}`}
          </span>
          {place.value[0] !== "alarms" && <a href={hrefOf("alarms")}>See the alarms</a>}
        </p>
      )}
      {problems.length > 0 && place.value.length > 0 && (
        <p class="banner bad">
          <span class="clipped">
            <strong>{partWords(problems[0].part)}:</strong> {plainText(problems[0].message)}
          </span>
          <a href={hrefOf()}>See {problems.length > 1 ? `all ${problems.length} problems` : "the problem"}</a>
        </p>
      )}
      {unseen.map(([target, { failures }]) => (
        <p key={target} class="banner bad">
          <span>{failures.map(({ doing, text }) => `${doing}: ${text}`).join(" ")}</span>
          <button type="button" onClick={() => dismissFailures(target)}>Dismiss</button>
        </p>
      ))}
    </div>
  );
}
