// The history of a race: the gap bound, the arms still in, and the intervals, against the runs so far.

const PANEL = { least: 230, gap: 16, height: 180 };

const varies = (column) => new Set(column).size > 1;

/** Checkpoints are geometric, so a log scale spaces them evenly. */
function overSamples({ history: { samples }, noun }, width) {
  return { width, across: logScale(samples, ticksIn(width), 0.01), xLabel: `${plural(noun)} in all (log scale)` };
}

function gapCard(race, width) {
  const { samples, gap_bound: gaps } = race.history;
  const shown = (...body) => card("Gap to the best",
    `The most by which the ${race.top > 1 ? "shortlist" : "leader"} can be behind the best.`, body);
  const known = gaps.filter((gap) => gap !== null);
  if (!varies(known)) return null;
  // The first bounds are huge. Framing the later ones keeps the part that matters readable.
  const up = linearScale([0, race.tolerance, ...known.slice(Math.floor(known.length / 5))], 5);
  const ends = [samples[0], samples.at(-1)];
  return shown(
    chart({ title: "Gap to the best", up, ...overSamples(race, width) }, ({ x, y, path }) => [
      !race.relative_tolerance && svg("polyline.trace.goal", { points: path(ends, [race.tolerance, race.tolerance]) }),
      svg("polyline.trace.accent", { points: path(samples, gaps) }),
      gaps.at(-1) !== null && svg("circle.marker.accent", { cx: x(ends[1]), cy: y(gaps.at(-1)), r: 4 }),
    ]),
    legend([["gap bound", "accent"], !race.relative_tolerance && ["needed to decide", "goal"]]));
}

function openArmsCard(race, width) {
  const { samples, contenders, waiting, could_be_best: possible } = race.history;
  const shown = (...body) => card("Arms still in",
    `A new leader${race.capped ? ", or a new record loss," : ""} can bring rivals back.`, body);
  const running = contenders.map((count, index) => count - waiting[index]);
  if (![contenders, running, possible].some(varies)) return null;
  const scale = linearScale([0, race.order.length], 5);
  const up = { ...scale, ticks: scale.ticks.filter(Number.isInteger) };
  const differ = possible.some((count, index) => count !== contenders[index]);
  // A count holds until the next checkpoint.
  const steps = (path, counts) =>
    path(samples.flatMap((at) => [at, at]).slice(1), counts.flatMap((count) => [count, count]).slice(0, -1));
  return shown(
    chart({ title: "Arms still in", up, ...overSamples(race, width) }, ({ path }) => [
      differ && svg("polyline.trace.goal", { points: steps(path, possible) }),
      waiting.some(Boolean) && svg("polyline.trace.c1", { points: steps(path, running) }),
      svg("polyline.trace.accent", { points: steps(path, contenders) }),
    ]),
    legend([["not ruled out", "accent"], waiting.some(Boolean) && ["nor looking beaten", "c1"], differ && ["could be best", "goal"]]));
}

/** A panel for each arm in `tones`, on one scale: bands laid over each other would blur. */
function intervalsCard(race, tones, full) {
  const { samples, arms } = race.history;
  const shown = (body) => card("Intervals over time",
    `Each arm's estimate and interval. The dashed line is ${hasLeader(race) ? "the leader's estimate" : `that of ${race.leader}`} now.`, body);
  if (samples.length < 2) return null;
  if (!tones.size) return shown(nonePicked());
  // The first intervals may be huge, so the frame is that of the later ones.
  const from = Math.floor(samples.length * 0.5);
  const up = linearScale([...tones.keys()].flatMap((name) => {
    const { estimate, lower, upper } = arms[name];
    return [estimate, lower, upper].flatMap((column) => column.slice(from));
  }), 5);
  const fitting = Math.max(1, Math.floor((full + PANEL.gap) / (PANEL.least + PANEL.gap)));
  const columns = Math.ceil(tones.size / Math.ceil(tones.size / fitting));
  const width = Math.floor((full + PANEL.gap) / columns - PANEL.gap);
  const mark = race.arms[race.leader].estimate;
  return shown(html("div.panels", {}, [...tones].map(([name, tone]) => {
    const { estimate, lower, upper } = arms[name];
    const outline = [...upper.map((end) => end ?? Infinity), ...lower.map((end) => end ?? -Infinity).reverse()];
    const frame = { title: `Interval of ${name}`, height: PANEL.height, up, ...overSamples(race, width) };
    return html("div", { style: `width: ${width}px` },
      legend([[name, tone]]),
      chart(frame, ({ path }) => [
        svg(`polygon.band.${tone}`, { points: path([...samples, ...[...samples].reverse()], outline) }),
        svg("polyline.trace.goal", { points: path([samples[0], samples.at(-1)], [mark, mark]) }),
        svg(`polyline.trace.${tone}`, { points: path(samples, estimate) }),
      ]));
  })));
}
