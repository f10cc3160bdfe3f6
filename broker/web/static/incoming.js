// Keeps the list of incoming alerts up to date, and says so when it cannot.
import { showLocalTimes } from "./console.js";

const EVERY_MS = 5000;

async function refresh() {
  let fresh = null;
  try {
    const response = await fetch(location.pathname, { signal: AbortSignal.timeout(4 * EVERY_MS) });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    fresh = page.getElementById("incoming");
    if (fresh) document.title = page.title;
  } catch {
    // Shown below, as a lapsed session is.
  }
  document.getElementById("incoming-stale").hidden = Boolean(fresh);
  if (fresh && fresh.innerHTML !== shown) {
    shown = fresh.innerHTML;
    const focused = document.activeElement.getAttribute("href");
    document.getElementById("incoming").replaceWith(fresh);
    showLocalTimes(fresh);
    [...fresh.querySelectorAll("a")].find((link) => link.getAttribute("href") === focused)?.focus({ preventScroll: true });
  }
  setTimeout(refresh, EVERY_MS);
}

let shown = "";
setTimeout(refresh, EVERY_MS);
