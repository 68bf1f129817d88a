// Opening the faceplate of whatever has a name.

export function openFaceplate(name) {
  dispatchEvent(new CustomEvent("faceplate", { detail: name }));
}
