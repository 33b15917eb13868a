// A plot over time, with axes, a read-out for the pointer and the arrow keys, and shading where there is no reading.

import type { JSX } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import uPlot from "uplot";
import { formatDateTime } from "../words/format.ts";

export interface PlotProps {
  label: string;
  unit?: string;
  timeZone: string;
  fromMs: number;
  toMs: number;
  /** What the times and the columns are made from. The plot is drawn again when this is another object. */
  data: object;
  times: number[];
  /**
   * For a line: the means, the least and the greatest values. For bars, which end at their times: those that are exact,
   * and those that are estimates. Null leaves a gap.
   */
  columns: (number | null)[][];
  kind: "line" | "bars";
  gaps?: readonly { from: number; to: number }[];
  /** The read-out for an index of `times`. */
  describe(index: number): string;
}

const HEIGHT_PX = 240;
const DAY_MS = 86_400_000;
// A gap of minutes in a range of weeks must still be seen.
const MIN_GAP_PX = 3;
const darkScheme = matchMedia("(prefers-color-scheme: dark)");

export function Plot(props: PlotProps): JSX.Element {
  const holder = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot | undefined>(undefined);
  const [index, setIndex] = useState<number | null>(null);
  const { label, times, columns, describe, timeZone } = props;
  useLayoutEffect(() => {
    const element = holder.current!;
    const draw = (): void => {
      plot.current?.destroy();
      plot.current = new uPlot(optionsOf(props, element, setIndex), [times, ...columns], element);
    };
    draw();
    const resizing = new ResizeObserver(() => plot.current?.setSize({ width: element.clientWidth, height: HEIGHT_PX }));
    resizing.observe(element);
    darkScheme.addEventListener("change", draw);
    return () => {
      resizing.disconnect();
      darkScheme.removeEventListener("change", draw);
      plot.current?.destroy();
      plot.current = undefined;
    };
  }, [props.data, timeZone]);
  function step(event: KeyboardEvent): void {
    const last = times.length - 1;
    const next = { ArrowLeft: (index ?? last + 1) - 1, ArrowRight: (index ?? -1) + 1, Home: 0, End: last }[event.key];
    if (next === undefined) return;
    event.preventDefault();
    const bounded = Math.max(0, Math.min(last, next));
    plot.current!.setCursor({ left: plot.current!.valToPos(times[bounded], "x"), top: 0 });
    setIndex(bounded);
  }
  return (
    <figure class="plot">
      <div
        ref={holder}
        role="img"
        tabindex={0}
        aria-label={`${label}. The arrow keys move through its values.`}
        onKeyDown={step}
      />
      <figcaption class="row">
        <output class="grow">
          {index === null || index >= times.length ? "Point at the plot to read a value." : describe(index)}
        </output>
        <span class="soft">Times in {timeZone}</span>
      </figcaption>
    </figure>
  );
}

function optionsOf(
  { unit, timeZone, fromMs, toMs, kind, gaps = [] }: PlotProps,
  element: HTMLElement,
  onIndex: (index: number | null) => void,
): uPlot.Options {
  const style = getComputedStyle(element);
  const [accent, warn, bad, soft, line] = ["accent", "warn", "bad", "soft", "line"].map((name) =>
    style.getPropertyValue(`--${name}`)
  );
  const font = `12px ${style.fontFamily}`;
  const axis = {
    stroke: soft,
    font,
    labelFont: font,
    grid: { stroke: line, width: 1 },
    ticks: { stroke: line, width: 1 },
  };
  const bars = (colour: string): uPlot.Series => ({
    fill: colour,
    width: 0,
    paths: uPlot.paths.bars!({ align: -1, size: [0.85, 60] }),
    points: { show: false },
  });
  const edge: uPlot.Series = { width: 0, stroke: "transparent", points: { show: false } };
  // A reading with a gap on either side has no line to show it.
  const lone = (plot: uPlot, series: number): number[] => {
    const values = plot.data[series];
    return [...values.keys()].filter((at) =>
      values[at] !== null && (values[at - 1] ?? null) === null && (values[at + 1] ?? null) === null
    );
  };
  const mean: uPlot.Series = {
    stroke: accent,
    width: 1.5,
    points: { show: false, size: 5, fill: accent, filter: lone },
  };
  return {
    width: element.clientWidth,
    height: HEIGHT_PX,
    ms: 1,
    // The last tick's date reaches beyond the plot.
    padding: [10, 34, 0, 0],
    tzDate: (time) => uPlot.tzDate(new Date(time), timeZone),
    legend: { show: false },
    cursor: { y: false, drag: { x: false, setScale: false }, points: { show: false } },
    scales: {
      x: { range: [fromMs, toMs] },
      y: kind === "bars" ? { range: (_, low, high) => [Math.min(0, low), high * 1.05 || 1] } : {},
    },
    axes: [
      { ...axis, space: 70, size: 44, values: (_, splits, __, ___, stepMs) => timeTicks(splits, stepMs, timeZone) },
      {
        ...axis,
        label: unit,
        labelSize: 18,
        values: (_, splits) => splits.map((value) => `${Number(value.toPrecision(12))}`),
        size: (_, values) => 18 + 7 * Math.max(2, ...values?.map(({ length }) => length) ?? []),
      },
    ],
    series: [{}, ...kind === "bars" ? [bars(accent), bars(warn)] : [mean, edge, edge]],
    bands: kind === "line" ? [{ series: [3, 2], fill: `${accent}40` }] : [],
    hooks: {
      setCursor: [({ cursor }) => onIndex(cursor.idx ?? null)],
      drawClear: [(plot) => {
        const { ctx, bbox } = plot;
        ctx.save();
        ctx.fillStyle = `${bad}38`;
        for (const { from, to } of gaps) {
          const [left, right] = [from, to].map((time) => plot.valToPos(time, "x", true));
          ctx.fillRect(left, bbox.top, Math.max(right - left, MIN_GAP_PX * devicePixelRatio), bbox.height);
        }
        ctx.restore();
      }],
    },
  };
}

/** The date stands under the first tick of each day. */
function timeTicks(splits: number[], stepMs: number, timeZone: string): string[] {
  const texts = splits.map((time) => formatDateTime(time, timeZone));
  return texts.map((text, index) => {
    const [date, time] = [text.slice(0, 10), text.slice(11, stepMs < 60_000 ? 19 : 16)];
    if (stepMs >= DAY_MS) return date;
    return date === texts[index - 1]?.slice(0, 10) ? time : `${time}\n${date}`;
  });
}
