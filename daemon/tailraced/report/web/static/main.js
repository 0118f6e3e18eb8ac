// Polling, routing and the reader's clicks. A saved report carries its data and never polls.

const POLL_MS = 1000;
const TIMEOUT_MS = 10000;

const saved = JSON.parse(document.getElementById("saved").textContent);
const main = document.getElementById("main");
const freshChoices = () => ({ picked: null, tones: new Map(), filter: "", unfolded: false, lists: {} });

let seen = { service: null, race: saved };
let choices = freshChoices();
let lost = false;
let polls = 0;

function named() {
  try {
    return decodeURIComponent(location.hash.slice(1));
  } catch {
    return location.hash.slice(1);
  }
}

async function get(path) {
  // A proxy may serve the page under a prefix, with or without a slash at its end.
  const folder = location.origin + location.pathname.replace(/\/?$/, "/");
  const reply = await fetch(`${folder}api/${path}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!reply.ok) throw new Error(`status ${reply.status}`);
  return reply.json();
}

async function load() {
  const service = await get("experiments");
  const { experiments } = service;
  // A lone experiment needs no list, and stays on screen after the daemon lets go of it.
  const name = named() || (experiments.length > 1 ? null : (experiments[0] ?? seen.race)?.experiment);
  const listed = experiments.find((race) => race.experiment === name);
  const held = name && seen.race?.experiment === name ? seen.race : null;
  if (!listed) return { service, race: held, missing: name };
  // History and sketch are the bulk of the data, and change only at a checkpoint.
  // A monitor's history is by time, has no `samples`, and so is always asked for.
  const current = held?.run === listed.run && held.state === listed.state && held.history.samples?.at(-1) === listed.samples;
  const race = await get(`experiment?name=${encodeURIComponent(name)}&history=${!current}`);
  return { service, race: current ? { ...race, history: held.history, sketch: held.sketch } : race };
}

async function poll() {
  const turn = ++polls;
  const loaded = await load().catch(() => null);
  if (turn !== polls) return; // the reader has moved on, and a newer poll is under way
  setTimeout(() => turn === polls && poll(), POLL_MS);
  lost = loaded === null;
  if (loaded && loaded.race?.run !== seen.race?.run) choose();
  seen = loaded ?? seen;
  draw();
}

function choose() {
  choices = freshChoices();
  const filter = document.getElementById("filter");
  if (filter) filter.value = "";
}

/** How the page stands with its daemon: a word, its tone, and what the reader should know. */
function contact({ service, race, missing }) {
  if (saved) return [`saved report, ${moment(saved.saved_at)}`, "plain"];
  if (race && !isOpen(race) && (lost || !missing)) return ["ended", "plain"];
  if (lost) {
    return ["offline", "bad", "The daemon does not answer. This is the last state seen, and the page keeps trying. " +
      "If `tailrace run` has ended, `tailrace report --state` shows how."];
  }
  if (missing && !service.ready) {
    return race
      ? ["restarting", "warn", `The daemon is restarting (${service.problem}). This is the last state seen.`]
      : ["starting", "warn"];
  }
  if (missing) return ["not here", "warn", `This daemon ${race ? "no longer holds" : "holds no experiment"} "${missing}".`];
  if (!service) return ["connecting", "plain"];
  if (!service.ready) return ["not ready", "bad", `The daemon is not ready: ${service.problem ?? "starting"}`];
  return race?.stopped_at ? ["stopped", "warn"] : ["live", "good"];
}

/** The inner widths of a whole and a half card, so that charts draw text at its true size. */
function chartWidths() {
  const width = Math.max(main.clientWidth, 240);
  if (matchMedia("(max-width: 860px)").matches) return { full: width - 30, half: width - 30 };
  return { full: width - 42, half: Math.round((width - 14) / 2 - 42) };
}

function draw() {
  const [status, tone, problem] = contact(seen);
  const { service } = seen;
  // A speed and a time to go are true only of a race that is seen to move.
  const race = seen.race && (status === "live" ? seen.race
    : { ...seen.race, remaining_seconds: null, farm: { ...seen.race.farm, samples_per_second: null } });
  const page = race?.mode === "monitor" ? monitorPage : racePage;
  const body = race ? page(race, choices, chartWidths()) : service && servicePage(service);
  patch(main, [...html("div", {}, html("div", {}, service && rejectedNotice(service)), body).childNodes]);
  patch(document.getElementById("notices"), problem ? [notice(problem, tone)] : []);
  const others = race && service?.experiments.length > 1;
  patch(document.getElementById("trail"), others ? [html("a", { href: "#" }, "All experiments")] : []);
  patch(document.getElementById("link"), [html(`span.${tone}`, {}, html("i.swatch"), status)]);
  document.title = race ? printable(`${race.experiment}: ${race.headline}`) : "Tailrace";
}

main.addEventListener("click", ({ target }) => {
  const arm = target.closest("[data-arm]")?.dataset.arm;
  if (arm !== undefined) {
    const drawn = [...choices.tones.keys()];
    const others = drawn.filter((name) => name !== arm);
    choices.picked = others.length < drawn.length ? others : [...others, arm].slice(-TONES.length);
  } else if (target.id === "unfold") choices.unfolded = !choices.unfolded;
  else return;
  draw();
});
main.addEventListener("input", ({ target }) => {
  if (target.dataset.list) choices.lists[target.dataset.list] = target.value;
  else choices.filter = target.value;
  draw();
});
addEventListener("resize", draw);

if (saved) draw();
else {
  addEventListener("hashchange", poll);
  // A browser slows or stops the timers of a tab in the background.
  document.addEventListener("visibilitychange", poll);
  poll();
}
