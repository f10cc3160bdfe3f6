// What every console page does: shows times in the browser's zone, and sends a form only once.

const today = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const otherDay = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short", hourCycle: "h23" });

export const base = document.documentElement.dataset.base;

export function showLocalTimes(within = document) {
  for (const element of within.querySelectorAll("time[datetime]")) {
    const time = new Date(element.dateTime);
    element.title = time.toString();
    element.textContent = (time.toDateString() === new Date().toDateString() ? today : otherDay).format(time);
  }
}

// The server ignores a repeat too. The guard lifts by itself, so a stalled request can be tried again.
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (event.defaultPrevented || form.method !== "post") return;
  if (form.ariaBusy === "true") return event.preventDefault();
  form.ariaBusy = "true";
  setTimeout(() => (form.ariaBusy = null), 4000);
});

showLocalTimes();
