// Scales, and the two charts of a race over time.

const CHART = { height: 220, top: 10, bottom: 38, right: 12 };

/** A linear scale over `values` with a margin: `at` gives 0 to 1, `ticks` are round numbers. */
function linearScale(values, wanted = 6) {
  const known = values.filter(Number.isFinite);
  const [least, most] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 1];
  const margin = 0.05 * (most - least) || 0.1 * Math.abs(most) || 1;
  const [low, high] = [least - margin, most + margin];
  const rough = (high - low) / wanted;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * ([1, 2, 5].find((factor) => factor * unit >= rough) ?? 10);
  const first = Math.ceil(low / step);
  const ticks = Array.from({ length: wanted + 1 }, (_, index) => (first + index) * step);
  return {
    at: (value) => (value - low) / (high - low),
    ticks: known.length ? ticks.filter((tick) => tick <= high) : [],
    label: (tick) => rounded(tick, step, 0),
  };
}

/** Checkpoints are geometric, so a log scale spaces them evenly. */
function sampleScale(samples) {
  const [first, last] = [samples[0], samples.at(-1)];
  const span = Math.log10(last / first);
  const ticks = [];
  for (let unit = 1; unit <= last; unit *= 10) {
    const factors = span > 2.5 ? [1] : span > 0.7 ? [1, 2, 5] : [1, 1.5, 2, 3, 5, 7];
    ticks.push(...factors.map((factor) => Math.round(factor * unit)));
  }
  const inside = ticks.filter((tick) => tick >= first && tick <= last);
  return {
    at: (count) => Math.log10(count / first) / span,
    ticks: inside.length > 1 ? inside : [first, last],
    label: (tick) => (tick < 1e4 ? whole(tick) : tick.toLocaleString("en-US", { notation: "compact" })),
  };
}

/** Axes around what `draw(points)` returns; `points(values)` places a column of the history. */
function chart(title, width, samples, scale, draw) {
  const across = sampleScale(samples);
  const left = 12 + 7 * Math.max(2, ...scale.ticks.map((tick) => scale.label(tick).length));
  const [wide, tall] = [width - left - CHART.right, CHART.height - CHART.top - CHART.bottom];
  const x = (count) => (wide * across.at(count)).toFixed(1);
  // Far beyond the frame is as good as infinite, and keeps the coordinates drawable.
  const y = (value) => (tall * (1 - Math.min(Math.max(scale.at(value), -50), 50))).toFixed(1);
  const points = (values, missing = null) => values.flatMap((value, index) =>
    (value ?? missing) === null ? [] : `${x(samples[index])},${y(value ?? missing)}`);
  return svg("svg.chart", { viewBox: `0 0 ${width} ${CHART.height}`, role: "img", "aria-label": title },
    svg("g", { transform: `translate(${left} ${CHART.top})` },
      scale.ticks.map((tick) => [
        svg("line.grid", { x2: wide, y1: y(tick), y2: y(tick) }),
        svg("text.end", { x: -8, y: y(tick), dy: 4 }, scale.label(tick)),
      ]),
      across.ticks.map((tick) => svg("text", { x: x(tick), y: tall + 17 }, across.label(tick))),
      svg("text", { x: wide / 2, y: tall + 34 }, "samples in all (log scale)"),
      svg("svg", { width: wide, height: tall }, draw(points)),
      svg("line.axis", { x2: wide, y1: tall, y2: tall })));
}

function legend(entries) {
  return html("ul.legend", {}, entries.map(([name, tone]) =>
    html("li", {}, html(`i.swatch.${tone}`), html("span", {}, name))));
}

const tooEarly = () => html("p.empty", {}, "This needs two checkpoints on record.");

/** `tones` maps the arms to draw to their colours. */
function intervalChart({ samples, arms }, tones, width) {
  if (samples.length < 2) return tooEarly();
  if (!tones.size) return html("p.empty", {}, "Pick arms in the table to draw them here.");
  // The first intervals are huge. Framing the later ones keeps the part that matters readable.
  const from = Math.floor(samples.length * 0.6);
  const scale = linearScale([...tones.keys()].flatMap((name) =>
    Object.values(arms[name]).flatMap((column) => column.slice(from))));
  const draw = (points) => {
    const drawn = [...tones].map(([name, tone]) => [arms[name], tone]).reverse();
    return [
      drawn.map(([{ lower, upper }, tone]) => svg(`polygon.band.${tone}`, {
        points: [...points(upper, Infinity), ...points(lower, -Infinity).reverse()].join(" "),
      })),
      drawn.map(([{ lower, upper }, tone]) => [lower, upper].map((end) =>
        svg(`polyline.edge.${tone}`, { points: points(end).join(" ") }))),
      drawn.map(([{ estimate }, tone]) =>
        svg(`polyline.trace.${tone}`, { points: points(estimate).join(" ") })),
    ];
  };
  return [chart("Intervals over time", width, samples, scale, draw), legend([...tones])];
}

function evidenceChart({ samples, evidence, threshold }, width) {
  if (samples.length < 2) return tooEarly();
  // Evidence is a logarithm. Far below zero, its size says nothing.
  const floor = -Math.max(1, ...threshold);
  const scale = linearScale([0, ...threshold, ...evidence.map((value) => Math.max(value, floor))]);
  const draw = (points) => [
    svg("polyline.trace.goal", { points: points(threshold).join(" ") }),
    svg("polyline.trace.accent", { points: points(evidence).join(" ") }),
  ];
  return [
    chart("Evidence over time", width, samples, scale, draw),
    legend([["evidence", "accent"], ["needed to decide", "goal"]]),
  ];
}
