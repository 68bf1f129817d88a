// Ways to a faceplate, and to a trend.

import { query } from "../core/api.js";
import { el } from "../core/dom.js";
import { openFaceplate } from "./open.js";

export const faceplateLink = (name, words = name) =>
  el("button", { class: "link", "aria-label": `Open ${name}`, title: name, onclick: () => openFaceplate(name) }, words);

export const trendLink = (tags) => el("a", { href: `#trends?${query({ tag: tags })}` }, "Trend");
