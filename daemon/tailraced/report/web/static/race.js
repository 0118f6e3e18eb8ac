// One experiment: the verdict first, then the arms, their course, the guarantee and the farm.

const TONES = ["c0", "c1", "c2", "c3", "c4", "c5"];
const DRAWN_AT_FIRST = 4;

const isOpen = (race) => race.state === "running" || race.state === "paused";

function stateTone({ state, proven }) {
  if (state === "decided") return proven ? "good" : "warn";
  if (state === "running") return "accent";
  return state === "failed" || state === "assumption_violated" ? "bad" : "warn";
}

function stateBadges(race) {
  return [
    html(`span.badge.state.${stateTone(race)}`, {}, race.state.replaceAll("_", " ")),
    !race.proven && html("span.badge.warn", {}, "unproven rule"),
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
function racePage(race, choices, chartWidth) {
  const ranked = ranking(race);
  const picked = choices.picked?.filter((name) => Object.hasOwn(race.arms, name));
  const tones = assignTones(picked ?? ranked.slice(0, DRAWN_AT_FIRST), choices.tones);
  return [
    verdict(race),
    armsCard(race, ranked, tones, choices),
    html("div.pair", {},
      card("Intervals over time", "Lines are estimates. Click an arm above to draw or hide it.",
        intervalChart(race.history, tones, chartWidth)),
      card("Evidence over time", "Against the closest rival. It often stays flat at first, then climbs.",
        evidenceChart(race.history, chartWidth))),
    html("div.pair", {}, guaranteeCard(race), farmCard(race)),
  ];
}

function verdict(race) {
  const rivals = Object.keys(race.arms).length - 1;
  const known = race.samples > 0 && race.evidence !== null && race.threshold !== null;
  const tone = stateTone(race);
  const stat = (label, value, ...more) =>
    html("div", {}, html("dt", {}, label), html("dd", {}, html("b", {}, value), more));
  const small = (text) => html("small", {}, text);
  return html(`section.card.verdict.${tone}`, {},
    html("p.about", {}, stateBadges(race), html("bdi", {}, race.experiment)),
    html("h1", {}, race.headline),
    html("p.lead", {}, subline(race)),
    html("div", {}, race.warnings.map((warning) => notice(warning)), stalledList(race.farm.stalled)),
    html("dl.stats", {},
      stat("Progress", progress(race), small(toGo(race)), meter(race.progress ?? 0, tone)),
      stat("Evidence", known ? race.evidence.toFixed(1) : "-",
        known && small(`${race.threshold.toFixed(1)} needed`)),
      stat("Rivals ruled out", `${whole(rivals + 1 - race.contenders.length)} of ${whole(rivals)}`),
      stat("Samples used", whole(race.samples),
        race.max_samples !== null && small(`of ${whole(race.max_samples)} allowed`))));
}

function subline(race) {
  if (race.winner !== null) return race.proven ? `${race.guarantee} What that assumes is listed below.` : "";
  if (!isOpen(race)) return race.reason;
  const best = `the ${race.direction === "minimize" ? "lowest" : "highest"} ${race.objective}`;
  const goal = race.tolerance ? `an arm within ${race.tolerance} of ${best}` : `the arm with ${best}`;
  return `Looking for ${goal}.${race.samples ? " The leader can still change." : ""}`;
}

function progress(race) {
  if (race.progress === null) return "-";
  return race.winner === null ? `≈ ${Math.floor(100 * race.progress)}%` : "100%";
}

function toGo(race) {
  if (race.winner !== null || !race.samples) return "";
  if (race.progress === null) return isOpen(race) ? "no end in sight: the best arms may be tied" : "";
  const samples = counted(Number(race.remaining.toPrecision(2)), "sample");
  const time = race.remaining_seconds === null ? "" : ` (${duration(race.remaining_seconds)})`;
  return `about ${samples}${time} ${isOpen(race) ? "to go" : "short"}`;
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
  const armsOf = new Map();
  for (const [name, { assumption }] of Object.entries(race.arms)) {
    if (!armsOf.has(assumption)) armsOf.set(assumption, []);
    armsOf.get(assumption).push(name);
  }
  const each = [...armsOf].map(([assumption, names]) =>
    html("li", {}, html("b", {}, names.join(", ")), html("code", {}, assumption ?? "none")));
  return card("Guarantee", null,
    html("p", {}, race.guarantee),
    html("h3", {}, "What is assumed"),
    html("ul.assumes", {}, race.assumes.map((condition) => html("li", {}, condition))),
    each.length > 1 && html("ul.assumes.each", { tabindex: 0 }, each),
    html("p.note", {}, `Rule: ${race.rule}. Run: ${race.run}.`));
}

function farmCard({ farm, checkpoints, observing, state }) {
  const rate = state === "running" ? farm.samples_per_second : null;
  const rows = [
    ["Samples received", farm.received],
    ["Samples a second", rate === null ? null : Number(rate.toPrecision(3))],
    ["Checkpoints", checkpoints],
    ["Blocks in flight", observing ? null : farm.in_flight],
    ["Blocks asked for again", observing ? null : farm.retries],
    ["Errors from workers", observing ? null : farm.failures],
    ["Duplicates ignored", farm.duplicates],
  ];
  return card(observing ? "Stream" : "Farm",
    observing && "Observing: Tailrace sends no commands, so the target shares are only advice.",
    html("dl.facts", {}, rows.filter(([, value]) => value !== null).map(([label, value]) =>
      html("div", {}, html("dt", {}, label), html("dd", {}, whole(value))))));
}
