// Moving a trend by mouse, finger and keyboard. An upright swipe is left to the page: see `touch-action`.

const LEAST_DRAG = 6; // px; less is a click or a tap
const WHEEL_STEP = 1.25;

/** Each with its key, its symbol and its words. */
export const movesOf = (view) => [
  { key: "ArrowLeft", symbol: "◀", words: "Earlier", move: () => view.pan(-0.25) },
  { key: "ArrowRight", symbol: "▶", words: "Later", move: () => view.pan(0.25) },
  { key: "+", symbol: "+", words: "Zoom in", move: () => view.zoom(0.5) },
  { key: "-", symbol: "−", words: "Zoom out", move: () => view.zoom(2) },
];

/**
 * `area()` is the rectangle of the lines. `point` is told where the cursor is: `{ share }` of the width for a
 * mouse, `{ time }` for a tap, or null. Unless it `ownsWheel`, the wheel scrolls the page until it is clicked.
 */
export function steer(box, view, { area, point, ownsWheel }) {
  const pressed = new Map(); // where each pointer was last, by its id
  let isDragging = false;
  const shareAt = (x) => Math.min(1, Math.max(0, (x - area().left) / area().width));
  const timeAt = (x) => view.start + shareAt(x) * view.span;

  function pinch(from, to, other) {
    const [before, after] = [Math.abs(from - other), Math.abs(to - other)];
    if (Math.min(before, after) > LEAST_DRAG) view.zoom(before / after, timeAt(other));
  }

  box.onpointerdown = (event) => {
    if (event.button !== 0) return;
    box.setPointerCapture(event.pointerId);
    pressed.set(event.pointerId, event.clientX);
    isDragging = pressed.size > 1;
  };

  box.onpointermove = ({ pointerId, pointerType, clientX }) => {
    if (pointerType === "mouse") point({ share: shareAt(clientX) });
    const from = pressed.get(pointerId);
    if (from === undefined || (!isDragging && Math.abs(clientX - from) < LEAST_DRAG)) return;
    isDragging = true;
    pressed.set(pointerId, clientX);
    const other = [...pressed.keys()].find((id) => id !== pointerId);
    if (other === undefined) view.pan((from - clientX) / area().width);
    else pinch(from, clientX, pressed.get(other));
  };

  box.onpointerup = ({ pointerId, pointerType, clientX }) => {
    const wasPressed = pressed.delete(pointerId);
    if (wasPressed && pointerType !== "mouse") point(isDragging ? null : { time: timeAt(clientX) });
  };
  box.addEventListener("pointercancel", ({ pointerId }) => pressed.delete(pointerId));
  box.onpointerleave = ({ pointerType }) => {
    if (pointerType === "mouse") point(null);
  };
  box.onblur = () => point(null);

  box.addEventListener("wheel", (event) => {
    if (!event.deltaY || !(ownsWheel || event.ctrlKey || document.activeElement === box)) return;
    event.preventDefault();
    view.zoom(event.deltaY > 0 ? WHEEL_STEP : 1 / WHEEL_STEP, timeAt(event.clientX));
  }, { passive: false });

  box.onkeydown = (event) => {
    const chosen = movesOf(view).find(({ key }) => key === event.key);
    if (!chosen || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    chosen.move();
  };
}
