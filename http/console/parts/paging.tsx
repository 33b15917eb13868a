// Filtering and paging, for lists that are in the browser and for those that the gateway gives a page at a time.

import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { ListPage } from "../answers.ts";
import { REFRESH_MS } from "../state/gateway.ts";
import { type Resource, useResource } from "../state/resource.ts";
import { stateWords } from "../words/plain_text.ts";
import { Select } from "./basics.tsx";

export const ROWS_ON_A_PAGE = 50;
const MIN_FILTERED_ROWS = 6;
const ORDERS = [["problems", "Problems first"], ["configured", "As configured"], ["name", "By name"]] as const;

export function Filter(
  { noun, value, onValue }: { noun: string; value: string; onValue(text: string): void },
): JSX.Element {
  return (
    <input
      type="search"
      class="grow"
      placeholder="Filter"
      maxlength={200}
      aria-label={`Filter the ${noun}`}
      value={value}
      onInput={({ currentTarget }) => onValue(currentTarget.value)}
    />
  );
}

interface PagerProps {
  offset: number;
  limit?: number;
  count: number;
  onOffset(offset: number): void;
}

export function Pager({ offset, limit = ROWS_ON_A_PAGE, count, onOffset }: PagerProps): JSX.Element | null {
  if (count <= limit) return null;
  const end = Math.min(count, offset + limit);
  return (
    <div class="row pager">
      <span class="soft">{offset + 1} to {end} of {count}</span>
      <button type="button" aria-disabled={offset === 0} onClick={() => onOffset(Math.max(0, offset - limit))}>
        Previous
      </button>
      <button type="button" aria-disabled={end === count} onClick={() => end < count && onOffset(end)}>Next</button>
    </div>
  );
}

export interface PagedRows<Row> {
  rows: Row[];
  controls: JSX.Element | false;
  footer: JSX.Element;
}

function Footer({ isEmptied, ...pager }: PagerProps & { isEmptied: boolean }): JSX.Element {
  return isEmptied ? <p class="soft">None passes the filter.</p> : <Pager {...pager} />;
}

/** For a list that is in the browser. `textOf` gives what the filter looks in. */
export function usePagedRows<Row>(noun: string, all: readonly Row[], textOf: (row: Row) => string): PagedRows<Row> {
  const [view, setView] = useState({ filter: "", offset: 0 });
  const sought = view.filter.toLowerCase();
  const matching = sought === "" ? all : all.filter((row) => textOf(row).toLowerCase().includes(sought));
  const offset = view.offset < matching.length ? view.offset : 0;
  return {
    rows: matching.slice(offset, offset + ROWS_ON_A_PAGE),
    controls: (all.length >= MIN_FILTERED_ROWS || sought !== "") && (
      <div class="row controls">
        <Filter noun={noun} value={view.filter} onValue={(filter) => setView({ filter, offset: 0 })} />
      </div>
    ),
    footer: (
      <Footer
        isEmptied={matching.length === 0 && all.length > 0}
        offset={offset}
        count={matching.length}
        onOffset={(offset) => setView({ ...view, offset })}
      />
    ),
  };
}

/** For a list that stays on the gateway. Only the page that is shown is fetched. */
export function useGatewayPage<Page extends ListPage<unknown>>(
  noun: string,
  path: string,
): Resource<Page> & PagedRows<Page["rows"][number]> {
  const [view, setView] = useState({ filter: "", state: "", order: "problems", offset: "0" });
  const resource = useResource<Page>(`${path}?${new URLSearchParams(view)}`, { everyMs: REFRESH_MS, subject: path });
  const { rows = [], states = {}, matching = 0, offset = 0 } = resource.data ?? {};
  const count = Object.values(states).reduce((sum, each) => sum + each, 0);
  const choose = (change: Partial<typeof view>): void => setView({ ...view, offset: "0", ...change });
  const offered = [...new Set([...Object.keys(states), view.state])].filter(Boolean).sort();
  return {
    ...resource,
    rows,
    controls: (count >= MIN_FILTERED_ROWS || view.filter !== "" || view.state !== "") && (
      <div class="row controls">
        <Filter noun={noun} value={view.filter} onValue={(filter) => choose({ filter })} />
        <Select
          label={`State of the ${noun}`}
          value={view.state}
          options={[
            ["", `All (${count})`],
            ...offered.map((state) => [state, `${stateWords(state)} (${states[state] ?? 0})`] as const),
          ]}
          onValue={(state) => choose({ state })}
        />
        <Select
          label={`Order of the ${noun}`}
          value={view.order}
          options={ORDERS}
          onValue={(order) => choose({ order })}
        />
      </div>
    ),
    footer: (
      <Footer
        isEmptied={matching === 0 && count > 0}
        offset={offset}
        count={matching}
        onOffset={(offset) => choose({ offset: `${offset}` })}
      />
    ),
  };
}
