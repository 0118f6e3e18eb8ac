// The list of experiments, and what is wrong with the service as a whole.

function rejectedNotice({ rejected }) {
  const reasons = Object.entries(rejected).filter(([, count]) => count > 0);
  const counts = reasons.map(([reason, count]) => `${reason} (${whole(count)})`);
  return counts.length > 0 && notice(`Records rejected since the daemon started: ${counts.join(", ")}.`);
}

function servicePage({ experiments, lag, ready }) {
  if (!experiments.length && !ready) {
    return html("section.card", {}, html("h1", {}, "Waiting for the daemon."),
      html("p.lead", {}, "Its first start compiles the solver."));
  }
  if (!experiments.length) {
    return html("section.card", {}, html("h1", {}, "No experiments yet."),
      html("p.lead", {}, "Start one with ", html("code", {}, "tailrace submit FILE"), "."));
  }
  const urgency = (race) => (stateTone(race) === "bad" ? 0 : isOpen(race) ? 1 : 2);
  const sorted = [...experiments].sort((a, b) =>
    urgency(a) - urgency(b) || a.experiment.localeCompare(b.experiment));
  const running = experiments.filter((race) => race.state === "running").length;
  return html("section.card", {},
    html("h1", {}, `${counted(experiments.length, "experiment")}, ${whole(running)} running`),
    html("p.lead", {}, lag ? `${counted(lag, "record")} in the log still to read.` : ""),
    html("div.experiments", {}, sorted.map(experimentRow)));
}

function experimentRow(race) {
  return html("a.experiment", { href: `#${encodeURIComponent(race.experiment)}` },
    html("div", {},
      html("p.about", {}, html("b", {}, race.experiment), stateBadges(race)),
      html("p", {}, race.headline),
      race.warnings.map((warning) => html("small.caution", {}, warning))),
    html("div", {},
      race.mode !== "monitor" && meter(race.progress ?? 0, stateTone(race)),
      html("small", {}, `${counted(race.samples, race.noun)} used`),
      html("small", {}, toGo(race))));
}
