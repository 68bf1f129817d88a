// Keeps what can be clicked from moving while someone aims at it.

import { notify } from "../core/dom.js";

const REACTION_TIME = 500; // ms; a click this soon after a move was aimed at what was there before
const SIGNS_OF_USE = ["pointerenter", "pointermove", "pointerdown", "pointerup", "wheel", "keydown"];

/**
 * `area` is held from its last use until the mouse leaves it, or for `patience` ms at most.
 * A finger gives no warning, so a tap that follows a move too closely is turned down.
 */
export function steadiness(area, patience) {
  let [usedAt, movedAt, movedUnderMouse] = [-Infinity, -Infinity, false];
  for (const sign of SIGNS_OF_USE) area.addEventListener(sign, () => (usedAt = performance.now()), { passive: true });
  area.addEventListener("pointerleave", ({ pointerType }) => pointerType === "mouse" && (usedAt = -Infinity));
  area.addEventListener("click", (event) => {
    const unforeseen = movedUnderMouse || event.pointerType !== "mouse";
    if (!unforeseen || performance.now() - movedAt > REACTION_TIME) return;
    event.stopPropagation();
    notify("Not sent: that had only just changed. Look again.");
  }, true);
  return {
    isHeld: () => performance.now() - usedAt < patience,
    timeSinceMove: () => performance.now() - movedAt,
    noteMove() {
      [movedAt, movedUnderMouse] = [performance.now(), area.matches(":hover")];
    },
  };
}
