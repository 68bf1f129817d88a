// The frame around the screens: navigation, the banner and the state of the link.

import { alarmBanner } from "./alarms/banner.js";
import { alarmsScreen } from "./alarms/screen.js";
import { el, setText } from "./core/dom.js";
import { connect } from "./core/link.js";
import { isLive, isStalled, plant } from "./core/plant.js";
import { always, leaveScreen } from "./core/updates.js";
import { closeFaceplate } from "./faceplates/drawer.js";
import { runsScreen } from "./runs/screen.js";
import { clientsScreen } from "./screens/clients.js";
import { offerLogin } from "./screens/login.js";
import { overviewScreen, usualTags } from "./screens/overview.js";
import { simulatorScreen } from "./screens/simulator.js";
import { trendsScreen } from "./trends/screen.js";

const BLINK = 700; // ms
const SCREENS = {
  overview: { title: "Overview", layout: "overview", build: () => overviewScreen(showScreen) },
  trends: { title: "Trends", layout: "full", build: () => trendsScreen(usualTags(["PV", "SP", "OP"])) },
  alarms: { title: "Alarms", layout: "alarms", build: alarmsScreen },
  runs: { title: "Runs", layout: "", build: runsScreen },
  clients: { title: "Clients", layout: "", build: clientsScreen },
  simulator: { title: "Simulator", layout: "", build: simulatorScreen, needs: "Sim.Reset" },
};

const find = (selector) => document.querySelector(selector);
const offered = () => Object.keys(SCREENS).filter((key) => !SCREENS[key].needs || plant.tags.has(SCREENS[key].needs));
const current = () => offered().find((key) => location.hash.split("?")[0] === `#${key}`) ?? "overview";

function showScreen() {
  if (!plant.about) return;
  const { layout, build } = SCREENS[current()];
  for (const link of find("nav").children) link.ariaCurrent = link.hash === `#${current()}` ? "page" : null;
  closeFaceplate();
  leaveScreen();
  find("main").replaceChildren(el("div", { class: `screen ${layout}` }, build()));
  find("main").scrollTo(0, 0);
}

function showPlant() {
  setText(find("#plant-name"), plant.about.name);
  find("#simulated").hidden = !plant.about.simulated;
  find("nav").replaceChildren(...offered().map((key) => el("a", { href: `#${key}` }, SCREENS[key].title)));
  showScreen();
}

/** A tab in the background shows in its title that it wants attention. */
function showLink() {
  const link = isLive() ? "● Live" : isStalled() ? "○ Stalled" : "○ Offline";
  setText(find("#link"), link);
  if (!plant.about) return;
  const waiting = plant.alarms.filter((alarm) => !alarm.acknowledged).length;
  const news = isLive() ? waiting && `(${waiting})` : link;
  const title = `${news || ""} ${SCREENS[current()].title} · ${plant.about.name}`.trim();
  if (document.title !== title) document.title = title;
  setText(find("#run-name"), plant.online ? `Run: ${plant.frame.run}` : "");
}

find("#banner").append(...alarmBanner());
find("nav").addEventListener("click", closeFaceplate);
offerLogin();
always("plant", showPlant);
always("frame", showLink);
addEventListener("hashchange", showScreen);
// One timer for all that blinks: in a flood, an animation for each alarm would slow the page.
setInterval(() => document.body.classList.toggle("blink"), BLINK);
connect();
