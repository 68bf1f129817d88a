// The sound of alarms. It is this page's own: silencing it acknowledges nothing.

import { isLive, plant } from "../core/plant.js";
import { recall, remember } from "../core/storage.js";
import { always } from "../core/updates.js";

// The worse, the higher, the more beeps and the sooner again. Pitches in Hz, times in s.
const CALLS = {
  urgent: { pitches: [1320, 990, 1320, 990, 1320], every: 2 },
  high: { pitches: [880, 880, 880], every: 4 },
  medium: { pitches: [660, 660], every: 8 },
  low: { pitches: [520], every: 15 },
  lost: { pitches: [440, 330], every: 8 },
};
const URGENCY = ["urgent", "lost", "high", "medium", "low"];
const [BEEP, PAUSE, LOUDNESS] = [0.14, 0.06, 0.3];
const NEWS_WAITS = 1.2; // s, for the longest call to end
const LINK_MISSED_FOR = 5000; // ms before a lost link is called out
const MUTED_KEY = "tankscada.muted";

const audio = new AudioContext();
let silenced = new Set();
let heard = new Set();
let playedAt = -Infinity;
let liveAt = null;

export const isMuted = () => recall("localStorage", MUTED_KEY) === true;

/** Browsers keep a page quiet until it has been touched. */
export const isBlocked = () => audio.state !== "running";

export function setMuted(muted) {
  remember("localStorage", MUTED_KEY, muted);
  if (!muted) play("low");
}

/** What wants to be heard. As in ISA-18.2, an alarm that has returned to normal is not repeated. */
function calls() {
  if (!isLive()) {
    const isLost = liveAt !== null && performance.now() - liveAt > LINK_MISSED_FOR;
    return isLost ? [{ key: `lost ${liveAt}`, kind: "lost", repeats: true }] : [];
  }
  return plant.alarms
    .filter((alarm) => !alarm.acknowledged)
    .map((alarm) => ({ key: `${alarm.name} ${alarm.raised}`, kind: alarm.priority, repeats: alarm.active }));
}

const due = () => calls().filter(({ key, repeats }) => !silenced.has(key) && (repeats || !heard.has(key)));

export const isSounding = () => !isMuted() && due().length > 0;

/** Until the next alarm. */
export function silence() {
  const unseen = isLive() ? [] : silenced; // alarms that are out of sight while the link is lost
  silenced = new Set([...unseen, ...calls().map(({ key }) => key)]);
}

function play(kind) {
  CALLS[kind].pitches.forEach((frequency, i) => {
    const start = audio.currentTime + i * (BEEP + PAUSE);
    const [tone, volume] = [new OscillatorNode(audio, { type: "triangle", frequency }), new GainNode(audio)];
    volume.gain.setValueAtTime(LOUDNESS, start).linearRampToValueAtTime(0, start + BEEP);
    tone.connect(volume).connect(audio.destination);
    tone.start(start);
    tone.stop(start + BEEP);
  });
  playedAt = performance.now();
}

// On frames and not on a timer, which a browser slows down in a hidden tab.
always("frame", () => {
  const now = performance.now();
  if (isLive()) liveAt = now;
  const waiting = due();
  const kind = URGENCY.find((each) => waiting.some((call) => call.kind === each));
  if (!kind || isMuted() || isBlocked()) return;
  const isNews = waiting.some((call) => call.kind === kind && !heard.has(call.key));
  if (now - playedAt < 1000 * (isNews ? NEWS_WAITS : CALLS[kind].every)) return;
  play(kind);
  heard = new Set(calls().map(({ key }) => key));
});

always("logout", () => (liveAt = null)); // who logs out expects to see no more
for (const gesture of ["click", "keydown"]) addEventListener(gesture, () => isBlocked() && audio.resume(), true);
