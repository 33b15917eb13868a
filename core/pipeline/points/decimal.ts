// Arithmetic on numbers as people wrote them, so that 68 x 0.1 is 6.8 and not 6.800000000000001.

const POWERS_OF_TEN = Array.from({ length: 12 }, (_, exponent) => Number(`1e${exponent}`));

/** digits x 10^exponent */
interface Decimal {
  digits: bigint;
  exponent: number;
}

function toDecimal(value: number | bigint): Decimal {
  if (typeof value === "bigint") return { digits: value, exponent: 0 };
  const [mantissa, exponent] = value.toExponential().split("e");
  const [whole, fraction = ""] = mantissa.split(".");
  return { digits: BigInt(whole + fraction), exponent: Number(exponent) - fraction.length };
}

function digitsAt({ digits, exponent }: Decimal, lowerExponent: number): bigint {
  return digits * 10n ** BigInt(exponent - lowerExponent);
}

/** value = raw x scale + offset, rounded only once, to the nearest double. */
export class Scaling {
  readonly #scale: Decimal;
  readonly #offset: Decimal;
  // The same sum in whole numbers, for raw values small enough that doubles hold it exactly.
  readonly #wholeScale: number;
  readonly #wholeOffset: number;
  readonly #divisor: number;
  readonly #maxExactRaw: number;

  constructor(scale: number, offset: number) {
    this.#scale = toDecimal(scale);
    this.#offset = toDecimal(offset);
    const exponent = Math.min(this.#scale.exponent, this.#offset.exponent, 0);
    this.#wholeScale = Number(digitsAt(this.#scale, exponent));
    this.#wholeOffset = Number(digitsAt(this.#offset, exponent));
    this.#divisor = Number(`1e${-exponent}`);
    const headroom = Number.MAX_SAFE_INTEGER - Math.abs(this.#wholeOffset);
    this.#maxExactRaw = exponent < -22 ? -1 : headroom / Math.abs(this.#wholeScale) - 1;
  }

  apply(raw: number | bigint): number {
    if (typeof raw === "number" && Number.isInteger(raw) && Math.abs(raw) <= this.#maxExactRaw) {
      return (raw * this.#wholeScale + this.#wholeOffset) / this.#divisor;
    }
    const { digits, exponent } = toDecimal(raw);
    const product = { digits: digits * this.#scale.digits, exponent: exponent + this.#scale.exponent };
    const lowest = Math.min(product.exponent, this.#offset.exponent);
    return Number(`${digitsAt(product, lowest) + digitsAt(this.#offset, lowest)}e${lowest}`);
  }

  /** The raw whole number nearest to `value`. Halves round away from zero. */
  invertToWhole(value: number | bigint): bigint {
    const [numerator, denominator] = this.#invert(value);
    const half = (numerator < 0n ? -denominator : denominator) / 2n;
    return (numerator + half) / denominator;
  }

  invertToFloat(value: number | bigint): number {
    const [numerator, denominator] = this.#invert(value);
    const guardDigits = 20 + String(denominator).length;
    return Number(`${numerator * 10n ** BigInt(guardDigits) / denominator}e-${guardDigits}`);
  }

  /** (value - offset) / scale, as a fraction with a positive denominator. */
  #invert(value: number | bigint): [bigint, bigint] {
    const decimal = toDecimal(value);
    const lowest = Math.min(decimal.exponent, this.#offset.exponent, this.#scale.exponent);
    const numerator = digitsAt(decimal, lowest) - digitsAt(this.#offset, lowest);
    const denominator = digitsAt(this.#scale, lowest);
    return denominator < 0n ? [-numerator, -denominator] : [numerator, denominator];
  }
}

/** The shortest decimal that reads back as this float32: 229.1 and not 229.10000610351562. */
export function shortestFloat32(value: number): number {
  if (Number.isInteger(value) && Math.abs(value) <= 2 ** 24) return value;
  // Six digits always survive a float32, and trailing zeros fall away by themselves.
  for (let digits = 6; digits < 9; digits++) {
    const candidate = roundFloat32(value, digits);
    if (Math.fround(candidate) === value) return candidate;
  }
  return roundFloat32(value, 9);
}

/** As `toPrecision` would, for 6 to 9 digits. At the usual sizes every step is exact, and making text is far slower. */
function roundFloat32(value: number, digits: number): number {
  const size = Math.abs(value);
  if (!(size >= 1e-3 && size < 1e6)) return Number(value.toPrecision(digits));
  let decimals = digits - 6;
  while (size * POWERS_OF_TEN[decimals] < POWERS_OF_TEN[digits - 1]) decimals++;
  return Math.sign(value) * Math.round(size * POWERS_OF_TEN[decimals]) / POWERS_OF_TEN[decimals];
}

/** The shortest decimal that reads back as this float16. Whole numbers stay exact. */
export function shortestFloat16(value: number): number {
  if (Number.isInteger(value)) return value;
  for (let digits = 3; digits < 5; digits++) {
    const candidate = Number(value.toPrecision(digits));
    if (Math.f16round(candidate) === value) return candidate;
  }
  return Number(value.toPrecision(5));
}

/** Rounds the number as it is written, so 1.005 becomes 1.01. Halves round away from zero. */
export function roundTo(value: number, decimals: number): number {
  const { digits, exponent } = toDecimal(value);
  if (exponent >= -decimals) return value;
  const step = 10n ** BigInt(-decimals - exponent);
  return Number(`${(digits + (digits < 0n ? -step : step) / 2n) / step}e-${decimals}`);
}
