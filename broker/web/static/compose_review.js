// Fills in the review's map and estimates. The send button waits for none of them.

import { base } from "./console.js";
import { Dots, L, MARKS, loadCommunities, loadJson, makeMap } from "./map.js";

const CROSS = "M6 2l6 6l6-6l4 4l-6 6l6 6l-4 4l-6-6l-6 6l-4-4l6-6l-6-6z";
const REACHED = { path: MARKS.plain.path, fill: "#17663a", order: 1 };
const ALLY = { path: "M12 2l11 20h-22z", fill: "#b36b00", order: 2 };
const MISSED = { path: CROSS, fill: "#b3001b", order: 3 };
const OUTSIDE = { ...MARKS.plain, fill: "#9aa7b6", scale: 0.5 };

for (const element of document.querySelectorAll("[data-estimate]")) {
  fetch(base + element.dataset.estimate)
    .then((response) => (response.ok ? response.text() : Promise.reject()))
    .then((html) => (element.innerHTML = html)) // the hub's own page, with its text escaped
    .catch(() => (element.textContent = "No estimate came. The alert can be sent without it."));
}

const element = document.getElementById("review-map");
const [view, communities] = await Promise.all([makeMap(element, { scrollWheelZoom: false }), loadCommunities()]);
const marks = new Map();
for (const [path, ids] of Object.entries(JSON.parse(element.dataset.marks))) {
  for (const id of ids) marks.set(id, { direct: REACHED, late: REACHED, ally: ALLY }[path] ?? MISSED);
}
new Dots(view).set(communities, ({ id }) => marks.get(id) ?? OUTSIDE);
const told = L.latLngBounds(communities.filter(({ id }) => marks.has(id)).map((one) => view.at(one.latitude, one.longitude)));
view.fit(told);
view.map.on("resize", () => view.fit(told)); // it grows as the estimates come in beside it

const color = getComputedStyle(document.body).getPropertyValue("--mode");
const area = view.shapes(await loadJson(element.dataset.area), { style: { color, weight: 2, fillOpacity: 0.12 }, interactive: false });
if (area.addTo(view.map).getBounds().isValid()) view.fit(told.extend(area.getBounds()));
