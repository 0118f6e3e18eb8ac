// Estimated risk against params: a map over two params of a grid, and a chart over one with many values.

const MAX_MAP_SIDE = 40;
// Past this many arms, only those that are picked have their range drawn.
const MAX_RANGES = 40;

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

/** What is drawn of each arm. A known objective is often a param itself, so a limited risk stands in. */
function drawnRisk(race) {
  const limited = race.known && race.constraints[0];
  if (limited) {
    const sign = limited.at_least === null ? 1 : -1;
    return { measure: limited.measure, limit: limited.limit, sign, of: (arm) => arm.constraints[0] ?? NOTHING_YET };
  }
  const sign = race.direction === "minimize" ? 1 : -1;
  return { measure: race.measure, limit: null, sign, of: race.compared ? versus : (arm) => arm };
}

/** `lists` holds the params that the reader has picked for `rows` and `columns`. */
function mapCard(race, lists) {
  const axes = gridAxes(race);
  if (axes.size < 2 || !race.samples) return null;
  const longest = [...axes.keys()].sort((a, b) => axes.get(b).length - axes.get(a).length);
  const rows = axes.has(lists.rows) ? lists.rows : longest[0];
  const free = longest.filter((key) => key !== rows);
  const columns = free.includes(lists.columns) ? lists.columns : free[0];
  const place = (row, column) => JSON.stringify([row, column]);
  const cells = new Map();
  const risk = drawnRisk(race);
  const loss = (name) => risk.sign * (risk.of(race.arms[name]).estimate ?? risk.sign * Number.MAX_VALUE);
  const standing = (name) => (isAhead(race.arms[name]) ? 0 : race.arms[name].status === "infeasible" ? 2 : 1);
  const bestFirst = race.known ? race.order : [...race.order].sort((a, b) => standing(a) - standing(b) || loss(a) - loss(b));
  for (const name of [...bestFirst].reverse()) {
    const { params } = race.arms[name];
    cells.set(place(setting(params[rows]), setting(params[columns])), name);
  }
  // Colour goes by rank, as one outlier would flatten a linear scale.
  const losses = [...new Set([...cells.values()].map(loss))].sort((a, b) => a - b);
  const heat = (name) => losses.indexOf(loss(name)) / Math.max(1, losses.length - 1);
  return html("section.card", {},
    html("div.title", {},
      html("h2", {}, `Map of ${risk.measure}${race.compared ? ", as a difference from the leader" : ""}`),
      axes.size > 2 && html("div", {}, picker("rows", "Down", longest, rows), picker("columns", "Across", free, columns))),
    html("div.wide", {}, html("table.map", { style: `--column: ${along(0.9 / axes.get(columns).length)}` },
      html("thead", {},
        html("tr", {}, html("td"), html("th", { colspan: axes.get(columns).length }, html("b", {}, columns))),
        html("tr", {}, html("th", {}, html("b", {}, rows)), axes.get(columns).map((value) => html("th", {}, value)))),
      html("tbody", {}, axes.get(rows).map((row) => html("tr", {},
        html("th", {}, row),
        axes.get(columns).map((column) => html("td", {}, mapCell(race, cells.get(place(row, column)), risk, heat)))))))),
    legend([
      ["best to worst", "ramp"],
      ["still in", "outline"],
      [`★ ${race.state !== "decided" ? "leading" : "selected"}`],
      race.constraints.length > 0 && ["struck out: breaks a limit"],
    ]),
    cells.size < race.order.length && html("p.note", {}, "Each cell shows its best arm over the other params."));
}

function mapCell(race, name, risk, heat) {
  if (name === undefined) return null;
  const arm = race.arms[name];
  const { estimate } = risk.of(arm);
  const title = printable(`${name}: ${statusWords(race, arm)}, after ${counted(arm.samples, race.noun)}`);
  return html(`button.cell.${arm.status}${estimate === null ? ".unknown" : ""}`,
    { "data-arm": name, title, style: `--heat: ${along(heat(name))}` },
    (isAhead(arm) ? "★ " : "") + (race.compared ? signed : figure)(estimate));
}

/** Each arm's risk against one continuous param. */
function profileCard(race, lists, tones, width) {
  const keys = Object.keys(race.continuous);
  if (!keys.length || !race.samples) return null;
  const key = keys.includes(lists.profile) ? lists.profile : keys[0];
  const { measure, limit, of } = drawnRisk(race);
  const base = race.compared ? race.arms[race.leader].estimate : 0;
  const points = race.order.map((name) => ({ name, arm: race.arms[name], at: race.arms[name].params[key], risk: of(race.arms[name]) }))
    .filter(({ risk }) => risk.estimate !== null);
  const [places, risks] = [points.map(({ at }) => at), points.map(({ risk }) => base + risk.estimate)];
  const isLog = race.continuous[key] === "log";
  const across = (isLog ? logScale : linearScale)(places, ticksIn(width));
  if (places.every(Number.isInteger)) across.ticks = across.ticks.filter(Number.isInteger);
  // Poor designs can be so poor that a linear scale would flatten the good ones.
  const crowded = Math.min(...risks) > 0 && Math.max(...risks) > LOG_AXIS_RATIO * Math.min(...risks);
  const up = (crowded ? logScale : linearScale)([...risks, limit]);
  const title = `${measure} against ${key}`;
  const frame = { title, width, height: 300, across, up, xLabel: key + (isLog ? " (log scale)" : ""), yLabel: measure };
  const many = points.length > MAX_RANGES;
  const ranged = points.filter(({ name, risk }) => (!many || tones.has(name)) && !(race.compared && risk.lower === null));
  const draw = ({ x, y }) => [
    limit !== null && svg("line.trace.dashed.bad", { x2: "100%", y1: y(limit), y2: y(limit) }),
    ranged.map(({ name, at, risk }) => svg(`line.${race.compared ? "rough" : "reach"}.${tones.get(name) ?? "plain"}`,
      { x1: x(at), x2: x(at), y1: y(base + (risk.lower ?? -Infinity)), y2: y(base + (risk.upper ?? Infinity)) })),
    points.reverse().map(({ name, arm, at, risk }) => {
      const kind = tones.has(name) || !many ? `marker.${tones.get(name) ?? "plain"}` : "point.plain";
      const r = isAhead(arm) ? 8 : tones.has(name) || !many ? 5 : 3;
      return svg(`circle.${kind}${arm.ruled_out || arm.waiting ? ".hollow" : ""}`, { cx: x(at), cy: y(base + risk.estimate), r, "data-arm": name },
        svg("title", {}, `${name}: ${figure(base + risk.estimate)}, ${statusWords(race, arm)}, after ${counted(arm.samples, race.noun)}`));
    }),
  ];
  return html("section.card", {},
    html("div.title", {}, html("h2", {}, title), keys.length > 1 && picker("profile", "Against", keys, key)),
    html("p.note", {}, race.compared ? "The leader's estimate, plus each arm's difference from it. A dotted line is a rough range."
      : "Each arm's estimate and interval. One that leaves the frame may have an open end."),
    chart(frame, draw),
    legend([[`largest: ${race.state !== "decided" ? "leading" : "selected"}`], ["● still in"], ["○ out, or looks beaten"],
      limit !== null && ["the red line is the limit"]]));
}
