// One experiment: the verdict first, then the arms, their tails and history, the guarantee and the farm.

const TONES = ["c0", "c1", "c2", "c3", "c4", "c5"];
const DRAWN_AT_FIRST = 4;
const LONG_NAME = 22;

const isOpen = (race) => race.state === "running" || race.state === "paused";
const isMoving = (race) => isOpen(race) && !race.stopped_at;
/** Whether it is whole runs or blocks that are capped, so that no cap is a value to draw. */
const capsRuns = (race) => race.pooled || race.vectorised || race.weighted_by !== null;
const isUnproven = (race) => race.rule === "heuristic";

function stateTone({ state, rule, stopped_at: stopped, alarms, arms = {} }) {
  if (alarms || Object.values(arms).some(({ status }) => status === "failed")) return "bad";
  if (state === "decided") return isUnproven({ rule }) ? "warn" : "good";
  if (state === "running" && !stopped) return "accent";
  return state === "failed" || state === "assumption_violated" ? "bad" : "warn";
}

function stateBadges(race) {
  return [
    html(`span.badge.state.${stateTone(race)}`, {}, race.stopped_at ? "stopped" : race.state.replaceAll("_", " ")),
    isUnproven(race) && html("span.badge.warn", {}, "unproven rule"),
    race.batch !== null && html("span.badge.warn", {}, "approximate"),
  ];
}

/** Colours for the arms in `names`. An arm keeps its colour in `held` while it stays drawn. */
function assignTones(names, held) {
  for (const name of held.keys()) if (!names.includes(name)) held.delete(name);
  for (const name of names) {
    const taken = [...held.values()];
    if (!held.has(name)) held.set(name, TONES.find((tone) => !taken.includes(tone)));
  }
  return new Map(names.map((name) => [name, held.get(name)]));
}

/** `choices` is what the reader has picked, typed and unfolded. */
function racePage(race, choices, widths) {
  const picked = choices.picked?.filter((name) => Object.hasOwn(race.arms, name));
  const tones = assignTones(picked ?? race.order.slice(0, DRAWN_AT_FIRST), choices.tones);
  const rows = visibleArms(race, choices);
  /** Two cards side by side, or one across the page if the other has nothing to show. */
  const pair = (...cards) => {
    const halves = cards.map((make) => make(widths.half));
    return halves.every(Boolean) ? html("div.pair", {}, halves) : cards.map((make) => make(widths.full));
  };
  // Each part has a box of its own, so that one which appears later moves no other.
  return [
    verdict(race),
    frontierCard(race, widths.full),
    findingsCard(race, rows.shown),
    armsCard(race, rows, tones, choices),
    race.constraints.map((_, place) => limitCard(race, place, rows.shown, tones)),
    race.sketch && pair((width) => tailsCard(race, tones, width), (width) => race.sketch.scatter && scatterCard(race, tones, width)),
    mapCard(race, choices.lists),
    profileCard(race, choices.lists, tones, widths.full),
    hasLeader(race) && pair((width) => gapCard(race, width), (width) => openArmsCard(race, width)),
    !race.known && intervalsCard(race, tones, widths.full),
    scenariosCard(race),
    outputsCard(race, rows.shown),
    html("div.pair", {}, guaranteeCard(race), farmCard(race)),
  ].map((part) => html(race.order.some((name) => name.length > LONG_NAME) ? "div.wordy" : "div", {}, part));
}

function verdict(race) {
  const tone = stateTone(race);
  const stat = (label, value, ...more) =>
    html("div", {}, html("dt", {}, label), html("dd", {}, html("b", {}, value), more));
  const small = (text) => text && html("small", {}, text);
  const unsound = ["failed", "assumption_violated", "infeasible"].includes(race.state);
  // Beside "No winner", a gap within the tolerance would read as a verdict.
  const gap = race.winner !== null || race.gap_bound > race.tolerance ? race.gap_bound : null;
  const spent = [
    race.max_samples !== null && `of ${whole(race.max_samples)} allowed`,
    race.values !== null && counted(race.values, "value"),
    race.farm.reused > 0 && `${whole(Math.min(race.farm.reused, race.samples))} of them reused`,
  ];
  const beaten = race.contenders.filter((name) => race.arms[name].waiting).length;
  const waiting = beaten ? `; ${whole(beaten)} ${beaten > 1 ? "look" : "looks"} beaten${isMoving(race) ? ` and ${beaten > 1 ? "wait" : "waits"}` : ""}` : "";
  return html(`section.card.verdict.${tone}`, {},
    html("p.about", {}, stateBadges(race), html("bdi", {}, race.experiment)),
    headline(race),
    html("div", {}, hasLeader(race) && (race.winner !== null || race.answer) && leaderParams(race)),
    html("div", {}, sublines(race).map((line) => line && html("p.lead", {}, line)), traceback(race)),
    html("p.note", {}, race.primer),
    html("div", {},
      race.farm.notes.map((note) => notice(note, "quiet")),
      race.warnings.map((warning) => notice(warning)),
      stalledList(race.farm.stalled)),
    html("dl.stats", {},
      stat("Progress", progress(race), small(toGo(race)), meter(race.progress ?? 0, tone)),
      hasLeader(race) && !unsound && gap !== null && stat("Gap to the best", gap ? `≤ ${figure(gap, 1)}` : figure(gap)),
      hasLeader(race) && stat("Arms still in", whole(race.contenders.length), small(`of ${whole(race.order.length)}${waiting}`)),
      stat(`${capital(plural(race.noun))} used`, whole(race.samples), small(spent.filter(Boolean).join(", ")))));
}

/** A claim's caveat is the headline's last sentence, in smaller type. */
function headline({ headline: text, caveat }) {
  if (!caveat || !text.endsWith(caveat)) return html("h1", {}, text);
  return html("h1", {}, text.slice(0, -caveat.length), html("span.caveat", {}, caveat));
}

function leaderParams(race) {
  const leaders = race.order.filter((name) => race.leaders.includes(name)).slice(0, FOLDED_ROWS);
  return leaders.filter((name) => !namedByParams(name, race.arms[name])).map((name) =>
    html("p.params", {}, race.top > 1 && html("bdi", {}, name),
      Object.entries(race.arms[name].params).map(([key, value]) =>
        html("span.param", {}, `${key} `, html("b", {}, setting(value))))));
}

function sublines(race) {
  if (race.state === "decided" || race.state === "budget_exhausted") return [race.answer];
  if (!isOpen(race)) return [race.answer, race.reason.split("\n")[0]];
  return [race.answer, race.aim];
}

/** The lines of a reason after its first, such as a simulator's own traceback. */
function traceback({ reason }) {
  const lines = reason.split("\n").slice(1);
  return lines.length > 0 && html("pre", {}, lines.map((line) => html("div", {}, line)));
}

function progress(race) {
  if (race.progress === null) return "-";
  return race.progress < 1 ? `≈ ${Math.floor(100 * race.progress)}%` : "100%";
}

function toGo(race) {
  if (race.progress === 1 || !race.samples || race.mode === "monitor") return "";
  if (race.progress === null) return isOpen(race) ? "no end in sight" : "";
  if (race.remaining_range === null) return "too early for a forecast";
  const range = (show) => [...new Set(race.remaining_range.map(show))].join(" to ");
  const time = race.remaining_seconds ? ` (${range((end) => duration(race.remaining_seconds * end / race.remaining))})` : "";
  return `${range(whole)} ${plural(race.noun)}${time} ${isMoving(race) ? "to go" : "short"}`;
}

function stalledList(blocks) {
  return blocks.length > 0 && html("ul.stalled", {}, blocks.slice(0, 5).map((block) =>
    html("li", {},
      "Stalled: ", html("b", {}, block.arm),
      `, block ${block.block} (seed ${block.seed}): asked for ${block.attempts} times in `,
      duration(block.waiting_seconds),
      block.last_error !== null && html("code", {}, block.last_error))));
}

function guaranteeCard(race) {
  const each = race.order.map((name) =>
    html("li", {}, html("b", {}, name), html("code", {}, race.arms[name].assumption ?? "none")));
  const differ = new Set(Object.values(race.arms).map((arm) => arm.assumption)).size > 1;
  const rest = each.slice(DRAWN_AT_FIRST);
  return card("The exact guarantee", null,
    html("p", {}, race.guarantee),
    html("h3", {}, "What is assumed"),
    html("ul.assumes", {}, race.assumes.map((condition) => html("li", {}, condition))),
    differ && html("ul.assumes.each", {}, each.slice(0, DRAWN_AT_FIRST)),
    differ && rest.length > 0 && html("details", {},
      html("summary", {}, `and ${counted(rest.length, "more arm")}`), html("ul.assumes.each", {}, rest)),
    html("p.note", {}, `Rule: ${race.rule}, ${race.paired ? "paired" : "unpaired"}. Id: ${race.run}.`));
}

function farmCard(race) {
  const { farm, checkpoints, observing, state } = race;
  const runs = capital(plural(race.noun));
  const rate = state === "running" ? farm.samples_per_second : null;
  const rows = [
    [`${runs} received`, farm.received],
    ["Of those, not weighed", farm.received - race.samples || null],
    ["Of those, taken from storage", Math.min(farm.reused, farm.received) || null],
    [`${runs} a second`, rate === null ? null : Number(rate.toPrecision(3))],
    ["Checkpoints", checkpoints],
    ["Blocks in flight", observing || !isMoving(race) ? null : farm.in_flight],
    ["Blocks asked for again", observing ? null : farm.retries],
    ["Errors from workers", observing ? null : farm.failures],
    ["Duplicates ignored", farm.duplicates],
  ];
  return card(observing ? "Stream" : "Farm",
    observing && "Observing: Tailrace sends no commands, so the target shares are only advice.",
    html("dl.facts", {}, rows.filter(([, value]) => value !== null).map(([label, value]) =>
      html("div", {}, html("dt", {}, label), html("dd", {}, whole(value))))));
}
