// A bar, with the band between the alarm limits and a set point's mark.

import { el, faint } from "../core/dom.js";
import { isBad, share, value } from "../core/plant.js";
import { follow } from "../core/updates.js";

const percent = (fraction) => `${100 * fraction}%`;

function normalBand(name, instrument) {
  const limit = (inner, outer, otherwise) => {
    const number = value(`${instrument}.Alarm.${inner}`) ?? value(`${instrument}.Alarm.${outer}`);
    return number === null ? otherwise : share(name, number);
  };
  return follow(el("div", { class: "normal" }), (band) => {
    band.style.bottom = percent(limit("Lo", "LoLo", 0));
    band.style.top = percent(1 - limit("Hi", "HiHi", 1));
  });
}

function mark(name, setpoint) {
  return follow(el("div", { class: "mark" }), (pointer) => {
    pointer.hidden = value(setpoint) === null;
    pointer.style.bottom = percent(share(name, value(setpoint)));
  });
}

export function gauge(caption, name, { instrument, setpoint } = {}) {
  const fill = follow(el("div", { class: "fill" }), (bar) => (bar.style.height = percent(share(name))));
  const parts = [instrument && normalBand(name, instrument), fill, setpoint && mark(name, setpoint)];
  const track = follow(el("div", { class: "track" }, parts), (box) => box.classList.toggle("unknown", isBad(name)));
  return el("div", { class: "gauge", "aria-hidden": "true" }, track, faint(caption));
}
