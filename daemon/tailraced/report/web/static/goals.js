// What a goal other than the best arm adds to the page: its own figures, and a frontier's chart.

const hasLeader = (race) => race.question === "best";

/** The arms that have one of the goal's own figures, such as the change from a baseline. */
function findingsCard(race, shown) {
  const columns = Object.entries(race.columns);
  const names = shown.filter((name) => columns.every(([, cells]) => Object.hasOwn(cells, name)));
  if (!columns.length || !names.length) return null;
  return card(race.baseline === null ? "What each step buys" : `Against ${race.baseline}`, race.aim,
    html("div.wide", {}, html("table.values", {},
      html("thead", {}, html("tr", {},
        ["Arm", ...columns.map(([heading]) => heading), "Status"].map((text) => html("th", {}, text)))),
      html("tbody", {}, names.map((name) => html("tr", {},
        html("th", {}, html("bdi", {}, name)),
        columns.map(([, cells]) => html("td", {}, cells[name])),
        html("td", {}, statusWords(race, race.arms[name]))))))));
}

/** Risk against price. The line is the best risk to be had for each price. */
function frontierCard(race, width) {
  if (race.frontier === null || !race.samples) return null;
  const points = race.order.map((name) => ({ name, price: race.prices[name], ...race.arms[name] }))
    .filter(({ estimate }) => estimate !== null);
  const steps = points.filter(isAhead);
  const across = linearScale(points.map(({ price }) => price), ticksIn(width));
  // Poor arms may lie far off, and would flatten the steps.
  const framed = steps.flatMap(({ estimate, lower, upper }) => [estimate, lower, upper]);
  const { at } = linearScale(framed);
  const up = linearScale([...framed, ...points.map(({ estimate }) => estimate).filter((risk) => Math.abs(at(risk) - 0.5) < 1)]);
  const corners = steps.flatMap(({ price, estimate }, place) => [[price, estimate], [steps[place + 1]?.price ?? Infinity, estimate]]);
  const title = `${race.measure} against ${race.frontier}`;
  const dot = (kind, r, x, y) => (arm) => svg(`circle.${kind}`, { cx: x(arm.price), cy: y(arm.estimate), r, "data-arm": arm.name },
    svg("title", {}, `${arm.name}: ${figure(arm.estimate)} (${interval(arm)}), ${statusWords(race, arm)}`));
  return card("The frontier", "Each arm on it has its interval. An arm that is far off may lie outside the frame.",
    chart({ title, width, height: 320, across, up, xLabel: race.frontier, yLabel: race.measure }, ({ x, y, path }) => [
      points.filter((arm) => !isAhead(arm)).map((arm) => dot(`point.plain${arm.ruled_out ? ".hollow" : ""}`, 3, x, y)(arm)),
      svg("polyline.trace.accent.steps", { points: path(corners.map(([price]) => price), corners.map(([, risk]) => risk)) }),
      steps.map(({ price, lower, upper }) =>
        svg("line.trace.accent", { style: "stroke-width: 7; opacity: 0.3", x1: x(price), x2: x(price), y1: y(lower ?? -Infinity), y2: y(upper ?? Infinity) })),
      steps.map(dot("marker.accent", 5, x, y)),
    ]),
    legend([[race.state === "decided" ? "on the frontier" : "on the frontier so far", "accent"], ["● still in"], ["○ left out"]]));
}
