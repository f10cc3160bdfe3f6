// Keeps the board true without a reload, and sends its forms without leaving it.

import { soundSwitch } from "./board_sound.js";
import { base, showLocalTimes } from "./console.js";
import { patch } from "./patch.js";

const EVERY = 2000;
const PATIENCE = 12_000; // for one answer from the hub
const HANDS_OFF = 15_000; // after the operator's last touch, before the wall turns to another incident

const byId = (id) => document.getElementById(id);
const facts = byId("facts");
const search = byId("search").elements.q;
const chime = soundSwitch(byId("sound"));
const pinned = location.pathname.slice(base.length).match(/^\/alerts\/(\w+)/)?.[1];
const known = new Set(facts.dataset.news.split(" "));
let [heard, touched, turn, timer, lost] = [new Date(), -HANDS_OFF, 0, null, false];

// The map is loaded apart and drawn in turn: neither its weight nor its failure may hold up the list.
let [map, drawing] = [null, Promise.resolve()];
function drawMap() {
  drawing = drawing
    .then(async () => {
      const choose = (id) => ask(`?community=${id}`);
      map ??= await (await import("./board_map.js")).boardMap(byId("map"), byId("bands"), choose);
      await map.draw(facts);
    })
    .catch(console.warn);
}

/** With `fresh`, the hub reads the database anew, however lately it did so. */
async function refresh(fresh = false) {
  clearTimeout(timer);
  const mine = ++turn;
  const query = new URLSearchParams(location.search);
  const busy = document.querySelector("dialog[open]") || performance.now() - touched < HANDS_OFF;
  query.set("alert", pinned ?? (busy ? facts.dataset.incident : ""));
  if (!fresh) query.set("version", facts.dataset.version);
  try {
    const response = await fetch(`${base}/board/update?${query}`, { signal: AbortSignal.timeout(PATIENCE) });
    const html = await response.text();
    if (mine !== turn) return;
    if (response.status === 401) showLost("You are signed out.", "Reload the page and sign in.");
    else if (!response.ok) showLost("The hub has a fault.", "Trying again.");
    else show(html);
  } catch (error) {
    console.warn(error);
    if (mine === turn) showLost("No connection to the hub.", "Trying again.");
  } finally {
    if (mine === turn) timer = setTimeout(refresh, EVERY);
  }
}

function show(html) {
  const before = facts.dataset.incident;
  if (html) {
    const parts = new DOMParser().parseFromString(html, "text/html");
    showLocalTimes(parts);
    for (const part of parts.querySelectorAll("[data-part]")) patch(byId(part.id), part);
    drawMap();
  }
  [heard, lost] = [new Date(), false];
  byId("lost").hidden = true;
  showState();
  const news = facts.dataset.news.split(" ");
  if (news.some((one) => !known.has(one))) chime();
  known.clear();
  for (const one of news) known.add(one);
  // A search left over from another incident would hide this one's communities.
  if (before !== facts.dataset.incident && location.search) ask("?");
}

const clockTime = (time) => time.toLocaleTimeString(undefined, { hourCycle: "h23" });

function showState() {
  const { calls, title } = facts.dataset;
  document.title = lost ? "NOT LIVE · Tocsin" : `${Number(calls) ? `(${calls}) ` : ""}${title} · Tocsin`;
  document.body.classList.toggle("lost", lost);
  byId("heard").textContent = `${lost ? "Last heard" : "Live"} ${clockTime(heard)}`;
}

function showLost(cause, advice) {
  const words = `${cause} This board is NOT LIVE: it shows ${clockTime(heard)}. ${advice}`;
  if (byId("lost").textContent !== words) byId("lost").textContent = words;
  byId("lost").hidden = false;
  if (!lost) chime([440, 330]);
  lost = true;
  showState();
}

function ask(query, { typed = false } = {}) {
  history.replaceState(null, "", location.pathname + query.replace(/^\?$/, ""));
  if (!typed) search.value = new URLSearchParams(query).get("q") ?? "";
  return refresh(true);
}

function say(notice, good) {
  const line = Object.assign(document.createElement("p"), { className: `callout ${good ? "good" : "bad"}`, textContent: notice });
  byId("said").replaceChildren(...(notice ? [line] : []));
  line.addEventListener("click", () => line.remove());
  setTimeout(() => line.remove(), good ? 6000 : 30_000);
}

/** A form that fails stays open with what was typed. */
async function send(form) {
  const dialog = form.closest("dialog");
  const fail = (why) => (dialog ? (form.querySelector("[role=alert]").textContent = why) : say(why, false));
  try {
    const body = new URLSearchParams(new FormData(form));
    const options = { method: "POST", body, headers: { Accept: "application/json" }, signal: AbortSignal.timeout(60_000) };
    const response = await fetch(form.action, options);
    if (!response.ok) return fail(await problemIn(response));
    const { notice, good } = await response.json();
    // So that the wall shows a Cancel or an all-clear going out before it turns away.
    touched = performance.now();
    dialog?.close();
    form.reset();
    say(notice, good);
    await refresh(true);
  } catch {
    fail("The hub did not answer, so this may not have been done. Try again.");
  }
}

async function problemIn(response) {
  if (response.headers.get("Content-Type")?.includes("json")) return (await response.json()).detail;
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  return page.querySelector("main [role=alert]")?.textContent ?? `The hub answered ${response.status}.`;
}

function open(dialog) {
  dialog.querySelector("[role=alert]").textContent = "";
  dialog.showModal();
  showEffects(dialog);
}

/** Says what the dialog's form would do. Its button does not wait for that. */
let effectsAsked = 0;
async function showEffects(dialog) {
  const place = dialog?.querySelector("[data-effects]");
  if (!place) return;
  const mine = ++effectsAsked;
  place.ariaBusy = "true";
  const options = { method: "POST", body: new URLSearchParams(new FormData(place.closest("form"))), signal: AbortSignal.timeout(60_000) };
  const html = await fetch(base + place.dataset.effects, options).then((response) => (response.ok ? response.text() : null)).catch(() => null);
  if (mine !== effectsAsked) return;
  place.ariaBusy = null;
  if (html !== null) place.innerHTML = html; // the hub's own page, with its text escaped
  else place.append(Object.assign(document.createElement("p"), { className: "hint", textContent: "The hub did not say who would get this." }));
}

function openAnswer({ answers, name, action, acknowledged }) {
  const form = byId("answer").querySelector("form");
  form.reset();
  form.action = action;
  form.elements.community.value = answers;
  form.elements.activated.value = String(acknowledged !== undefined);
  form.querySelector("h2 bdi").textContent = name;
  open(byId("answer"));
}

document.addEventListener("click", async (event) => {
  const control = event.target.closest("a, button");
  const data = control?.dataset ?? {};
  if (data.opens) open(byId(data.opens));
  else if (data.answers) openAnswer(data);
  else if (data.finds) map?.find(Number(data.finds));
  else if ("closes" in data) control.closest("dialog").close();
  else if ("asks" in data && !event.ctrlKey && !event.metaKey) {
    event.preventDefault();
    const turnsPage = control.closest("#pages");
    await ask(control.getAttribute("href"));
    if (turnsPage) byId("search").scrollIntoView({ block: "nearest" });
  }
});

document.addEventListener("change", ({ target }) => target.matches("[type=checkbox], [type=radio]") && showEffects(target.closest("dialog")));

// A dialog that was passed over while it was open is now out of date.
document.addEventListener("close", () => refresh(true), true);

const sending = new WeakSet();
document.querySelector("main").addEventListener("submit", async (event) => {
  const form = event.target;
  if ("leaves" in form.dataset) return;
  event.preventDefault();
  if (!("acts" in form.dataset) || sending.has(form)) return;
  sending.add(form);
  form.ariaBusy = "true";
  await send(form);
  form.ariaBusy = null;
  setTimeout(() => sending.delete(form), 500);
});

let typing;
search.addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(() => ask(`?${search.value ? new URLSearchParams({ q: search.value }) : ""}`, { typed: true }), 250);
});

for (const type of ["pointerdown", "keydown"]) document.addEventListener(type, () => (touched = performance.now()), true);
document.addEventListener("visibilitychange", () => document.hidden || refresh());

showState();
drawMap();
timer = setTimeout(refresh, EVERY);
