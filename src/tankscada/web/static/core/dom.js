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

export function table(headers, rows) {
  const head = el("tr", {}, headers.map((header) => el("th", { scope: "col" }, header)));
  const labelled = (cell, column) => el("td", { "data-header": headers[column] }, cell);
  const body = rows.map((cells) => el("tr", {}, cells.map(labelled)));
  return el("table", { class: "list stacking" }, el("thead", {}, head), el("tbody", {}, body));
}

/** A list to choose from, whose `value` is the words chosen. */
export const menu = (label, choices, attributes = {}) =>
  el("select", { "aria-label": label, ...attributes }, choices.map((words) => el("option", {}, words)));

/** Only if it differs, so that neither a click nor a selection loses its text. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Replace an element's children, and keep the keyboard's focus on the same control. */
export function redraw(element, ...children) {
  const focused = element.contains(document.activeElement) && document.activeElement.ariaLabel;
  element.replaceChildren(...children.flat().filter(Boolean));
  [...element.querySelectorAll("[aria-label]")].find((each) => each.ariaLabel === focused)?.focus();
}

const TIMES = new Intl.DateTimeFormat("sv-SE", { dateStyle: "short", timeStyle: "medium" });

/** Milliseconds since 1970, as in "2026-03-01 14:05:09", in the browser's zone. */
export const when = (time) => TIMES.format(new Date(time));

/** Seconds, in the largest unit that leaves two or more. */
export function lasting(seconds) {
  const units = [["d", 86400], ["h", 3600], ["min", 60]];
  const [unit, size] = units.find(([, each]) => seconds >= 2 * each) ?? ["s", 1];
  return `${Math.max(0, Math.round(seconds / size))} ${unit}`;
}

const NOTICE_LASTS = 8000; // ms
let hiding;

export const clearNotice = () => (document.querySelector("#notice").hidden = true);

export function notify(message) {
  const notice = document.querySelector("#notice");
  notice.textContent = message;
  notice.hidden = false;
  clearTimeout(hiding);
  hiding = setTimeout(clearNotice, NOTICE_LASTS);
}
