// The field that adds a tag to a trend.

import { el, notify, redraw } from "../core/dom.js";
import { mainTag, ownerOf, plant } from "../core/plant.js";
import { canBeDrawn } from "./lines.js";

const MOST_SUGGESTIONS = 200; // a browser is slow with thousands

/** It takes a tag in any letter case, or an instrument for its main tag. */
export function tagPicker(add) {
  const tags = [...plant.tags.values()].filter(({ name }) => canBeDrawn(name));
  const suggestions = el("datalist", { id: "trend-tags" });
  const input = el("input", {
    list: suggestions.id,
    placeholder: "Add a tag",
    "aria-label": "Add a tag",
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: "false",
  });
  const typed = () => input.value.trim().toLowerCase();

  function suggest() {
    const matches = tags.filter(({ name, description }) => `${name} ${description}`.toLowerCase().includes(typed()));
    redraw(suggestions, matches.slice(0, MOST_SUGGESTIONS).map(({ name, description }) =>
      el("option", { value: name }, description)));
  }

  function take() {
    const owner = tags.map(({ name }) => ownerOf(name)).find((name) => name.toLowerCase() === typed());
    const found = tags.find(({ name }) => name.toLowerCase() === typed())?.name ?? (owner && mainTag(owner));
    if (!canBeDrawn(found)) return false;
    input.value = "";
    suggest();
    add(found);
    return true;
  }

  // Picking a suggestion is a change too.
  input.onchange = take;
  input.oninput = suggest;
  input.onkeydown = ({ key }) => {
    if (key === "Enter" && typed() && !take()) notify(`There is no tag named "${input.value.trim()}" to draw.`);
  };
  suggest();
  return [input, suggestions];
}
