// Figures and users' text, as people should read them. The twin of display.py.

/** Text on one line, with controls and direction overrides spelled out. */
function printable(text) {
  return text.replace(/[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu, (char) => {
    const code = char.codePointAt(0);
    const [mark, width] = code < 0x100 ? ["x", 2] : code < 0x10000 ? ["u", 4] : ["U", 8];
    const named = { "\n": "\\n", "\r": "\\r", "\t": "\\t" }[char];
    return named ?? `\\${mark}${code.toString(16).padStart(width, "0")}`;
  });
}

/** An estimate and its interval's ends, where null is an infinite end. The ends round outward. */
function figures({ estimate, lower, upper }) {
  const width = lower === null || upper === null ? Infinity : upper - lower;
  return [
    estimate === null ? "-" : rounded(estimate, width, 0),
    lower === null ? "-∞" : rounded(lower, width, -1),
    upper === null ? "∞" : rounded(upper, width, 1),
  ];
}

/** Four significant digits, or more for a narrow interval. `way` is -1 down, 1 up, 0 nearest. */
function rounded(value, width, way) {
  const power = (number) => Number(number.toExponential().split("e")[1]);
  const wanted = width > 0 && width < Infinity ? power(value) - power(width) + 2 : 4;
  const digits = Math.min(Math.max(wanted, 4), 15);
  // Cut the decimal digits themselves: scaling by a power of ten could round the wrong way.
  const all = Math.abs(value).toExponential().split("e")[0].replace(".", "").padEnd(digits, "0");
  const cut = all.slice(digits);
  const away = way === 0 ? cut >= "5" : cut !== "" && way * value > 0;
  const kept = Number(all.slice(0, digits)) + Number(away);
  const number = Number(`${value < 0 ? "-" : ""}${kept}e${power(value) - digits + 1}`);
  return power(number) >= -5 && power(number) < 9 ? String(number) : number.toExponential();
}

const figure = (value, way = 0) => (value === null ? "-" : rounded(value, Infinity, way));
/** A number that the user chose, without the noise of the arithmetic that made it. */
const chosen = (value) => String(Number(value.toPrecision(15)));
const signed = (value, way = 0) => (value > 0 ? "+" : "") + figure(value, way);
const moment = (seconds) => `${new Date(1000 * seconds).toISOString().slice(0, 16).replace("T", " ")} UTC`;
const setting = (value) => (typeof value === "string" ? value : typeof value === "number" && value % 1 ? chosen(value) : JSON.stringify(value) ?? "-");
const whole = (count) => count.toLocaleString("en-US");
const plural = (noun) => noun + (noun.endsWith("ch") ? "es" : "s");
const capital = (text) => text[0].toUpperCase() + text.slice(1);
const counted = (count, noun) => `${whole(count)} ${count === 1 ? noun : plural(noun)}`;
const share = (ratio) => (ratio > 0 && ratio < 0.005 ? "<1%" : `${Math.round(100 * ratio)}%`);

/** An interval in words, where null is an open end. */
function interval(risk) {
  const [, lower, upper] = figures(risk);
  if (risk.upper === null) return risk.lower === null ? "open" : `at least ${lower}`;
  return risk.lower === null ? `at most ${upper}` : `${lower} to ${upper}`;
}

function duration(seconds) {
  for (const [unit, size] of [["days", 86400], ["h", 3600], ["min", 60]]) {
    if (seconds >= 2 * size) return `${whole(Math.round(seconds / size))} ${unit}`;
  }
  return `${Math.max(1, Math.round(seconds))} s`;
}
