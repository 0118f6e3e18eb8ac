// A monitor: its headline, each arm's risk over time with the limit and the alarms, and the events.

const MONITOR_PANEL = { least: 420, gap: 16, height: 220 };
const MONITOR_TONES = { alarm: "bad", stale: "warn" };

const clockTime = (seconds, withDay) => new Date(1000 * seconds).toLocaleString("en-US",
  { hourCycle: "h23", timeStyle: "medium", ...(withDay ? { dateStyle: "medium" } : {}) });

function monitorPage(monitor, _choices, { full }) {
  const fitting = Math.floor((full + MONITOR_PANEL.gap) / (MONITOR_PANEL.least + MONITOR_PANEL.gap));
  const columns = Math.max(1, Math.min(fitting, monitor.ranking.length));
  const width = Math.floor((full + MONITOR_PANEL.gap) / columns - MONITOR_PANEL.gap);
  return [
    html(`section.card.verdict.${stateTone(monitor)}`, {},
      html("p.about", {}, html("b", {}, monitor.experiment), stateBadges(monitor)),
      html("h1", {}, monitor.headline),
      html("p.lead", {}, monitor.guarantee),
      monitor.warnings.map((warning) => notice(warning))),
    card(`${monitor.objective} over time`, monitor.interval_note,
      html("div.panels", {}, monitor.ranking.map((name) => monitorPanel(monitor, name, width))),
      legend([["window's risk and interval", "accent"], ["limit", "goal"], ["alarm", "bad"]])),
    card("Alarms", "The latest first. Values are counted for each arm.",
      monitor.events.length ? [...monitor.events].reverse().map(monitorEvent) : empty("None so far.")),
  ].map((part) => html("div", {}, part));
}

function monitorPanel(monitor, name, width) {
  const arm = monitor.arms[name];
  const limit = arm.limit === null ? "" : `, limit ${arm.limit}`;
  return html("div.monitored", { style: `width: ${width}px` },
    html("p.about", {}, html("b", {}, name),
      html(`span.badge.${MONITOR_TONES[arm.status] ?? "plain"}`, {}, arm.status)),
    html("small", {}, `${figures(arm)[0]} (${interval(arm)})${limit}; ${counted(arm.samples, "value")} so far`),
    monitor.history.times.length > 1 && monitorChart(monitor, name, width));
}

function monitorChart({ history: { times, arms }, events }, name, width) {
  const { estimate, lower, upper, limit, alarm } = arms[name];
  const [first, last] = [times[0], times.at(-1)];
  const count = Math.max(2, Math.floor(width / 130));
  const across = {
    at: (time) => (time - first) / (last - first),
    ticks: Array.from({ length: count }, (_, index) => first + ((index + 0.5) * (last - first)) / count),
    label: (time) => clockTime(time),
  };
  // The first intervals may be huge, so the frame is that of the later ones.
  const later = [lower, upper].flatMap((column) => column.slice(Math.floor(times.length / 4)));
  const up = linearScale([...estimate, ...limit, ...later], 5);
  const end = (column, open) => column.map((each, at) => (estimate[at] === null ? null : each ?? open));
  const outline = [...end(upper, Infinity), ...end(lower, -Infinity).reverse()];
  const { height } = MONITOR_PANEL;
  return chart({ title: `Risk of ${name}`, width, height, across, up, xLabel: "time" }, ({ x, path }) => [
    times.slice(1).map((time, at) => alarm[at] &&
      svg("rect.band.bad", { x: x(times[at]), width: x(time) - x(times[at]), height })),
    svg("polygon.band.accent", { points: path([...times, ...[...times].reverse()], outline) }),
    svg("polyline.trace.goal", { points: path(times, limit) }),
    svg("polyline.trace.accent", { points: path(times, estimate) }),
    // An alarm may fire and clear between two points, so each has a mark of its own.
    events.filter((each) => each.arm === name && each.alarm).map(({ seen_at: at }) =>
      svg("line.trace.bad", { x1: x(at), x2: x(at), y2: height })),
  ]);
}

function monitorEvent({ arm, alarm, at, began, proven, seen_at: seen }) {
  const fired = `fired${proven ? "" : ", unproven,"} at value ${whole(at)}; the change began at about ${whole(began)}`;
  return html("p.event", {}, `${clockTime(seen, true)}: `, html("b", {}, arm),
    ` ${alarm ? fired : `cleared at value ${whole(at)}`}.`);
}
