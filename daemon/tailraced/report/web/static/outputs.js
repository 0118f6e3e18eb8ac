// What the arms are and return beside the objective: limited outputs, params and other means.

const NOTHING_YET = { estimate: null, lower: null, upper: null, met: null, cap: null, floor: null };

/** The risk of the arms in `names` against the constraint at `place`. */
function limitCard(race, place, names, tones) {
  const constraint = race.constraints[place];
  const { limit } = constraint;
  const risks = names.map((name) => race.arms[name].constraints[place] ?? NOTHING_YET);
  const scale = intervalScale(risks, limit);
  const met = constraint.tolerance ? `meets it, to within ${chosen(constraint.tolerance)}` : "meets it";
  const text = `${constraint.measure} at ${constraint.at_most === null ? "least" : "most"} ${chosen(limit)}`;
  return card(`Limit: ${text}`, null,
    html("div.limits", { role: "table", "aria-label": text },
      headings("Arm", ["The red line is the limit", ruler(scale)], "Estimate and interval", "Status", ""),
      risks.map((risk, row) => html("div.row", { role: "row" },
        cell("name", html("bdi", {}, names[row])),
        cell("plot", intervalBar(risk, scale, tones.get(names[row]) ?? "plain", limit)),
        figuresCell(risk, cutOff(race, risk)),
        cell("evidence", risk.met === false
          ? html("span.badge.bad", {}, "breaks it")
          : html("span.outcome", {}, risk.met ? met : "not settled")),
        cell("share", html("small", {}, cutOff(race, risk)))))));
}

/** Whether an arm's name gives its params already, as a grid's do. */
function namedByParams(name, { params }) {
  return Object.entries(params).every(([key, value]) => name.split(", ").some((part) =>
    [setting(value), `${setting(value)}.0`].includes(part.startsWith(`${key}=`) && part.slice(key.length + 1))));
}

/** The leader's worst runs, each with the scenario that it met. */
function scenariosCard({ worst_scenarios: worst, leader, pooled, severity }) {
  if (!worst?.length) return null;
  const keys = [...new Set(worst.flatMap(({ inputs }) => Object.keys(inputs)))];
  const shown = (input) => (typeof input === "number" && !Number.isInteger(input) ? figure(input) : String(input ?? "-"));
  return card(`Worst scenarios of ${leader}`, severity !== null && `Drawn by ${severity}, so they are far rarer than these runs suggest.`,
    html("div.wide", {}, html("table.values", {},
      html("tr", {}, ["Scenario", pooled ? "Mean value" : "Value", ...keys].map((text) => html("th", {}, text))),
      worst.map(({ number, value, inputs }) => html("tr", {},
        [whole(number), figure(value), ...keys.map((key) => shown(inputs[key]))].map((text) => html("td", {}, text)))))));
}

function outputsCard(race, names) {
  const arms = names.map((name) => race.arms[name]);
  const keysOf = (part) => [...new Set(arms.flatMap((arm) => Object.keys(arm[part])))];
  const params = names.every((name) => namedByParams(name, race.arms[name])) ? [] : keysOf("params");
  const outputs = keysOf("output_means");
  if (!params.length && !outputs.length) return null;
  const entry = (table, key, show) => html("td", {}, Object.hasOwn(table, key) ? show(table[key]) : "-");
  const title = !outputs.length ? "Params" : params.length ? "Params and outputs" : "Outputs";
  return card(title, outputs.length > 0 && "Means over each arm's own runs, with no guarantee.",
    html("div.wide", {}, html("table.values", {},
      html("tr", {}, ["Arm", ...params, ...outputs.map((key) => `mean ${key}`)].map((text) => html("th", {}, text))),
      arms.map((arm, row) => html(isAhead(arm) ? "tr.leads" : "tr", {},
        html("td", {}, names[row]),
        params.map((key) => entry(arm.params, key, setting)),
        outputs.map((key) => entry(arm.output_means, key, figure)))))));
}
