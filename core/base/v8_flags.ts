const FLAGS = [
  // By default the heap grows to four times what is alive, and by at least 8 MB.
  "--max-semi-space-size=2",
  "--heap-growing-percent=20",
  // Readings that wait for the first connection would have all later ones made in the old generation.
  "--no-allocation-site-pretenuring",
  // A gateway does the same work for ever, so the middle compiler's code only takes room until the last one's is there.
  "--no-maglev",
  // Polls come too seldom to reach the usual count soon.
  "--invocation-count-for-turbofan=600",
  // What has been compiled would be thrown away after 30 s, and made again.
  "--no-flush-bytecode",
  // For so small a heap, waking helper threads costs more than they do.
  "--no-parallel-scavenge",
  // It maps the runtime's built-in code once more for each thread.
  "--no-short-builtin-calls",
];

/** The runtime's argument for every process of Sluice. */
export function v8Argument(...moreFlags: string[]): string {
  return `--v8-flags=${[...FLAGS, ...moreFlags].join()}`;
}
