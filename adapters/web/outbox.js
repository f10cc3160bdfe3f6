// Receipts and answers, kept until the hub has them. Answers also outlast a reload.

const base = location.pathname.replace(/\/+$/, "");

const outbox = (() => {
  const prefix = base + " ";
  const items = new Map(); // "kind/ticket" to "sending", "waiting" or "sent"
  const busy = new Set();
  let changed = () => {};

  // Storage may be full or forbidden. Answers then last as long as the page.
  function stored(action) {
    try {
      action(localStorage);
    } catch (error) {}
  }
  stored((store) => {
    for (const key of Object.keys(store)) {
      if (key.startsWith(prefix)) items.set(key.slice(prefix.length), "waiting");
    }
  });

  function post(path) {
    const request = new XMLHttpRequest();
    busy.add(path);
    request.open("POST", `${base}/${path}`);
    request.timeout = 15000;
    request.onloadend = () => {
      // Only the hub says 204; a Wi-Fi sign-in page says 200 to anything.
      const sent = request.status === 204;
      busy.delete(path);
      items.set(path, sent ? "sent" : "waiting");
      if (sent) stored((store) => store.removeItem(prefix + path));
      changed();
    };
    request.send();
  }

  return {
    state: (kind, message) => items.get(`${kind}/${message.ticket}`),
    unsentTickets: () =>
      [...items]
        .filter(([path, state]) => state === "waiting" && !path.startsWith("receipt/"))
        .map(([path]) => path.split("/")[1]),
    onChange: (listener) => (changed = listener),
    add(kind, message) {
      const path = `${kind}/${message.ticket}`;
      if (items.has(path)) return;
      items.set(path, "sending");
      if (kind !== "receipt") stored((store) => store.setItem(prefix + path, "1"));
      post(path);
    },
    flush: () => items.forEach((state, path) => state === "sent" || busy.has(path) || post(path)),
  };
})();
