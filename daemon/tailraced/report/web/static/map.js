// For a grid of designs, the estimated risk over two of its params.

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
  for (const name of [...race.ranking].reverse()) {
    const { params } = race.arms[name];
    cells.set(place(setting(params[rows]), setting(params[columns])), name);
  }
  const heat = heatOf(race, [...cells.values()]);
  const picker = (axis, label, keys, now) => html("label", {}, `${label} `,
    html("select", { "data-axis": axis }, keys.map((key) =>
      html("option", { value: key, selected: key === now ? "" : null }, key))));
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
      [`★ ${race.winner === null ? "leading" : "selected"}`],
      race.constraints.length > 0 && ["struck out: breaks a limit"],
    ]),
    cells.size < race.ranking.length && html("p.note", {}, "Each cell shows its best-placed arm over the other params."));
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
  const star = status === "selected" || status === "leading" ? "★ " : "";
  return html(`button.cell.${status}${estimate === null ? ".unknown" : ""}`,
    { "data-arm": name, title: printable(`${name}: ${statusWords(race, status)}`), style: `--heat: ${along(heat(estimate))}` },
    star + figure(estimate));
}
