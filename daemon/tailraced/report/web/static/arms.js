// The table of arms: interval, evidence and allocation, a row each.

const FOLDED_ROWS = 12;

/** The leader, then rivals still in, then rivals ruled out; each group best first. */
function ranking(race) {
  const sign = race.direction === "minimize" ? 1 : -1;
  const group = (name) => (name === race.leader ? 0 : race.arms[name].ruled_out ? 2 : 1);
  const loss = (name) => sign * race.arms[name].estimate;
  return Object.keys(race.arms).sort((a, b) => group(a) - group(b) || loss(a) - loss(b));
}

function armsCard(race, ranked, tones, { unfolded, filter }) {
  const many = ranked.length > FOLDED_ROWS;
  const matches = ranked.filter((name) => name.toLowerCase().includes(filter.toLowerCase()));
  const shown = unfolded ? matches : matches.slice(0, FOLDED_ROWS);
  const scale = linearScale(shown.flatMap((name) => {
    const { lower, estimate, upper } = race.arms[name];
    return [lower, estimate, upper];
  }));
  const better = race.direction === "minimize" ? "lower" : "higher";
  const heading = (text, ...more) => html("div", { role: "columnheader" }, text, more);
  return html("section.card", {},
    html("div.title", {},
      html("h2", {}, many ? `${whole(ranked.length)} arms` : "Arms"),
      many && html("input", {
        id: "filter", type: "search", placeholder: "Find an arm", "aria-label": "Find an arm",
      })),
    html("div.arms", { role: "table", "aria-label": "Arms" },
      html("div.row.head", { role: "row" },
        heading("Arm"),
        heading(`${race.objective}, ${better} is better`, ruler(scale)),
        heading("Estimate and interval"),
        heading("Evidence against it"),
        heading("Share of samples")),
      shown.map((name) => armRow(race, name, scale, tones.get(name)))),
    !matches.length && html("p.empty", {}, "No arm has that in its name."),
    matches.length > FOLDED_ROWS && html("button.more", { id: "unfold" },
      unfolded ? `Show the first ${FOLDED_ROWS}` : `Show all ${whole(matches.length)}`),
    html("p.note", {}, intervalNote(race)));
}

function intervalNote(race) {
  if (race.state === "assumption_violated") {
    return "Intervals and evidence rest on the assumption that the samples contradict. Do not use them.";
  }
  return `The chance that any interval ever misses is at most ${percent(race.delta)}, however ` +
    "often you look. A race can stop while intervals overlap: it tests the leader against each " +
    "rival directly, which takes fewer samples than separating their intervals.";
}

function ruler(scale) {
  const longest = Math.max(...scale.ticks.map((tick) => scale.label(tick).length));
  const ticks = scale.ticks.filter((_, index) => longest < 6 || index % 2 === 0);
  return svg("svg.ruler", { "aria-hidden": "true" }, ticks.map((tick) =>
    svg("text", { x: along(scale.at(tick)), y: 12 }, scale.label(tick))));
}

function armRow(race, name, scale, tone) {
  const arm = race.arms[name];
  const leads = name === race.leader && race.samples > 0;
  const [estimate, lower, upper] = figures(arm);
  const actual = arm.samples / (race.samples || 1);
  const cell = (kind, ...body) => html(`div.${kind}`, { role: "cell" }, body);
  const strained = arm.moment_use > 1 ? ".strained" : "";
  return html(`div.row${leads ? ".leads" : ""}`, { role: "row" },
    cell("name",
      html("button.pick", {
        "data-arm": name, "aria-pressed": Boolean(tone), title: "Draw or hide this arm in the chart",
      }, html(`i.swatch.${tone ?? "off"}`), html("bdi", {}, name)),
      arm.moment_use !== null && html(`small${strained}`, { title: `Assumed: ${arm.assumption}` },
        `${share(arm.moment_use)} of moment bound`)),
    cell("plot", intervalBar(arm, scale, tone ?? "plain")),
    cell("figures", html("b", {}, estimate), html("small", {}, `${lower} to ${upper}`)),
    cell("evidence", leads ? leaderBadge(race) : rivalEvidence(race, arm)),
    cell("share",
      meter(actual, "plain", arm.weight),
      html("small", {}, `${whole(arm.samples)} · ${share(actual)}, target\u00a0${share(arm.weight)}`)));
}

function leaderBadge(race) {
  const [text, tone] = race.winner === null ? ["leader", "accent"] : ["winner", stateTone(race)];
  return html(`span.badge.${tone}`, {}, text);
}

function rivalEvidence(race, { evidence, threshold, ruled_out: out }) {
  const known = race.samples > 0 && evidence !== null && threshold !== null;
  const tally = known ? `${evidence.toFixed(1)} of ${threshold.toFixed(1)}` : "";
  if (out) {
    const reached = known && ` at ${evidence.toFixed(1)}`;
    return [meter(1, "good"), html("small", {}, html("b.good", {}, "ruled out"), reached)];
  }
  return [meter(known ? evidence / threshold : 0, "accent"), html("small", {}, tally || "none yet")];
}

function intervalBar({ estimate, lower, upper }, scale, tone) {
  const from = lower === null ? 0 : scale.at(lower);
  const to = upper === null ? 1 : scale.at(upper);
  const end = (value, at, arrow) => (value === null
    ? svg("text.open", { x: along(at), y: "50%", dy: 5 }, arrow)
    : svg("line.cap", { x1: along(at), x2: along(at), y1: "36%", y2: "64%" }));
  return svg(`svg.interval.${tone}`, { "aria-hidden": "true" },
    scale.ticks.map((tick) =>
      svg("line.grid", { x1: along(scale.at(tick)), x2: along(scale.at(tick)), y2: "100%" })),
    estimate !== null && [
      svg("line.reach", { x1: along(from), x2: along(to), y1: "50%", y2: "50%" }),
      end(lower, from, "‹"),
      end(upper, to, "›"),
      svg("circle", { cx: along(scale.at(estimate)), cy: "50%", r: 5.5 }),
    ]);
}
