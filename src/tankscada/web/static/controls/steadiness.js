// Keeps what can be clicked from moving while someone aims at it.

import { notify } from "../core/dom.js";

const REACTION_TIME = 500; // ms; a click this soon after a move was aimed at what was there before
const SLOW_DOUBLE_CLICK = { within: 700, reach: 30 }; // ms, px
const SIGNS_OF_USE = ["pointerenter", "pointermove", "pointerdown", "pointerup", "wheel", "keydown"];

function turnDown(event) {
  event.stopPropagation();
  notify("Not sent: that had only just changed. Look again.");
}

/**
 * `area` is held from its last use until the mouse leaves it, or for `patience` ms at most.
 * A finger gives no warning, so a tap that follows a move too closely is turned down.
 * With `keepsMeaning`, a control that has moved still does the same, so the keyboard is never in doubt.
 */
export function steadiness(area, patience, { keepsMeaning = false } = {}) {
  let [usedAt, movedAt, movedUnderMouse] = [-Infinity, -Infinity, false];
  for (const sign of SIGNS_OF_USE) area.addEventListener(sign, () => (usedAt = performance.now()), { passive: true });
  area.addEventListener("pointerleave", ({ pointerType }) => pointerType === "mouse" && (usedAt = -Infinity));
  area.addEventListener("click", (event) => {
    const byKey = event.detail === 0;
    const unforeseen = byKey ? !keepsMeaning : movedUnderMouse || event.pointerType !== "mouse";
    if (unforeseen && performance.now() - movedAt < REACTION_TIME) turnDown(event);
  }, true);
  return {
    isHeld: () => performance.now() - usedAt < patience,
    timeSinceMove: () => performance.now() - movedAt,
    noteMove() {
      [movedAt, movedUnderMouse] = [performance.now(), area.matches(":hover")];
    },
  };
}

// A click opens or closes a question or a faceplate. Its double must not press what it finds there instead.
let last = { timeStamp: -Infinity };
addEventListener("click", (event) => {
  const { timeStamp, x, y, target } = event;
  const layer = target.closest("dialog, #faceplate .parts, #faceplate");
  const isDouble = event.detail > 0 && timeStamp - last.timeStamp < SLOW_DOUBLE_CLICK.within
    && Math.hypot(x - last.x, y - last.y) < SLOW_DOUBLE_CLICK.reach;
  if (!isDouble || layer === last.layer) last = { timeStamp, x, y, layer };
  else event.stopPropagation();
}, true);
