// The usual check values of serial frames. The CRCs have the parameters of Greg Cook's catalogue.

export interface ChecksumType {
  sizeBytes: number;
  /** Whether it is usually sent with its low byte first, when it is sent as bytes. */
  isLowFirst: boolean;
  compute(bytes: Uint8Array): number;
}

/** A reflected CRC takes each byte from its lowest bit, so its `polynomial` is given here in reverse. */
function crc(bits: number, polynomial: number, start: number, finalXor: number, isReflected: boolean): ChecksumType {
  const [topBit, mask] = [1 << (bits - 1), -1 >>> (32 - bits)];
  return {
    sizeBytes: bits / 8,
    isLowFirst: isReflected,
    compute(bytes: Uint8Array): number {
      let remainder = start;
      for (const byte of bytes) {
        remainder ^= isReflected ? byte : byte << (bits - 8);
        for (let bit = 0; bit < 8; bit++) {
          const carry = remainder & (isReflected ? 1 : topBit);
          remainder = (isReflected ? remainder >>> 1 : remainder << 1) ^ (carry ? polynomial : 0);
        }
      }
      return ((remainder ^ finalXor) & mask) >>> 0;
    },
  };
}

function sum(sizeBytes: number, finish: (total: number) => number): ChecksumType {
  const mask = 256 ** sizeBytes - 1;
  return { sizeBytes, isLowFirst: false, compute: (bytes) => finish(bytes.reduce((a, b) => a + b, 0)) & mask };
}

export const CHECKSUM_TYPES = {
  xor: { sizeBytes: 1, isLowFirst: false, compute: (bytes) => bytes.reduce((a, b) => a ^ b, 0) },
  sum8: sum(1, (total) => total),
  "sum8-negated": sum(1, (total) => -total),
  "sum8-inverted": sum(1, (total) => ~total),
  sum16: sum(2, (total) => total),
  "sum16-negated": sum(2, (total) => -total),
  "crc8-smbus": crc(8, 0x07, 0, 0, false),
  "crc8-maxim": crc(8, 0x8c, 0, 0, true),
  "crc16-arc": crc(16, 0xa001, 0, 0, true),
  "crc16-modbus": crc(16, 0xa001, 0xffff, 0, true),
  "crc16-xmodem": crc(16, 0x1021, 0, 0, false),
  "crc16-ccitt-false": crc(16, 0x1021, 0xffff, 0, false),
  "crc16-kermit": crc(16, 0x8408, 0, 0, true),
  "crc16-x25": crc(16, 0x8408, 0xffff, 0xffff, true),
  "crc16-mcrf4xx": crc(16, 0x8408, 0xffff, 0, true),
  "crc16-dnp": crc(16, 0xa6bc, 0, 0xffff, true),
  crc32: crc(32, 0xedb88320, 0xffffffff, 0xffffffff, true),
} satisfies Record<string, ChecksumType>;
