// A period's value and volume. Numbers are made of the feed's decimals only to draw them; the legend shows the decimals.

import { element, grouped } from "./showing.js";
import { local, second } from "./times.js";

const HEIGHT = 260;

export function chart(unit, index) {
  const holder = element("div", "chart");
  const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(name);
  const axis = { stroke: colour("--faint"), grid: { stroke: colour("--rule"), width: 1 }, ticks: { show: false } };
  const shown = (spell) => (plot, value, series, place) => (points.length ? spell(points[place ?? points.length - 1]) : "–");
  let points = [];
  const plot = new uPlot(
    {
      width: 300,
      height: HEIGHT,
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
        { ...axis, space: 90, values: (plot, ticks, place, space, step) => ticks.map((tick) => label(wallTime(tick, index), step)) },
        { ...axis, size: 64 },
        { ...axis, scale: "volume", side: 1, size: 64, grid: { show: false } },
      ],
    },
    [[], [], []],
    holder,
  );
  new ResizeObserver(() => plot.setSize({ width: holder.clientWidth, height: HEIGHT })).observe(holder);

  Object.assign(holder, { tabIndex: 0, role: "img", ariaLabel: "Chart of the value and volume. The arrow keys step through it." });
  holder.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!step || !points.length) return;
    const place = Math.min(Math.max((plot.cursor.idx ?? points.length - 1) + step, 0), points.length - 1);
    plot.setCursor({ left: plot.valToPos(plot.data[0][place], "x"), top: HEIGHT / 3 });
  };

  function show(given) {
    points = given;
    holder.hidden = !points.length;
    plot.setData([
      points.map((point) => Date.parse(point.time) / 1000),
      points.map((point) => Number(point.volume)),
      points.map((point) => (point.value === null ? null : Number(point.value))),
    ]);
  }
  show([]);
  return { holder, show, end: () => plot.destroy() };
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
