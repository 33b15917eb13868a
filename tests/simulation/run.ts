// Simulates the whole gateway. Usage: run.ts [RUNS [FIRST_SEED]]. With one run, it prints that run's story.

import { createHash } from "node:crypto";
import { FEATURES } from "./features/all.ts";
import { Site } from "./site.ts";

const MAX_TOLD_FAILURES = 1;
const RUNS_BETWEEN_NOTES = 1000;
const realTimeout = setTimeout;
let escaped = [];
addEventListener("unhandledrejection", (event) => (event.preventDefault(), escaped.push(event.reason)));

async function simulate(seed) {
  const site = new Site(seed);
  escaped = [];
  let breaches = [];
  try {
    using _site = site;
    for (const feature of FEATURES) feature(site);
    breaches = await site.machine.loop.run(() => site.play());
  } catch (error) {
    escaped.push(error);
  }
  await new Promise((resolve) => realTimeout(resolve));
  const story = site.story.map(({ atMs, text }) => `${(atMs / 1000).toFixed(3).padStart(9)} ${text}`).join("\n")
    .replaceAll(site.machine.disk.path, "");
  const crashes = escaped.slice(0, 1).map((error) => ({
    rule: "no error escapes",
    breach: error?.stack ?? `${error}`,
  }));
  return { breaches: [...crashes, ...breaches], story, messages: site.broker.delivered.length };
}

const [runs = 20_000, firstSeed = 0] = Deno.args.map(Number);
const summary = { runs, failed: 0, messages: 0, seedsByRule: {} };
const stories = createHash("sha256");
for (let seed = firstSeed; seed < firstSeed + runs; seed++) {
  const { breaches, story, messages } = await simulate(seed);
  summary.messages += messages;
  stories.update(`${story} ${messages}`);
  if (runs === 1 || (breaches.length > 0 && summary.failed < MAX_TOLD_FAILURES)) console.log(story);
  if (breaches.length > 0) summary.failed++;
  if ((seed + 1 - firstSeed) % RUNS_BETWEEN_NOTES === 0) console.error(`Up to seed ${seed}, ${summary.failed} failed.`);
  for (const { rule, breach } of breaches) {
    console.log(`Seed ${seed} breaks "${rule}": ${breach}`);
    (summary.seedsByRule[rule] ??= []).push(seed);
  }
}
const counts = Object.entries(summary.seedsByRule).map(([rule, seeds]) => [rule, seeds.length]);
const { seedsByRule: _, ...totals } = summary;
console.log(JSON.stringify({ ...totals, breaches: Object.fromEntries(counts), digest: stories.digest("hex") }));
Deno.exitCode = Number(summary.failed > 0);
