// Stays connected to the hub, and keeps the screen and the alarm true to what it has heard.

const KEEP_EXPIRED = 3600e3; // milliseconds, as are all times here
const byId = (id) => document.getElementById(id);

let device = JSON.parse(byId("device").textContent);
let messages = [];
let cards = new Map();
let leader = null;
let online = false;
let events = null;
let failures = 0;
let retry = 0;
let patience = 40e3;
let heardAt = 0;
let hubTimeThen = 0;
let wakeLock = null;

// The terminal's own date is never used: it may be years out.
const hubTime = () => hubTimeThen + performance.now() - heardAt;
const isExpired = (message) => Date.parse(message.expires) <= hubTime();

function speak() {
  document.documentElement.lang = device.language;
  setText(byId("community"), device.community);
  for (const element of document.querySelectorAll("[data-phrase]")) {
    setText(element, device.phrases[element.dataset.phrase]);
  }
}

function takeBoard(board) {
  // What has left the board with nothing in its place stays a while, for someone who was out of the room.
  const lapsed = messages.filter((old) => !board.some((message) => message.topic === old.topic));
  for (const old of lapsed) if (!isExpired(old)) old.expires = new Date(hubTime() - 1000).toISOString();
  messages = board.concat(lapsed);
}

// Cards are kept from one drawing to the next, and with them the keyboard's focus.
function drawCards(shown) {
  const before = cards;
  cards = new Map();
  const elements = shown.map((message) => {
    const expired = isExpired(message);
    const key = JSON.stringify([message.id, message.wording, expired, device.language]);
    const card = before.get(key) || makeCard(message, expired, device, draw);
    cards.set(key, card);
    card.update(message, online);
    return card.element;
  });
  const list = byId("cards");
  for (const [key, card] of before) if (!cards.has(key)) card.element.remove();
  elements.forEach((element, place) => {
    if (list.children[place] !== element) list.insertBefore(element, list.children[place] || null);
  });
  return elements;
}

function draw() {
  messages = messages.filter((message) => Date.parse(message.expires) + KEEP_EXPIRED > hubTime());
  const live = messages.filter((message) => !isExpired(message));
  const elements = drawCards(live.concat(messages.filter(isExpired)));
  const ringing = live.find((message) => message.alarm && !answers(message).acknowledgment);

  byId("connected").hidden = !online;
  byId("offline").hidden = online;
  byId("idle").hidden = !online || messages.length > 0;
  byId("unsent").hidden = outbox.unsentTickets().every((ticket) => live.some((m) => m.ticket === ticket));
  byId("blocked").hidden = !alarm.blocked();
  byId("test").hidden = alarm.blocked() || Boolean(ringing);
  document.body.className = ringing ? (ringing.drill ? "ringing drill" : "ringing") : live.length ? "" : "empty";
  document.title = ringing
    ? `${ringing.wording.drill || "▲ " + device.phrases.warning} ${ringing.wording.event || ""}`
    : online ? device.community : device.phrases.offline;

  // The card takes the focus, not its button, so that a stray key answers nothing.
  const first = elements[ringing ? live.indexOf(ringing) : 0];
  if (first && first !== leader) {
    first.focus({ preventScroll: true });
    if (first === elements[0]) scrollTo(0, 0);
    else first.scrollIntoView();
  }
  leader = first;
  for (const message of live) outbox.add("receipt", message);
  alarm.ring(ringing ? (ringing.drill ? "drill" : "real") : null);
}

function connect() {
  clearTimeout(retry);
  if (events) events.close();
  events = new EventSource(base + "/events");
  events.onerror = reconnectSoon;
  retry = setTimeout(reconnectSoon, patience);
  const listen = (name, take) =>
    events.addEventListener(name, (event) => {
      const data = JSON.parse(event.data);
      heardAt = performance.now();
      hubTimeThen = Date.parse(data.now);
      // The watchdog: a link can die without a sound, so two missed heartbeats end it.
      patience = 2000 * data.heartbeat + 5000;
      clearTimeout(retry);
      retry = setTimeout(reconnectSoon, patience);
      take(data);
      outbox.flush();
      draw();
    });
  listen("heartbeat", () => {});
  listen("device", (data) => {
    device = data;
    speak();
  });
  listen("board", (data) => {
    online = true;
    failures = 0;
    takeBoard(data.messages);
  });
}

// The browser's own retry gives up for good at an HTTP error. Jitter spares a hub that has just restarted.
function reconnectSoon() {
  events.close();
  online = false;
  clearTimeout(retry);
  retry = setTimeout(connect, Math.min(8000, 500 * 2 ** failures++) * (0.5 + Math.random() / 2));
  draw();
}

// Held at rest too: a page cannot wake a phone that has gone to sleep.
async function stayAwake() {
  if (!navigator.wakeLock || document.hidden || (wakeLock && !wakeLock.released)) return;
  wakeLock = await navigator.wakeLock.request("screen").catch(() => null);
}

for (const gesture of ["click", "keyup"]) {
  addEventListener(gesture, () => {
    alarm.enable();
    stayAwake();
  });
}
addEventListener("online", connect);
addEventListener("offline", reconnectSoon);
document.addEventListener("visibilitychange", () => {
  if (document.hidden) return;
  // Timers stand still while a phone sleeps, so the watchdog cannot vouch for the link.
  connect();
  alarm.enable();
  stayAwake();
});
byId("blocked").onclick = byId("test").onclick = alarm.test;
alarm.onChange(draw);
outbox.onChange(draw);
setInterval(draw, 1000);
speak();
connect();
outbox.flush();
stayAwake();
draw();
