// The buttons that move a trend's window.

import { el, lasting, setText } from "../core/dom.js";
import { movesOf } from "./gestures.js";

const SPANS = new Map([
  [300, "5 min"],
  [1800, "30 min"],
  [7200, "2 h"],
  [86400, "24 h"],
  [604800, "7 d"],
  [2592000, "30 d"],
]);

/** The spans are buttons where there is room, and a list where there is not. */
export function toolbar(view) {
  const choose = (seconds) => view.show(seconds, view.fixedEnd);
  const spans = [...SPANS].map(([seconds, words]) =>
    el("button", { class: "trend-span", value: seconds, onclick: () => choose(seconds) }, words));
  const otherSpan = el("option", { value: "", hidden: "" });
  const list = el("select", { "aria-label": "Span of time", onchange: () => choose(Number(list.value)) },
    otherSpan, [...SPANS].map(([seconds, words]) => el("option", { value: seconds }, words)));
  const moves = movesOf(view).map(({ symbol, words, move }) =>
    el("button", { class: "trend-move", "aria-label": words, title: words, onclick: move }, symbol));
  const live = el("button", { class: "trend-live", onclick: () => view.toggleLive() }, "Live");

  function update() {
    for (const button of spans) button.ariaPressed = Number(button.value) === view.span;
    setText(otherSpan, lasting(view.span));
    list.value = SPANS.has(view.span) ? view.span : "";
    live.ariaPressed = view.isLive;
  }
  view.addEventListener("change", update);
  update();
  return el("div", { class: "trend-toolbar" }, spans, list, moves, live);
}
