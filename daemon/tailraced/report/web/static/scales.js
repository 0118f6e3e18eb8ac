// Scales. In each, `at` maps a value to 0..1, `ticks` are round values, and `label` names one.

/** A linear scale over `values`, with a margin. */
function linearScale(values, wanted = 6) {
  const known = values.filter(Number.isFinite);
  const [least, most] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 1];
  const margin = 0.05 * (most - least) || 0.1 * Math.abs(most) || 1;
  const [low, high] = [least - margin, most + margin];
  const rough = (high - low) / wanted;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * ([1, 2, 5].find((factor) => factor * unit >= rough) ?? 10);
  const first = Math.ceil(low / step);
  const ticks = Array.from({ length: wanted + 1 }, (_, index) => (first + index) * step);
  return {
    at: (value) => (value - low) / (high - low),
    ticks: known.length ? ticks.filter((tick) => tick <= high) : [],
    label: (tick) => rounded(tick, step, 0),
  };
}

/** A log scale over the positive `values`, with at most about `wanted` ticks. */
function logScale(values, wanted = 6, margin = 0.04) {
  const logs = values.filter((value) => value > 0 && value < Infinity).map(Math.log10);
  const [least, most] = logs.length ? [Math.min(...logs), Math.max(...logs)] : [0, 1];
  const room = margin * (most - least) || (most > least ? 0 : 0.3);
  const [low, high] = [least - room, most + room];
  const powers = Array.from({ length: Math.ceil(high) - Math.floor(low) + 1 },
    (_, index) => Math.floor(low) + index);
  const inside = (factors) => powers.flatMap((power) => factors.map((each) => Number(`${each}e${power}`)))
    .filter((tick) => Math.log10(tick) >= low && Math.log10(tick) <= high);
  const choices = [[1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3]].map(inside);
  const decades = inside([1]);
  const ticks = choices.find((each) => each.length <= wanted) ??
    decades.filter((_, index) => index % Math.ceil(decades.length / wanted) === 0);
  return {
    at: (value) => (value > 0 ? (Math.log10(value) - low) / (high - low) : -Infinity),
    ticks: ticks.length > 1 ? ticks : [...new Set([least, most])].map((log) => Number((10 ** log).toPrecision(3))),
    label: (tick) => (tick < 1e3 || tick >= 1e15 ? figure(tick)
      : tick.toLocaleString("en-US", { notation: "compact", maximumSignificantDigits: 3 })),
  };
}

/** How many labels fit along `width` pixels. */
const ticksIn = (width) => Math.max(3, Math.floor(width / 70));
