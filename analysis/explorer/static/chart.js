// One outcome over time, in the scenario and as it happened, drawn by uPlot.

const HEIGHT = 200;
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

// Each set of curves is the lower end of the interval, the median and the upper end.
// Returns a function that takes the scenario's.
export function chart(element, seconds, observed) {
  const style = getComputedStyle(element);
  const colours = ["--yours", "--real"].map((name) => style.getPropertyValue(name).trim());
  const edge = { stroke: "transparent", points: { show: false } };
  const month = uPlot.fmtDate("{MMM} {YYYY}");
  const plot = new uPlot(
    {
      width: element.clientWidth,
      height: HEIGHT,
      tzDate: (time) => uPlot.tzDate(new Date(time * 1000), "Etc/UTC"),
      legend: { show: false },
      cursor: { show: false },
      scales: { y: { range: (_, __, most) => [0, most * 1.05 || 1] } },
      axes: [
        { space: 80, size: 32, values: (_, ticks) => ticks.map((time) => month(uPlot.tzDate(new Date(time * 1000), "Etc/UTC"))) },
        { size: 48, values: (_, ticks) => ticks.map((value) => compact.format(value)) },
      ],
      series: [{}, ...colours.flatMap((stroke) => [{ ...edge }, { stroke, width: 1.6 }, { ...edge }])],
      bands: colours.map((colour, n) => ({ series: [3 * n + 3, 3 * n + 1], fill: `${colour}33` })),
    },
    [seconds, ...observed, ...observed],
    element,
  );
  new ResizeObserver(() => plot.setSize({ width: element.clientWidth, height: HEIGHT })).observe(element);
  return (curves) => plot.setData([seconds, ...curves, ...observed]);
}
