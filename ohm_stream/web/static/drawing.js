// Puts things on the page. Names come from strangers, so they go in only as text nodes.

export const $ = (id) => document.getElementById(id);
const drawings = new Map();

export function element(tag, children = [], attributes = {}) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) if (value) made.setAttribute(name, value);
  made.append(...[children].flat());
  return made;
}

export const link = (text, href) => element("a", text, { href });
export const name = (text) => element("bdi", text);
export const styled = (style, ...children) => element("span", children, { class: style });

export function showSection(id, isShown) {
  $(id).closest("section").hidden = !isShown;
  return isShown;
}

// It changes only what differs, so that the reader keeps her focus, her selection and her click.
export function put(target, ...children) {
  const parent = typeof target === "string" ? $(target) : target;
  const focused = document.activeElement;
  const hasFocus = focused !== parent && parent.contains(focused);
  patch(parent, element("div", children.flat().filter((each) => each !== "")));
  if (!hasFocus || document.activeElement === focused) return;
  const twin = focused.isConnected ? focused : [...parent.querySelectorAll("a, button")].find((each) => keyOf(each) === keyOf(focused));
  focusOn(twin ?? parent);
}

export function focusOn(target) {
  if (target.tabIndex < 0) target.tabIndex = -1;
  target.focus({ preventScroll: true });
}

const keyOf = (node) => `${node.nodeName} ${node.dataset?.key ?? node.dataset?.title ?? node.getAttribute?.("href") ?? ""}`;

function patch(old, wanted) {
  const unused = Map.groupBy(old.childNodes, keyOf);
  const children = [...wanted.childNodes].map((node) => updated(unused.get(keyOf(node))?.shift(), node));
  for (const node of [...unused.values()].flat()) node.remove();
  children.forEach((node, place) => old.childNodes[place] === node || old.insertBefore(node, old.childNodes[place] ?? null));
}

function updated(old, wanted) {
  if (!old || old.isEqualNode(wanted)) return old ?? wanted;
  if (old instanceof Text) return Object.assign(old, { data: wanted.data });
  for (const attribute of old.getAttributeNames()) if (!wanted.hasAttribute(attribute)) old.removeAttribute(attribute);
  for (const { name, value } of wanted.attributes) old.setAttribute(name, value);
  patch(old, wanted);
  return old;
}

// The service has escaped every name in a drawing.
export function putDrawing(id, html, whenEmpty) {
  if (drawings.get(id) === (html || whenEmpty)) return;
  drawings.set(id, html || whenEmpty);
  const drawing = Object.assign(document.createElement("div"), { innerHTML: html ?? "" });
  put(id, html ? [...drawing.childNodes] : element("p", whenEmpty, { class: "quiet" }));
}

// `facts` has pairs of a title and a value. Those with no value are left out.
export function putFacts(id, facts) {
  const known = facts.filter(([, value]) => value);
  put(id, known.flatMap(([title, value]) => [element("dt", title), element("dd", value)]));
}

// The element of that class that follows `anchor`. It is made when it is first needed.
export function beside(anchor, style) {
  const found = anchor.parentElement.querySelector(`:scope > .${style}`);
  return found ?? anchor.insertAdjacentElement("afterend", element("p", [], { class: style }));
}
