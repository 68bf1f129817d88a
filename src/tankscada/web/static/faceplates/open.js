// Asks for a faceplate. `drawer.js` answers, so that faceplates can link to each other with no circle of imports.

import { announce } from "../core/updates.js";

/** Of an instrument, an output, a loop, an interlock or a sequence, or of the one that a tag or an alarm belongs to. */
export const openFaceplate = (name) => announce("faceplate", name);
