// The table of arms: interval, status and allocation, a row each.

const FOLDED_ROWS = 12;

const ANY_STATUS = "any";

/** The arms that match the reader's search and status, and those of them that the tables show. */
function visibleArms(race, { unfolded, filter, lists }) {
  const statuses = [ANY_STATUS, ...new Set(race.order.map((name) => statusWords(race, race.arms[name])))];
  const status = statuses.includes(lists.status) ? lists.status : ANY_STATUS;
  const found = searched(race, filter);
  const matches = found.filter((name) => [ANY_STATUS, statusWords(race, race.arms[name])].includes(status));
  return { matches, shown: unfolded ? matches : matches.slice(0, FOLDED_ROWS), statuses, status };
}

/** The arms that meet every part of a search: "b=1" is a param's whole value, and other text a piece. */
function searched(race, search) {
  const tidy = (text) => text.toLowerCase().replace(/\s*=\s*/g, "=").trim();
  let arms = race.order.map((name) => {
    const params = Object.entries(race.arms[name].params).map(([key, value]) => `${key}=${setting(value)}`);
    return { name, parts: [...name.split(", "), ...params].map(tidy) };
  });
  const exact = arms.filter(({ parts }) => parts.includes(tidy(search)));
  if (search.includes("=") && exact.length) return exact.map(({ name }) => name);
  for (const wanted of tidy(search).split(/,\s*|\s+(?=\S+=)/)) {
    const [, key, value] = wanted.match(/^([^=]+=)(.+)$/) ?? [];
    const isSet = (part) => part === wanted || (part.startsWith(key) && Number(part.slice(key.length)) === Number(value));
    arms = arms.filter(({ parts }) => parts.some(key ? isSet : (part) => part.includes(wanted)));
  }
  return arms.map(({ name }) => name);
}

/** An arm's difference from the leader, in the form of a risk with its interval. */
function versus({ versus_leader: found }) {
  return { estimate: found?.estimate ?? null, lower: found?.rough_lower ?? null, upper: found?.rough_upper ?? null };
}

function statusWords(race, { status, waiting }) {
  return {
    selected: race.top > 1 || !hasLeader(race) ? "selected" : "winner",
    leading: race.top > 1 || !hasLeader(race) ? "leading" : "leader",
    open: waiting ? `looks beaten${isMoving(race) ? "; waits for the leader" : ""}` : hasLeader(race) ? "still in" : "not settled",
    no_better: race.allowance ? `no better by more than ${race.allowance}` : "no better",
    worse: "shown to be worse",
    infeasible: "breaks a limit",
  }[status] ?? status.replace("_", " ");
}

function armsCard(race, { matches, shown, statuses, status }, tones, { unfolded }) {
  const many = race.order.length > FOLDED_ROWS;
  const arms = shown.map((name) => race.arms[name]);
  const scale = race.compared ? intervalScale(arms.map(versus), 0) : intervalScale(arms);
  const better = `${race.direction === "minimize" ? "lower" : "higher"} is better`;
  const figured = race.known ? [`${race.measure}, ${better}`]
    : race.compared ? [[`Against the leader, ${better}`, ruler(scale)], "Difference and rough range", "Own estimate and interval"]
      : [[`${race.measure}, ${better}`, ruler(scale)], "Estimate and interval"];
  return html("section.card", {},
    html("div.title", {},
      html("h2", {}, many ? `${whole(race.order.length)} arms` : "Arms"),
      many && html("div", {},
        html("input", { id: "filter", type: "search", placeholder: "Name, or a=1", "aria-label": "Find an arm" }),
        picker("status", "Status", statuses, status))),
    html(`div.arms${race.known ? ".known" : race.compared ? ".compared" : ""}`, { role: "table", "aria-label": "Arms" },
      headings("Arm", ...figured, "Status", `Share of ${plural(race.noun)}`),
      shown.map((name) => armRow(race, name, scale, tones.get(name)))),
    !matches.length && empty("No arm matches."),
    matches.length > FOLDED_ROWS && html("button.more", { id: "unfold" },
      unfolded ? `Show the first ${FOLDED_ROWS}` : `Show all ${whole(matches.length)}`),
    html("div", {}, race.estimate_note && html("p.note", {}, race.estimate_note)),
    html("p.note", {}, race.interval_note
      ? `${race.interval_note} A race can stop while intervals overlap, as it compares arms directly.`
      : "These figures carry no guarantee."));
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
  const target = isMoving(race) ? `, target\u00a0${share(arm.weight)}` : "";
  return html(`div.row${isAhead(arm) ? ".leads" : ""}`, { role: "row" },
    cell("name",
      html("button.pick", {
        "data-arm": name, "aria-pressed": Boolean(tone), title: "Draw or hide this arm in the charts",
      }, html(`i.swatch.${tone ?? "off"}`), html("bdi", {}, name)),
      arm.moment_use !== null && html(`small${exceeded}`, { title: `Assumed: ${arm.assumption}` },
        `${share(arm.moment_use)} of moment bound`),
      arm.charged > 0 && html("small.caution", {}, `${counted(arm.charged, "failed run")} charged`)),
    !race.known && cell("plot", race.compared ? differenceBar(versus(arm), scale, tone ?? "plain") : intervalBar(arm, scale, tone ?? "plain")),
    race.compared && differenceCell(race, name),
    figuresCell(arm, cutOff(race, arm), !race.known),
    cell("evidence", standing(race, arm)),
    cell("share",
      meter(actual, "plain", isMoving(race) ? arm.weight : null),
      html("small", {}, `${whole(arm.samples)} · ${share(actual)}${target}`),
      arm.values !== null && html("small", {}, counted(arm.values, "value"))));
}

function differenceCell(race, name) {
  const found = race.arms[name].versus_leader;
  if (!found || name === race.leader) return cell("versus", html("b", {}, found ? "0" : "-"));
  const range = found.rough_lower !== null ? `${signed(found.rough_lower, -1)} to ${signed(found.rough_upper, 1)}`
    : found.steady ? "no spread seen" : `too few tail ${plural(race.noun)}`;
  return cell("versus", html("b", { title: `On the ${counted(found.runs, race.noun)} that it shares with the leader` },
    signed(found.estimate)), html("small", {}, range));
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
  if (status !== "open" || arm.waiting || !weighed || evidence <= 0) return html("span.outcome", {}, words);
  return [
    meter(evidence / threshold, "accent"),
    html("small", { title: `It is ruled out when the evidence against it, now ${evidence.toFixed(1)}, reaches ${threshold.toFixed(1)}` },
      `${words}; ${Math.min(Math.floor(100 * clamp(evidence / threshold)), 99)}% of the way out`),
  ];
}

/** A rough range is a dotted line, so that it is not taken for a proven interval. */
function differenceBar({ estimate, lower, upper }, scale, tone) {
  return scaleBar(scale, tone, upright(scale, "axis", 0),
    lower !== null && svg("line.rough", { x1: along(scale.at(lower)), x2: along(scale.at(upper)), y1: "50%", y2: "50%" }),
    estimate !== null && dotAt(scale, estimate));
}

const upright = (scale, kind, value) =>
  svg(`line.${kind}`, { x1: along(scale.at(value)), x2: along(scale.at(value)), y2: "100%" });
const dotAt = (scale, value) => svg("circle", { cx: along(scale.at(value)), cy: "50%", r: 5.5 });
const scaleBar = (scale, tone, ...marks) =>
  svg(`svg.interval.${tone}`, { "aria-hidden": "true" }, scale.ticks.map((tick) => upright(scale, "grid", tick)), marks);

/** An end that is infinite, or beyond the scale, is an arrow. */
function intervalBar({ estimate, lower, upper }, scale, tone, limit = null) {
  const [from, to] = [scale.at(lower ?? -Infinity), scale.at(upper ?? Infinity)];
  const end = (at, arrow) => (at < 0 || at > 1
    ? svg("text.open", { x: along(at), y: "50%", dy: 5 }, arrow)
    : svg("line.end", { x1: along(at), x2: along(at), y1: "36%", y2: "64%" }));
  return scaleBar(scale, tone,
    limit !== null && upright(scale, "limit", limit),
    estimate !== null && [
      svg("line.reach", { x1: along(from), x2: along(to), y1: "50%", y2: "50%" }),
      end(from, "‹"),
      end(to, "›"),
      dotAt(scale, estimate),
    ]);
}
