// The frame that every chart shares.

const MARGIN = { top: 10, bottom: 38, right: 14 };

/**
 * Axes on the scales `across` and `up`, around what `draw({x, y, path})` returns.
 * `path(xs, ys)` gives the points of a line, and leaves out those whose y is null.
 */
function chart({ title, width, height = 230, across, up, xLabel, yLabel }, draw) {
  const labels = 12 + 6.5 * Math.max(2, ...up.ticks.map((tick) => up.label(tick).length));
  const left = labels + (yLabel ? 16 : 0);
  const [wide, tall] = [width - left - MARGIN.right, height - MARGIN.top - MARGIN.bottom];
  // Far beyond the frame is as good as infinite, and keeps the coordinates drawable.
  const near = (ratio) => Math.min(Math.max(ratio, -50), 50) || 0;
  const x = (value) => Number((wide * near(across.at(value))).toFixed(1));
  const y = (value) => Number((tall * (1 - near(up.at(value)))).toFixed(1));
  const path = (xs, ys) =>
    ys.flatMap((value, index) => (value === null ? [] : `${x(xs[index])},${y(value)}`)).join(" ");
  const fit = (text, room) => (text.length > room / 6 ? `${text.slice(0, room / 6 - 1)}…` : text);
  return svg("svg.chart", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title },
    svg("g", { transform: `translate(${left} ${MARGIN.top})` },
      up.ticks.map((tick) => [
        svg("line.grid", { x2: wide, y1: y(tick), y2: y(tick) }),
        svg("text.end", { x: -8, y: y(tick), dy: 4 }, up.label(tick)),
      ]),
      across.ticks.map((tick) => [
        svg("line.axis", { x1: x(tick), x2: x(tick), y1: tall, y2: tall + 4 }),
        svg("text", { x: x(tick), y: tall + 17 }, across.label(tick)),
      ]),
      svg("text", { x: wide / 2, y: tall + 34 }, fit(xLabel, wide)),
      yLabel && svg("text", { transform: `translate(${-labels - 4} ${tall / 2}) rotate(-90)` }, fit(yLabel, tall)),
      svg("svg", { width: wide, height: tall }, draw({ x, y, path })),
      svg("line.axis", { x2: wide, y1: tall, y2: tall })));
}

/** Entries are a text and the classes of its swatch, or a text alone. */
function legend(entries) {
  return html("ul.legend", {}, entries.filter(Boolean).map(([text, kind]) =>
    html("li", {}, kind && html(`i.swatch.${kind}`), html("span", {}, text))));
}

const nonePicked = () => empty("Pick arms in the table to draw them here.");
