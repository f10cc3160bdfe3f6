// One message on the screen. Alert text is only ever set as text.

const IN_PHRASES = ["place", "safe_place", "starts"];

function append(parent, tag, className, text, language) {
  const element = parent.appendChild(document.createElement(tag));
  element.className = className;
  element.textContent = text || "";
  if (language !== undefined) {
    element.lang = language;
    element.dir = "auto";
  }
  return element;
}

// Writing the same text again would make a screen reader repeat it.
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function localTime(time, language) {
  const format = { month: "short", day: "numeric", hour: "numeric", minute: "2-digit", timeZoneName: "short" };
  try {
    return new Date(time).toLocaleString(language, format);
  } catch (error) {
    return time;
  }
}

// How far each answer has got: undefined, "sending", "waiting" or "sent".
function answers(message) {
  const activation = message.activated ? "sent" : outbox.state("activation", message);
  const own = outbox.state("acknowledgment", message);
  return { activation, acknowledgment: message.acknowledged || activation === "sent" ? "sent" : own || activation };
}

function makeCard(message, expired, device, answered) {
  const { wording, language } = message;
  const { phrases } = device;
  const card = document.createElement("article");
  card.className = message.purpose + (message.drill ? " exercise" : "") + (expired ? " expired" : "");
  card.tabIndex = -1;

  if (wording.drill) append(card, "p", "band", wording.drill, language);
  if (expired) append(card, "p", "band", phrases.expired);
  else if (message.alarm && !message.drill) append(card, "p", "band", phrases.warning);
  if (wording.lead) append(card, "p", message.alarm || expired ? "lead" : "band", wording.lead, language);
  // What to do comes straight after what is happening, so that it is on a phone's first screen.
  for (const piece of ["event", "place", "instruction", "safe_place", "starts", "headline", "also", "description"]) {
    const written = IN_PHRASES.includes(piece) ? language : message.text_language;
    if (wording[piece]) append(card, piece === "event" ? "h1" : "p", piece, wording[piece], written);
  }
  const issued = `${phrases.issued} ${wording.time || localTime(message.sent, device.language)}`;
  const community = message.community === wording.place ? "" : message.community;
  append(card, "p", "issued", [community, wording.sender, issued].filter(Boolean).join(" · "));
  if (expired) return { element: card, update() {} };

  const footer = append(card, "footer", "");
  const note = append(footer, "p", "");
  const row = append(footer, "div", "");
  const buttons = { acknowledgment: append(row, "button", "", phrases.received) };
  if (message.alarm && !message.carry) buttons.activation = append(row, "button", "", phrases.plan_started);
  for (const [kind, button] of Object.entries(buttons)) {
    button.onclick = (event) => {
      // The second half of a double tap may land on the next warning, unread.
      if (event.detail > 1 || button.getAttribute("aria-disabled") === "true") return;
      outbox.add(kind, message);
      answered();
    };
  }

  function update(latest, online) {
    const states = answers(latest);
    const unsent = Object.values(states).some((state) => state === "waiting" || (state === "sending" && !online));
    const done = states.activation === "sent" ? phrases.plan_started_done : phrases.received_done;
    setText(note, unsent ? phrases.not_sent : states.acknowledgment === "sent" ? done : "");
    note.className = unsent ? "trouble" : "";
    note.hidden = !note.textContent;
    const next = states.acknowledgment ? "activation" : "acknowledgment";
    for (const [kind, button] of Object.entries(buttons)) {
      const state = states[kind];
      button.setAttribute("aria-disabled", Boolean(state));
      button.className = state ? (state === "sent" ? "" : "waiting") : kind === next ? "next" : "";
    }
  }
  return { element: card, update };
}
