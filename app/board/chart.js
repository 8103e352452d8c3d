// Charts. Numbers are made of the feed's decimals only to draw them; the legend shows the decimals.

import { element, grouped } from "./showing.js";
import { isInterval, local, periodName, second } from "./times.js";

const HEIGHT = 260;
const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(name);
const AXIS = { stroke: colour("--faint"), grid: { stroke: colour("--rule"), width: 1 }, ticks: { show: false } };
const number = (decimal) => (decimal === null ? null : Number(decimal));

// How one period's value grew, with the volume traded.
export function chart(unit, index) {
  const shown = (spell) => (plot, value, series, place) => (points.length ? spell(points[place ?? points.length - 1]) : "–");
  let points = [];
  const { holder, plot, end } = framed("Chart of the value and volume.", [[], [], []], {
    tzDate: (seconds) => new Date(wallTime(seconds, index)),
    scales: {
      x: { range: (plot, first, last) => [first - margin(first, last), last + margin(first, last)] },
      volume: { range: (plot, least, most) => [0, 3 * (most || 1)] },
    },
    series: [
      { label: "Time", value: shown((point) => second(point.time, index)) },
      {
        label: "Volume",
        scale: "volume",
        value: shown((point) => grouped(point.volume)),
        fill: colour("--bars"),
        width: 0,
        paths: uPlot.paths.bars({ size: [0.8, 18, 2] }),
        points: { show: false },
      },
      {
        label: `Value so far${unit && `, ${unit}`}`,
        value: shown((point) => point.value ?? "–"),
        stroke: colour("--live"),
        width: 2,
        paths: uPlot.paths.stepped({ align: 1 }),
        points: { show: () => points.length < 30 },
      },
    ],
    axes: [
      { ...AXIS, space: 90, values: (plot, ticks, place, space, step) => ticks.map((tick) => label(wallTime(tick, index), step)) },
      { ...AXIS, size: 64 },
      { ...AXIS, scale: "volume", side: 1, size: 64, grid: { show: false } },
    ],
  });

  function show(given) {
    points = given;
    holder.hidden = !points.length;
    plot.setData([points.map((point) => Date.parse(point.time) / 1000), points.map((point) => Number(point.volume)), points.map((point) => number(point.value))]);
  }
  show([]);
  return { holder, show, end };
}

// One step for each period, so that days without trading leave no gaps. A ring marks a correction.
export function historyChart(values) {
  const shown = (spell) => (plot, value, series, place) => spell(values[place ?? values.length - 1]);
  const corrected = values.map((value) => (value.status === "corrected" ? number(value.value) : null));
  const room = 0.5 + values.length / 40;
  // The legend has an interval's year and zone.
  const tick = (value) => (isInterval(value.period) ? periodName(value).slice(5, 16) : value.period);
  const steps = [1, 10, 100, 1000].flatMap((power) => [power, 2 * power, 5 * power]);
  return framed("Chart of the official values that the table lists.", [values.map((_, place) => place), values.map(({ value }) => number(value)), corrected], {
    scales: { x: { time: false, range: () => [-room, values.length - 1 + room] } },
    series: [
      { label: "Period", value: shown(periodName) },
      {
        label: values[0].unit ? `Value, ${values[0].unit}` : "Value",
        value: shown((value) => value.value ?? "–"),
        stroke: colour("--live"),
        width: 2,
        points: { show: values.length < 60, size: 6, fill: colour("--live") },
      },
      {
        label: "Corrected (ringed)",
        value: shown((value) => (value.status === "corrected" ? `was ${value.previous_value}` : "no")),
        stroke: colour("--corrected"),
        paths: () => null,
        points: { show: true, size: 14, width: 2.5, fill: "transparent" },
      },
    ],
    axes: [
      { ...AXIS, incrs: steps, space: 20 + 7 * tick(values[0]).length, values: (plot, ticks) => ticks.map((place) => (values[place] ? tick(values[place]) : "")) },
      { ...AXIS, size: 56 },
    ],
  });
}

function framed(description, data, options) {
  const holder = element("div", "chart");
  const plot = new uPlot({ width: 300, height: HEIGHT, ...options }, data, holder);
  const sizing = new ResizeObserver(() => holder.clientWidth && plot.setSize({ width: holder.clientWidth, height: HEIGHT }));
  sizing.observe(holder);
  Object.assign(holder, { tabIndex: 0, role: "img", ariaLabel: `${description} The arrow keys step through it.` });
  holder.onkeydown = (event) => {
    const [step, last] = [{ ArrowLeft: -1, ArrowRight: 1 }[event.key], plot.data[0].length - 1];
    if (!step || last < 0) return;
    const place = Math.min(Math.max((plot.cursor.idx ?? last) + step, 0), last);
    plot.setCursor({ left: plot.valToPos(plot.data[0][place], "x"), top: HEIGHT / 3 });
  };
  return { holder, plot, end: () => (sizing.disconnect(), plot.destroy()) };
}

const margin = (first, last) => (last - first) / 40 || 30;

function wallTime(seconds, index) {
  const { date, clock } = local(seconds * 1000, index);
  return `${date}T${clock}`;
}

function label(wall, step) {
  const time = wall.replace("T", " ");
  return step >= 86400 ? time.slice(5, 10) : step >= 3600 ? time.slice(5, 16) : time.slice(11, step >= 60 ? 16 : 19);
}
