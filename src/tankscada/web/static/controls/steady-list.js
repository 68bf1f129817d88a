// A list whose rows are updated in place, and do not move while it is in use.

import { el, faint, setText } from "../core/dom.js";
import { steadiness } from "./steadiness.js";

const HELD_FOR = 10000; // ms after the last use
const LEAST_TIME_BETWEEN_MOVES = 1500; // ms

/**
 * `columns` maps each column's class to its header. `build(item)` gives `{ cells, update }`;
 * `update` gets the item as it is now, or undefined once it has gone but its row must stay.
 * With `growsWhileHeld`, new rows are put at the end, where they move nothing, until it can be sorted.
 */
export function steadyList({ kind, columns, keyOf, build, mostRows, growsWhileHeld = false }) {
  const rows = new Map(); // by key, in the order on the screen
  const classes = Object.keys(columns);
  const body = el("tbody");
  const head = el("tr", {}, classes.map((name) => el("th", { scope: "col", class: name }, columns[name])));
  const [empty, held] = [faint(), faint()];
  const table = el("table", { class: `list steady ${kind}` }, el("thead", {}, head), body);
  const element = el("div", { class: "scroll", tabindex: 0 }, table, empty);
  const heldWords = `Held while in use${growsWhileHeld ? "; new rows are at the end" : ""}`;
  const steady = steadiness(element, HELD_FOR, { keepsMeaning: true });

  function add(key, item) {
    const { cells, update } = build(item);
    const line = el("tr", {}, cells.map((cell, i) => el("td", { class: classes[i] }, cell)));
    rows.set(key, { line, update });
    body.append(line);
  }

  function arrange(keys) {
    const focused = document.activeElement;
    const wanted = keys.map((key) => [key, rows.get(key)]);
    const kept = new Set(keys);
    for (const [key, { line }] of rows) if (!kept.has(key)) line.remove();
    rows.clear();
    wanted.forEach(([key, each], place) => {
      rows.set(key, each);
      if (body.children[place] !== each.line) body.insertBefore(each.line, body.children[place]);
    });
    if (focused !== document.activeElement) focused.focus({ preventScroll: true });
  }

  function show(items, whenEmpty, { atOnce = false } = {}) {
    const present = new Map(items.map((item) => [keyOf(item), item]));
    const keys = [...present.keys()].slice(0, mostRows);
    const mayMove = atOnce || (!steady.isHeld() && steady.timeSinceMove() > LEAST_TIME_BETWEEN_MOVES);
    const mayGrow = mayMove || (growsWhileHeld && rows.size < 2 * mostRows);
    if (mayGrow) keys.filter((key) => !rows.has(key)).forEach((key) => add(key, present.get(key)));
    const inOrder = rows.size === keys.length && [...rows.keys()].every((key, place) => key === keys[place]);
    if (!inOrder && mayMove) {
      arrange(keys);
      if (!atOnce) steady.noteMove();
    }
    for (const [key, each] of rows) {
      if (each.item === present.get(key)) continue;
      each.item = present.get(key);
      each.line.classList.toggle("gone", !each.item);
      each.update?.(each.item);
    }
    setText(empty, rows.size ? "" : whenEmpty);
    setText(held, !inOrder && !mayMove && steady.isHeld() ? heldWords : "");
  }

  const itemsShown = () => [...rows.values()].map(({ item }) => item).filter(Boolean);
  return { element, held, show, itemsShown };
}
