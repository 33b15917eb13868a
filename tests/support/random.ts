/** One seed gives one stream of draws. */
export function seededDraws(seed: number) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  const random = () => {
    state = state + 0x6d2b79f5 | 0;
    const mixed = Math.imul(state ^ state >>> 15, state | 1);
    return ((mixed ^ mixed + Math.imul(mixed ^ mixed >>> 7, mixed | 61)) >>> 0) / 2 ** 32;
  };
  return {
    random,
    between: (min, max) => min + random() * (max - min),
    whole: (min, max) => Math.floor(min + random() * (max - min + 1)),
    pick: (choices) => choices[Math.floor(random() * choices.length)],
    chance: (share) => random() < share,
  };
}
