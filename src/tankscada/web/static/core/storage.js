// What the browser keeps, in "localStorage" or "sessionStorage". It may refuse either, or hold anything in it.

export function recall(storage, key) {
  try {
    return JSON.parse(globalThis[storage].getItem(key));
  } catch {
    return null;
  }
}

/** False if the browser would not. */
export function remember(storage, key, content) {
  try {
    globalThis[storage].setItem(key, JSON.stringify(content));
    return true;
  } catch {
    return false;
  }
}
