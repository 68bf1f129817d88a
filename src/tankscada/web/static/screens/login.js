// Logging in and out.

import { request } from "../core/api.js";
import { notify, setText } from "../core/dom.js";
import { connect } from "../core/link.js";
import { plant } from "../core/plant.js";
import { always } from "../core/updates.js";

const [dialog, button, problem, who] = ["login", "login-button", "login-problem", "who"].map((id) =>
  document.getElementById(id));
let asked = false; // once is enough; the page keeps trying to connect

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
  await request("logout", {}).catch(() => notify("No answer: you may still be logged in."));
  connect();
}

export function offerLogin() {
  button.onclick = () => (isLoggedIn() ? logOut() : dialog.showModal());
  dialog.querySelector("form").onsubmit = logIn;
  document.getElementById("login-cancel").onclick = () => dialog.close();
  always("login", () => {
    if (!asked && !dialog.open) dialog.showModal();
    asked = true;
  });
  always("frame", () => {
    if (plant.online) asked = false;
    setText(button, isLoggedIn() ? "Log out" : "Log in");
    setText(who, plant.user && !plant.needsLogin ? `${plant.user.name} (${plant.user.role})` : "");
  });
}
