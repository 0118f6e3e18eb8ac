// The samples themselves, from the sketch: each arm's tail, and the leader against a rival.

// A tail whose worst value is this many times its VaR would crowd a linear axis to one side.
const LOG_AXIS_RATIO = 15;

/** What the sketch is of: the objective's output, or with a known objective the first limited one. */
function sketched(race) {
  const limited = race.known && race.constraints[0];
  const losses = limited ? limited.at_least === null : race.direction === "minimize";
  return {
    losses,
    output: (limited ? limited.output : race.output) ?? (losses ? "loss" : "value"),
    capOf: (name) => (capsRuns(race) ? null : limited ? race.arms[name].constraints[0] : race.arms[name])?.cap ?? null,
  };
}

function tailsCard(race, tones, width) {
  const { tails } = race.sketch;
  const { losses, output, capOf } = sketched(race);
  const shown = (...body) => card("Tails",
    `The ${race.weighted_by ? "weighted " : ""}share of each arm's ${race.pooled ? `values, over all its ${plural(race.noun)},` : plural(race.noun)} at or ${losses ? "above" : "below"} a value.`, body);
  if (!tones.size) return shown(nonePicked());
  const drawn = [...tones].filter(([name]) => Object.hasOwn(tails, name));
  if (!drawn.length) return Object.keys(tails).length ? shown(empty("No tail is on record for these arms.")) : null;
  const curves = drawn.map(([name, tone]) => ({ ...tails[name], tone, cap: capOf(name) }));
  const values = curves.flatMap((curve) => curve.values);
  // The frame takes in the first arm's cap. Another's may be far out, and is drawn if it fits.
  const reach = [...values, curves[0].cap];
  const least = Math.min(...curves.map((curve) => curve.var));
  const isLog = losses && least > 0 && Math.max(...reach) > LOG_AXIS_RATIO * least;
  const across = isLog
    ? logScale(reach.filter((value) => value >= least / 10), ticksIn(width))
    : linearScale(reach, ticksIn(width));
  const up = {
    ...logScale([1, ...curves.flatMap((curve) => curve.shares)], 5),
    label: (tick) => (tick === 1 ? "all" : `1 in ${whole(Math.round(1 / tick))}`),
  };
  up.ticks = [1, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7].filter((tick) => up.at(tick) >= 0);
  const xLabel = `${output}${isLog ? " (log scale)" : ""}`;
  const draw = ({ x, y, path }) => [...curves].reverse().map((curve) => {
    const on = (value) => `translate(${x(value)} ${heightAt(curve, x, y, value)})`;
    return svg(`g.${curve.tone}`, {},
      curve.cap !== null && svg("line.trace.dashed", { x1: x(curve.cap), x2: x(curve.cap), y2: "100%" }),
      svg("polyline.trace", { points: path(curve.values, curve.shares) }),
      svg("circle.marker.hollow", { r: 4, transform: on(curve.var) }, svg("title", {}, `VaR ${figure(curve.var)}`)),
      svg("path.marker", { d: "M0-7 7 0 0 7-7 0Z", transform: on(curve.cvar) }, svg("title", {}, `CVaR ${figure(curve.cvar)}`)));
  });
  const lacking = tones.size - drawn.length;
  return shown(
    chart({ title: "Tails", width, height: 280, across, up, xLabel }, draw),
    legend(drawn),
    legend([[race.pooled ? "○ percentile (VaR)" : "○ VaR"], ["◆ CVaR"], curves.some((curve) => curve.cap !== null) && ["cap of the interval", "goal"]]),
    lacking > 0 && html("p.note", {}, `No tail is on record for ${counted(lacking, "picked arm")}.`));
}

/** Where the line through a curve's points passes `value`, in pixels. */
function heightAt({ values, shares }, x, y, value) {
  const [xs, at] = [values.map(x), x(value)];
  const next = xs.findIndex((here, index) => index > 0 && (here - at) * (xs[index - 1] - at) <= 0);
  if (next < 0) return y(shares.at(-1));
  const part = (at - xs[next - 1]) / (xs[next] - xs[next - 1]) || 0;
  return y(shares[next - 1]) + part * (y(shares[next]) - y(shares[next - 1]));
}

function scatterCard(race, tones, width) {
  const { leader, rival, leader_values: ours, rival_values: theirs } = race.sketch.scatter;
  const { losses, output } = sketched(race);
  const both = [...ours, ...theirs];
  const ends = [Math.min(...both), Math.max(...both)];
  const capped = capLine(race, ends);
  const [across, up] = [linearScale(both, ticksIn(width)), linearScale([...both, capped?.ys[1]], 6)];
  const title = hasLeader(race) ? "Leader against rival" : `${leader} against ${rival}`;
  const frame = { title, width, height: 280, across, up, xLabel: rival, yLabel: leader };
  const own = race.weighted_by && !race.pooled ? "worst value" : race.objective === "mean" ? "mean" : "percentile";
  const drawn = race.pooled || race.vectorised ? `Each ${race.pooled ? race.noun : "block"}'s own ${own} of` : "The";
  return card(title,
    `${drawn} ${output}, by scenario. ${losses ? "Below" : "Above"} the diagonal, ${hasLeader(race) ? "the leader" : leader} did better.`,
    chart(frame, ({ x, y, path }) => [
      svg("polyline.trace.thin.quiet", { points: path(ends, ends) }),
      capped && svg("polyline.trace.goal", { points: path(capped.xs, capped.ys) }),
      ours.map((value, index) =>
        svg(`circle.point.${tones.get(leader) ?? "accent"}`, { cx: x(theirs[index]), cy: y(value), r: 3 })),
    ]),
    legend([[`${counted(ours.length, "scenario")}: the first, and the worst of each`], capped && ["cap of the verdict", "goal"]]));
}

/** The leader's cap against the rival's value, from the best end to the worst, with a kink at its VaR. */
function capLine({ cap, cap_kind: kind, direction, sketch }, [least, most]) {
  if (cap === null || !kind?.startsWith("over_rival")) return null;
  const [sign, best, worst] = direction === "minimize" ? [1, least, most] : [-1, most, least];
  const kink = kind === "over_rival" ? best : sketch.tails[sketch.scatter.rival]?.var;
  if (kink === undefined) return null;
  return { xs: [best, kink, worst], ys: [kink, kink, worst].map((value) => value + sign * cap) };
}
