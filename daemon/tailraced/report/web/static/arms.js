// The table of arms: interval, status and allocation, a row each.

const FOLDED_ROWS = 12;

/** The arms that match the reader's search, and those of them that the tables show. */
function visibleArms(race, { unfolded, filter }) {
  const matches = race.order.filter((name) => name.toLowerCase().includes(filter.toLowerCase()));
  return { matches, shown: unfolded ? matches : matches.slice(0, FOLDED_ROWS) };
}

function statusWords(race, { status, waiting }) {
  const allowed = race.relative_tolerance ? `${figure(100 * race.relative_tolerance)}%` : race.tolerance;
  return {
    selected: race.top > 1 || !hasLeader(race) ? "selected" : "winner",
    leading: race.top > 1 || !hasLeader(race) ? "leading" : "leader",
    open: waiting ? "looks beaten; waits for the leader" : hasLeader(race) ? "still in" : "not settled",
    no_better: allowed ? `no better by more than ${allowed}` : "no better",
    worse: "shown to be worse",
    infeasible: "breaks a limit",
  }[status] ?? status.replace("_", " ");
}

function armsCard(race, { matches, shown }, tones, { unfolded }) {
  const many = race.order.length > FOLDED_ROWS;
  const scale = intervalScale(shown.map((name) => race.arms[name]));
  const better = race.direction === "minimize" ? "lower" : "higher";
  return html("section.card", {},
    html("div.title", {},
      html("h2", {}, many ? `${whole(race.order.length)} arms` : "Arms"),
      many && html("input", {
        id: "filter", type: "search", placeholder: "Find an arm", "aria-label": "Find an arm",
      })),
    html("div.arms", { role: "table", "aria-label": "Arms" },
      headings("Arm", [`${race.measure}, ${better} is better`, ruler(scale)],
        race.known ? "Value" : "Estimate and interval", "Status", `Share of ${plural(race.unit)}`),
      shown.map((name) => armRow(race, name, scale, tones.get(name)))),
    !matches.length && empty("No arm has that in its name."),
    matches.length > FOLDED_ROWS && html("button.more", { id: "unfold" },
      unfolded ? `Show the first ${FOLDED_ROWS}` : `Show all ${whole(matches.length)}`),
    html("p.note", {}, race.interval_note
      ? `${race.interval_note} A race can stop while intervals overlap, as it compares arms directly.`
      : "These figures carry no guarantee."),
    html("div", {}, race.estimate_note && html("p.note", {}, race.estimate_note)));
}

const headings = (...texts) =>
  html("div.row.head", { role: "row" }, texts.map((text) => html("div", { role: "columnheader" }, text)));
const cell = (kind, ...body) => html(`div.${kind}`, { role: "cell" }, body);

/** A scale for every estimate and the first interval, with other ends that would not flatten it. */
function intervalScale(risks, ...marks) {
  const ends = risks.flatMap(({ lower, upper }) => [lower, upper]);
  const needed = [...risks.map((risk) => risk.estimate), ...ends.slice(0, 2), ...marks];
  const { at } = linearScale(needed);
  return linearScale([...needed, ...ends.filter((end) => end !== null && Math.abs(at(end) - 0.5) < 1.5)]);
}

function ruler(scale) {
  const longest = Math.max(...scale.ticks.map((tick) => scale.label(tick).length));
  const ticks = scale.ticks.filter((_, index) => longest < 6 || index % 2 === 0);
  return svg("svg.ruler", { "aria-hidden": "true" }, ticks.map((tick) =>
    svg("text", { x: along(scale.at(tick)), y: 12 }, scale.label(tick))));
}

function armRow(race, name, scale, tone) {
  const arm = race.arms[name];
  const actual = arm.samples / (race.samples || 1);
  const exceeded = arm.moment_use > 1 ? ".caution" : "";
  const target = isOpen(race) ? `, target\u00a0${share(arm.weight)}` : "";
  return html(`div.row${isAhead(arm) ? ".leads" : ""}`, { role: "row" },
    cell("name",
      html("button.pick", {
        "data-arm": name, "aria-pressed": Boolean(tone), title: "Draw or hide this arm in the charts",
      }, html(`i.swatch.${tone ?? "off"}`), html("bdi", {}, name)),
      arm.moment_use !== null && html(`small${exceeded}`, { title: `Assumed: ${arm.assumption}` },
        `${share(arm.moment_use)} of moment bound`),
      arm.charged > 0 && html("small.caution", {}, `${counted(arm.charged, "failed run")} charged`)),
    cell("plot", intervalBar(arm, scale, tone ?? "plain")),
    figuresCell(arm, cutOff(race, arm), !race.known),
    cell("evidence", standing(race, arm)),
    cell("share",
      meter(actual, "plain", isOpen(race) ? arm.weight : null),
      html("small", {}, `${whole(arm.samples)} · ${share(actual)}${target}`)));
}

const isAhead = ({ status }) => status === "selected" || status === "leading";

function figuresCell(risk, cut, withInterval = true) {
  return cell("figures", html("b", {}, figures(risk)[0]),
    withInterval && html("small", { title: cut && `The interval is for values ${cut}` }, interval(risk)));
}

/** Where an interval's values are cut off: on the bad side, and for a mean on the good side too. */
function cutOff(race, { cap, floor }) {
  if (capsRuns(race)) return null;
  const ends = [cap, floor].filter((end) => end !== null).sort((a, b) => a - b);
  return ends.length ? `cut off at ${ends.map((end) => figure(end)).join(" and ")}` : null;
}

/** Green is kept for arms that were chosen. */
function standing(race, arm) {
  const { status, evidence, threshold } = arm;
  const words = statusWords(race, arm);
  if (isAhead(arm)) return html(`span.badge.${status === "selected" ? stateTone(race) : "accent"}`, {}, words);
  if (arm.passed !== null) return html(`span.badge.${arm.passed ? "good" : "bad"}`, {}, words);
  const weighed = hasLeader(race) && race.samples > 0 && !race.known && evidence !== null && threshold !== null;
  if (status !== "open" || arm.waiting || !weighed) return html("span.outcome", {}, words);
  return [
    meter(evidence / threshold, "accent"),
    html("small", { title: `It is ruled out when the evidence against it, now ${evidence.toFixed(1)}, reaches ${threshold.toFixed(1)}` },
      `${words}; ${Math.min(Math.floor(100 * clamp(evidence / threshold)), 99)}% of the way out`),
  ];
}

/** An end that is infinite, or beyond the scale, is an arrow. */
function intervalBar({ estimate, lower, upper }, scale, tone, limit = null) {
  const [from, to] = [scale.at(lower ?? -Infinity), scale.at(upper ?? Infinity)];
  const end = (at, arrow) => (at < 0 || at > 1
    ? svg("text.open", { x: along(at), y: "50%", dy: 5 }, arrow)
    : svg("line.end", { x1: along(at), x2: along(at), y1: "36%", y2: "64%" }));
  const upright = (kind, value) =>
    svg(`line.${kind}`, { x1: along(scale.at(value)), x2: along(scale.at(value)), y2: "100%" });
  return svg(`svg.interval.${tone}`, { "aria-hidden": "true" },
    scale.ticks.map((tick) => upright("grid", tick)),
    limit !== null && upright("limit", limit),
    estimate !== null && [
      svg("line.reach", { x1: along(from), x2: along(to), y1: "50%", y2: "50%" }),
      end(from, "‹"),
      end(to, "›"),
      svg("circle", { cx: along(scale.at(estimate)), cy: "50%", r: 5.5 }),
    ]);
}
