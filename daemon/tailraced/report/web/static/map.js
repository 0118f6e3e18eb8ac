// Estimated risk against params: a map over two params of a grid, and a chart over one with many values.

const MAX_MAP_SIDE = 40;

/** The params that can be an axis, with the values of each in order. */
function gridAxes(race) {
  const arms = Object.values(race.arms);
  const shared = Object.keys(arms[0].params).filter((key) => arms.every((arm) => Object.hasOwn(arm.params, key)));
  const axes = shared.map((key) => {
    const values = arms.map((arm) => arm.params[key]);
    if (values.every((value) => typeof value === "number")) values.sort((a, b) => a - b);
    return [key, [...new Set(values.map(setting))]];
  });
  // In a grid each value comes back in several arms.
  return new Map(axes.filter(([, { length }]) => length > 1 && length <= Math.min(MAX_MAP_SIDE, arms.length / 2)));
}

const picker = (axis, label, keys, now) => html("label", {}, `${label} `,
  html("select", { "data-axis": axis }, keys.map((key) =>
    html("option", { value: key, selected: key === now ? "" : null }, key))));

/** `chosen` holds the params that the reader has picked for `rows` and `columns`. */
function mapCard(race, chosen) {
  const axes = gridAxes(race);
  if (axes.size < 2 || !race.samples) return null;
  const longest = [...axes.keys()].sort((a, b) => axes.get(b).length - axes.get(a).length);
  const rows = axes.has(chosen.rows) ? chosen.rows : longest[0];
  const free = longest.filter((key) => key !== rows);
  const columns = free.includes(chosen.columns) ? chosen.columns : free[0];
  const place = (row, column) => JSON.stringify([row, column]);
  const cells = new Map();
  for (const name of [...race.order].reverse()) {
    const { params } = race.arms[name];
    cells.set(place(setting(params[rows]), setting(params[columns])), name);
  }
  const heat = heatOf(race, [...cells.values()]);
  return html("section.card", {},
    html("div.title", {},
      html("h2", {}, `Map of ${race.measure}`),
      axes.size > 2 && html("div", {}, picker("rows", "Down", longest, rows), picker("columns", "Across", free, columns))),
    html("div.wide", {}, html("table.map", { style: `--column: ${along(0.9 / axes.get(columns).length)}` },
      html("thead", {},
        html("tr", {}, html("td"), html("th", { colspan: axes.get(columns).length }, html("b", {}, columns))),
        html("tr", {}, html("th", {}, html("b", {}, rows)), axes.get(columns).map((value) => html("th", {}, value)))),
      html("tbody", {}, axes.get(rows).map((row) => html("tr", {},
        html("th", {}, row),
        axes.get(columns).map((column) => html("td", {}, mapCell(race, cells.get(place(row, column)), heat)))))))),
    legend([
      ["best to worst estimate", "ramp"],
      ["still in", "outline"],
      [`★ ${race.state !== "decided" ? "leading" : "selected"}`],
      race.constraints.length > 0 && ["struck out: breaks a limit"],
    ]),
    cells.size < race.order.length && html("p.note", {}, "Each cell shows its best-placed arm over the other params."));
}

/** An estimate's place among those shown, from 0 for the best to 1. One outlier would flatten a linear scale. */
function heatOf(race, names) {
  const known = names.map((name) => race.arms[name].estimate).filter((value) => value !== null);
  const order = [...new Set(known)].sort((a, b) => (race.direction === "minimize" ? a - b : b - a));
  return (estimate) => order.indexOf(estimate) / Math.max(1, order.length - 1);
}

function mapCell(race, name, heat) {
  if (name === undefined) return null;
  const { estimate, status } = race.arms[name];
  const star = isAhead({ status }) ? "★ " : "";
  return html(`button.cell.${status}${estimate === null ? ".unknown" : ""}`,
    { "data-arm": name, title: printable(`${name}: ${statusWords(race, race.arms[name])}`), style: `--heat: ${along(heat(estimate))}` },
    star + figure(estimate));
}

/** Each arm's estimate against one continuous param. With a known objective, its first limited risk. */
function profileCard(race, chosen, tones, width) {
  const keys = Object.keys(race.continuous);
  if (!keys.length || !race.samples) return null;
  const key = keys.includes(chosen.profile) ? chosen.profile : keys[0];
  const limited = race.known && race.constraints[0];
  const measure = limited ? limited.measure : race.measure;
  const points = race.order.map((name) => {
    const arm = race.arms[name];
    return { name, arm, at: arm.params[key], risk: (limited ? arm.constraints[0] : arm)?.estimate ?? null };
  }).filter(({ risk }) => risk !== null);
  const [places, risks] = [points.map(({ at }) => at), points.map(({ risk }) => risk)];
  const isLog = race.continuous[key] === "log";
  const across = (isLog ? logScale : linearScale)(places, ticksIn(width));
  // Poor designs can be so poor that a linear scale would flatten the good ones.
  const crowded = Math.min(...risks) > 0 && Math.max(...risks) > LOG_AXIS_RATIO * Math.min(...risks);
  const limit = limited ? limited.limit : null;
  const up = (crowded ? logScale : linearScale)([...risks, limit]);
  const title = `${measure} against ${key}`;
  const frame = { title, width, height: 300, across, up, xLabel: key + (isLog ? " (log scale)" : ""), yLabel: measure };
  const draw = ({ x, y }) => [
    limited && svg("line.trace.dashed.bad", { x2: "100%", y1: y(limit), y2: y(limit) }),
    points.reverse().map(({ name, arm, at, risk }) => {
      const out = arm.ruled_out || arm.waiting;
      const kind = tones.has(name) ? `marker.${tones.get(name)}` : `point.plain${out ? ".hollow" : ""}`;
      const r = isAhead(arm) ? 8 : 2 + 3 * Math.sqrt(clamp(arm.samples / (race.arms[race.leader].samples || 1)));
      return svg(`circle.${kind}`, { cx: x(at), cy: y(risk), r, "data-arm": name },
        svg("title", {}, `${name}: ${figure(risk)}, ${statusWords(race, arm)}`));
    }),
  ];
  return html("section.card", {},
    html("div.title", {}, html("h2", {}, title), keys.length > 1 && picker("profile", "Against", keys, key)),
    html("p.note", {}, `An estimate for each design tried. A small dot has few ${plural(race.unit)}, and is only rough.`),
    chart(frame, draw),
    legend([[`largest: ${race.state !== "decided" ? "leading" : "selected"}`], ["● still in"], ["○ out, or waiting"],
      limited && ["the red line is the limit"]]));
}
