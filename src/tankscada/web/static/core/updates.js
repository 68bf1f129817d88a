// Keeping the page up to date.
//
// "plant": the gateway has described another plant. "frame": new values, or the link was lost.
// "events": new journal entries, as `detail`. "online": events were missed, as when the link was lost.
// "login": the gateway wants one. "logout": the operator has left. "faceplate": the operator wants that of `detail`.

const changes = new EventTarget();
const followers = new Set();
let screen = new AbortController();

export const announce = (name, detail) => changes.dispatchEvent(new CustomEvent(name, { detail }));

/** Listen for as long as the page is open. */
export const always = (name, listener) => changes.addEventListener(name, listener);

/** Listen until the present screen is left. */
export const on = (name, listener) => changes.addEventListener(name, listener, { signal: screen.signal });
export const whenLeft = (end) => screen.signal.addEventListener("abort", end);

export function leaveScreen() {
  screen.abort();
  screen = new AbortController();
}

/** Update an element now, and with each frame for as long as it is in the page. */
export function follow(element, update) {
  update(element);
  followers.add({ element, update });
  return element;
}

always("frame", () => {
  for (const follower of followers) {
    if (follower.element.isConnected) follower.update(follower.element);
    else followers.delete(follower);
  }
});
