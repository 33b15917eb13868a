const BAR_CHARACTERS = 20;

/** One line on standard error, which each call writes over. */
export class ProgressBar {
  constructor(readonly isShown: boolean) {}

  /** `share` is from 0 to 1. */
  show(share: number, label: string): void {
    this.say(
      `[${"#".repeat(share * BAR_CHARACTERS).padEnd(BAR_CHARACTERS, ".")}] ${Math.floor(share * 100)} % ${label}`,
    );
  }

  /** For work whose length is not known. */
  say(text: string): void {
    if (this.isShown) Deno.stderr.writeSync(new TextEncoder().encode(`\r\x1b[K${text}`));
  }

  clear(): void {
    this.say("");
  }
}
