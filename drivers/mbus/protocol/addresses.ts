// A meter is reached by its primary address, or by selecting its secondary address (section 7.1).

/**
 * A primary address, or a secondary one as 16 hex digits: the meter's number, and then the bytes of its maker, version
 * and medium. F stands for any digit of the number, and FF for any other byte.
 */
export type MeterAddress = number | string;

export const NUMBER_DIGITS = 8;
const SECONDARY_DIGITS = 16;

/** The secondary address that matches all whose first digits are these. */
export function secondaryAddress(firstDigits: string): string {
  return firstDigits.toUpperCase().padEnd(SECONDARY_DIGITS, "F");
}

/** As a selection and a telegram's header have it, with the number's lowest digits first. */
export function secondaryToBytes(address: string): Uint8Array {
  const bytes = Uint8Array.fromHex(address);
  bytes.subarray(0, NUMBER_DIGITS / 2).reverse();
  return bytes;
}

export function secondaryFromBytes(bytes: Uint8Array): string {
  const copy = bytes.slice(0, SECONDARY_DIGITS / 2);
  copy.subarray(0, NUMBER_DIGITS / 2).reverse();
  return secondaryAddress(copy.toHex());
}

export function isSelectedBy(selection: string, address: string): boolean {
  const fields = /^(.)(.)(.)(.)(.)(.)(.)(.)(....)(..)(..)$/;
  const [wanted, own] = [selection, address].map((digits) => fields.exec(digits)!.slice(1));
  return wanted.every((field, index) => field === own[index] || /^F+$/.test(field));
}

/** As a user would type it. */
export function formatMeterAddress(address: MeterAddress): string {
  return `${address}`.replace(/(?<=^.{8})F{8}$/, "");
}
