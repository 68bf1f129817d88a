// Building elements. Children are nodes or plain text, so users' words can never become markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  element.append(...children.flat(3).filter((child) => child || child === 0));
  return element;
}

export const el = (name, attributes = {}, ...children) =>
  fill(document.createElement(name), attributes, children);

export const svg = (name, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);

export const panel = (kind, ...children) => el("section", { class: `panel ${kind}` }, children);
export const row = (...children) => el("div", { class: "row" }, children);
export const faint = (...children) => el("span", { class: "faint" }, children);
export const heading = (words) => el("h2", { class: "grow" }, words);

export function table(headers, rows, whenEmpty) {
  if (!rows.length) return faint(whenEmpty);
  const head = el("tr", {}, headers.map((header) => el("th", { scope: "col" }, header)));
  const body = rows.map((cells) => el("tr", {}, cells.map((cell) => el("td", {}, cell))));
  return el("table", { class: "list" }, el("thead", {}, head), el("tbody", {}, body));
}

/** Replace an element's children, and keep the keyboard's focus on the same control. */
export function redraw(element, ...children) {
  const focused = element.contains(document.activeElement) && document.activeElement.ariaLabel;
  element.replaceChildren(...children.flat().filter(Boolean));
  [...element.querySelectorAll("[aria-label]")].find((each) => each.ariaLabel === focused)?.focus();
}

export const when = (time) => new Date(time).toLocaleString("sv-SE");

let hiding;
export function notify(message) {
  const notice = document.querySelector("#notice");
  notice.textContent = message;
  notice.hidden = false;
  clearTimeout(hiding);
  hiding = setTimeout(() => (notice.hidden = true), 8000);
}
