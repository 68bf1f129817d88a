// Logging in and out.

import { request } from "../core/api.js";
import { notify, setText } from "../core/dom.js";
import { connect } from "../core/link.js";
import { plant } from "../core/plant.js";
import { always, announce } from "../core/updates.js";

const [dialog, button, problem, who] = ["login", "login-button", "login-problem", "who"].map((id) =>
  document.getElementById(id));
let asked = false; // once is enough; the page keeps trying to connect
let [wasLoggedIn, loggingOut] = [false, false];

const isLoggedIn = () => Boolean(plant.user) && !plant.user.anonymous && !plant.needsLogin;

async function logIn(event) {
  event.preventDefault();
  const { user, password } = event.target.elements;
  try {
    await request("login", { name: user.value, password: password.value });
    problem.textContent = "";
    dialog.close();
    connect();
  } catch (error) {
    problem.textContent = error.message;
  }
  password.value = "";
}

async function logOut() {
  loggingOut = true;
  await request("logout", {}).catch(() => notify("No answer: you may still be logged in."));
  [wasLoggedIn, loggingOut] = [false, false];
  announce("logout");
  connect();
}

/** A login that has ended must be put away before the browser may be anything more than a viewer. */
function cancel() {
  dialog.close();
  if (plant.online && plant.user.anonymous) logOut();
}

/** With no question, which would keep a click from the alarms. */
function noteTheUser() {
  if (wasLoggedIn && !loggingOut && plant.user.anonymous) notify("Your login has ended. Log in again to act.");
  [asked, wasLoggedIn] = [false, !plant.user.anonymous];
}

export function offerLogin() {
  button.onclick = () => (isLoggedIn() ? logOut() : dialog.showModal());
  dialog.querySelector("form").onsubmit = logIn;
  document.getElementById("login-cancel").onclick = cancel;
  always("login", () => {
    if (!asked && !dialog.open) dialog.showModal();
    asked = true;
  });
  always("frame", () => {
    if (plant.online) noteTheUser();
    setText(button, isLoggedIn() ? "Log out" : "Log in");
    setText(who, plant.user && !plant.needsLogin ? `${plant.user.name} (${plant.user.role})` : "");
  });
}
