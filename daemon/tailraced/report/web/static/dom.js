// Building and updating elements. Strings only ever become text nodes, never markup.

function assign(node, name, value) {
  // The page's security policy refuses a style attribute, but not a style set from a script.
  if (name === "style") node.style.cssText = value;
  else node.setAttribute(name, value);
}

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== null && value !== undefined) assign(node, name, value);
  }
  for (const child of children.flat(Infinity)) {
    if (child instanceof Node) node.append(child);
    else if (typeof child === "string") node.append(printable(child));
  }
  return node;
}

/** An element from "tag.class.class", attributes and children. Other children are left out. */
function html(kind, attributes = {}, ...children) {
  const [tag, ...classes] = kind.split(".");
  const node = document.createElement(tag);
  return fill(node, { class: classes.join(" ") || null, ...attributes }, children);
}

function svg(kind, attributes = {}, ...children) {
  const [tag, ...classes] = kind.split(".");
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  return fill(node, { class: classes.join(" ") || null, ...attributes }, children);
}

/** Make `parent` hold `wanted`, touching only what differs, so focus and selection survive. */
function patch(parent, wanted) {
  const present = [...parent.childNodes];
  wanted.forEach((fresh, index) => {
    const old = present[index];
    if (!old) parent.append(fresh);
    else if (old.nodeName !== fresh.nodeName) old.replaceWith(fresh);
    else if (old.isEqualNode(fresh)) return;
    else if (old instanceof Text) old.data = fresh.data;
    else {
      for (const name of old.getAttributeNames()) {
        // Whether a fold is open is the reader's choice.
        if (!fresh.hasAttribute(name) && name !== "open") old.removeAttribute(name);
      }
      for (const { name, value } of fresh.attributes) assign(old, name, value);
      const choice = fresh.value;
      patch(old, [...fresh.childNodes]);
      // Once the reader has picked an option, a list no longer follows the attribute `selected`.
      if (old instanceof HTMLSelectElement) old.value = choice;
    }
  });
  present.slice(wanted.length).forEach((old) => old.remove());
}

const clamp = (ratio) => Math.min(Math.max(ratio, 0), 1);
const along = (ratio) => `${(100 * clamp(ratio)).toFixed(2)}%`;

/** A bar filled to `ratio`, with a tick at `mark` if given. */
function meter(ratio, tone, mark = null) {
  return svg(`svg.meter.${tone}`, { "aria-hidden": "true" },
    svg("rect.track", { width: "100%", y: "20%", height: "60%", rx: 3 }),
    svg("rect.level", { width: along(ratio), y: "20%", height: "60%", rx: 3 }),
    mark !== null && svg("line.mark", { x1: along(mark), x2: along(mark), y2: "100%" }));
}

function card(title, note, ...body) {
  return html("section.card", {}, html("h2", {}, title), note && html("p.note", {}, note), body);
}

/** A list whose choice is kept under `key` among the reader's `lists`. */
const picker = (key, label, options, now) => html("label", {}, `${label} `,
  html("select", { "data-list": key }, options.map((option) =>
    html("option", { value: option, selected: option === now ? "" : null }, option))));

const empty = (text) => html("p.empty", {}, text);
const notice = (text, tone = "warn") => html(`p.notice.${tone}`, {}, text);
