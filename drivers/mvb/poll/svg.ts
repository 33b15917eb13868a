// The poll list as a picture: the load of each basic period above, and a row for each entry below.

import { escapeXml } from "../xml_text.ts";
import { HIGH_LOAD, peakOf, percent, phaseOf, type PolledPort, type PollList } from "./poll_list.ts";
import { describeDeviceLists, describeLoad, describeMacroPeriod } from "./text.ts";

const MARGIN = 20;
const PLOT_LEFT = 290;
const PLOT_WIDTH = 1024;
const CHART_HEIGHT = 200;
const ROW_HEIGHT = 18;
const MAX_LABEL_CHARACTERS = 24;
const MAX_LINE_CHARACTERS = 170;
const COLOURS = { normal: "#2b6cb0", high: "#c77700", overload: "#c53030", phantom: "#9f7aea", grid: "#d5dae1" };

export function pollListSvg(list: PollList, title: string): string {
  const notes = [`${describeMacroPeriod(list)} ${describeLoad(list)}`, ...describeDeviceLists(list)].flatMap(wrap);
  const chartTop = 70 + notes.length * ROW_HEIGHT;
  const rowsTop = chartTop + CHART_HEIGHT + 50;
  const { polls } = list;
  const bottom = rowsTop + polls.length * ROW_HEIGHT;
  const [width, height] = [PLOT_LEFT + PLOT_WIDTH + 2 * MARGIN, bottom + MARGIN];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" ` +
    'font-family="sans-serif" font-size="12" fill="#1a202c">',
    `<title>${escapeXml(title)}</title>`,
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    label(MARGIN, 30, title.slice(0, 100), 'font-size="17" font-weight="bold"'),
    ...notes.map((note, index) => label(MARGIN, 54 + index * ROW_HEIGHT, note)),
    ...loadChart(list, chartTop),
    label(MARGIN, rowsTop - 8, "Port, dataset, in polling order", 'font-weight="bold"'),
    label(PLOT_LEFT - 8, rowsTop - 8, "Every", 'font-weight="bold" text-anchor="end"'),
    ...polls.flatMap((poll, index) => pollRow(poll, list, rowsTop + index * ROW_HEIGHT, index % 2 === 0)),
    "</svg>\n",
  ].join("\n");
}

function loadChart(list: PollList, top: number): string[] {
  const { loadsUs, basicPeriodUs } = list;
  const step = PLOT_WIDTH / loadsUs.length;
  const base = top + CHART_HEIGHT;
  const fullScaleUs = Math.max(basicPeriodUs, peakOf(loadsUs).loadUs);
  const yOf = (loadUs: number): number => round(base - CHART_HEIGHT * loadUs / fullScaleUs);
  const bars = Array.from(loadsUs).flatMap((loadUs, period) => {
    const level = loadUs > basicPeriodUs ? "overload" : loadUs > basicPeriodUs * HIGH_LOAD ? "high" : "normal";
    return loadUs === 0 ? [] : `<rect x="${round(PLOT_LEFT + period * step)}" y="${yOf(loadUs)}" ` +
      `width="${markWidth(step)}" height="${round(base - yOf(loadUs))}" fill="${COLOURS[level]}">` +
      `<title>Period ${period + 1}: ${percent(loadUs, list)}</title></rect>`;
  });
  const levels = [[0, COLOURS.grid], [HIGH_LOAD, COLOURS.high], [1, COLOURS.overload]] as const;
  const limits = levels.flatMap(([share, colour]) => [
    `<path d="M${PLOT_LEFT} ${yOf(share * basicPeriodUs)}h${PLOT_WIDTH}" stroke="${colour}"/>`,
    label(PLOT_LEFT - 8, yOf(share * basicPeriodUs) + 4, `${share * 100} %`, 'text-anchor="end"'),
  ]);
  const tickEvery = Math.ceil(loadsUs.length / 16);
  const ticks = Array.from({ length: Math.ceil(loadsUs.length / tickEvery) }, (_, index) => {
    const x = round(PLOT_LEFT + index * tickEvery * step + markWidth(step) / 2);
    return `<path d="M${x} ${base}v5" stroke="#1a202c"/>` +
      label(x, base + 18, `${index * tickEvery + 1}`, 'text-anchor="middle"');
  });
  const key = [["up to 65 %", "normal"], ["high", "high"], ["overloaded", "overload"], ["phantom entry", "phantom"]]
    .flatMap(([text, colour], index) => [
      `<rect x="${MARGIN}" y="${top + 20 + index * ROW_HEIGHT}" width="10" height="10" ` +
      `fill="${COLOURS[colour as keyof typeof COLOURS]}"/>`,
      label(MARGIN + 16, top + 29 + index * ROW_HEIGHT, text),
    ]);
  return [
    label(MARGIN, top + 10, "Load, with the slowest replies", 'font-weight="bold"'),
    label(PLOT_LEFT + PLOT_WIDTH / 2, base + 36, "Basic period", 'text-anchor="middle"'),
    ...key,
    ...bars,
    ...limits,
    ...ticks,
  ];
}

// One dashed line draws all the polls of an entry, so the file grows with the entries and not with the polls.
function pollRow(poll: PolledPort, list: PollList, top: number, isShaded: boolean): string[] {
  const step = PLOT_WIDTH / list.loadsUs.length;
  const name = poll.name.length > MAX_LABEL_CHARACTERS ? `${poll.name.slice(0, MAX_LABEL_CHARACTERS)}…` : poll.name;
  const colour = poll.isPhantom ? COLOURS.phantom : COLOURS.normal;
  const dash = markWidth(step);
  const shade = `<rect x="${MARGIN}" y="${top}" width="${PLOT_LEFT + PLOT_WIDTH - MARGIN}" height="${ROW_HEIGHT}" ` +
    'fill="#f1f4f8"/>';
  return [
    ...isShaded ? [shade] : [],
    label(MARGIN + 32, top + 13, `${poll.port}`, 'text-anchor="end"'),
    label(MARGIN + 40, top + 13, name, poll.isPhantom ? 'font-style="italic"' : ""),
    label(PLOT_LEFT - 8, top + 13, `${poll.pollPeriod}`, 'text-anchor="end"'),
    `<path d="M${round(PLOT_LEFT + phaseOf(poll) * step)} ${top + ROW_HEIGHT / 2}H${PLOT_LEFT + PLOT_WIDTH}" ` +
    `stroke="${colour}" stroke-width="12" stroke-dasharray="${dash} ${poll.pollPeriod * step - dash}">` +
    `<title>${escapeXml(poll.name)}: ${poll.sizeBytes} bytes, scan order ${poll.scanOrder}</title></path>`,
  ];
}

function label(x: number, y: number, text: string, attributes = ""): string {
  return `<text x="${x}" y="${y}"${attributes && ` ${attributes}`}>${escapeXml(text)}</text>`;
}

function markWidth(step: number): number {
  return round(step >= 4 ? step - 1 : step);
}

function wrap(text: string): string[] {
  return text.match(new RegExp(`\\S.{0,${MAX_LINE_CHARACTERS}}(?= |$)`, "g")) ?? [];
}

function round(pixels: number): number {
  return Math.round(pixels * 100) / 100;
}
