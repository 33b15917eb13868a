// The topics of a fleet. No name can begin with $, so the groups' topics are no gateway's.

export type OrderKind = "push" | "upgrade";
export const ORDER_KINDS: readonly OrderKind[] = ["push", "upgrade"];

export interface GroupName {
  account: string;
  group: string;
}

/** `id` may be "+". */
export function gatewayTopic(
  account: string,
  id: string,
  leaf: "state" | "seen" | "request" | `reply/${string}`,
): string {
  return `sluice/${account}/${id}/${leaf}`;
}

/** `group` may be "+". */
export function orderTopic({ account, group }: GroupName, kind: OrderKind): string {
  return `sluice/${account}/$groups/${group}/${kind}`;
}

export function partTopic({ account, group }: GroupName, digest: string, index: number): string {
  return `sluice/${account}/$groups/${group}/files/${digest}/${index}`;
}
