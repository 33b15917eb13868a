import { maxReadCount, type Table, TABLES } from "./request.ts";

/** `count` is in bits or registers, as the table has them. */
export interface Span {
  table: Table;
  address: number;
  count: number;
}

export interface Block<Member extends Span> extends Span {
  members: Member[];
}

/**
 * Merges points that touch or overlap into as few reads as fit. A value is never split over two reads, which could
 * tear it, and a gap is never read, because many devices refuse addresses that they do not have.
 */
export function planBlocks<Member extends Span>(members: readonly Member[]): Block<Member>[] {
  const blocks: Block<Member>[] = [];
  for (const table of TABLES) {
    const maxCount = maxReadCount(table);
    const inOrder = members.filter((member) => member.table === table).sort((a, b) => a.address - b.address);
    let block: Block<Member> | undefined;
    for (const member of inOrder) {
      const end = member.address + member.count;
      if (block === undefined || member.address > block.address + block.count || end - block.address > maxCount) {
        block = { table, address: member.address, count: 0, members: [] };
        blocks.push(block);
      }
      block.count = Math.max(block.count, end - block.address);
      block.members.push(member);
    }
  }
  return blocks;
}
