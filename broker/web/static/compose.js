// The compose form: the look of drill or real, the lists, and the map of what is chosen.

import { Drawing, linesOf, shapeOf } from "./compose_draw.js";
import { Picker, make } from "./compose_picker.js";
import { Dots, L, MARKS, loadBoundaries, loadCommunities, makeMap } from "./map.js";

const MOST_CHIPS = 30;
const CHOSEN = { ...MARKS.chosen, order: 1 };
const form = document.getElementById("compose");
const element = document.getElementById("compose-map");
const earlier = JSON.parse(element.dataset.earlier).features;
const shapes = form.elements.shapes;
const boundaries = new Picker(document.getElementById("boundaries-picker"), () => show(true));
const communities = new Picker(document.getElementById("communities-picker"), () => show(true));
let view, dots, drawing, layer, clicked;

function show(refit = false) {
  const status = form.elements.status.value;
  document.body.classList.toggle("is-real", status === "Actual");
  document.body.classList.toggle("is-drill", status === "Exercise");
  const kept = new FormData(form).getAll("kept");
  const chosen = [...chipsOf(boundaries, "boundaries"), ...chipsOf(communities, "communities"), ...linesOf(shapes).map(shapeChip)];
  document.getElementById("chosen").replaceChildren(...chosen.map(chip));
  const names = [...(kept.length ? ["as before"] : []), ...chosen.map(({ name }) => name)];
  document.getElementById("summary").textContent = names.length ? `Area: ${names.join(", ")}` : "No area yet";
  if (view) draw(kept, refit && !clicked);
}

function chipsOf(picker, plural) {
  const values = [...picker.picked];
  const named = (name, own) => ({ name, remove: () => picker.set(own, false) });
  if (values.length > MOST_CHIPS) return [named(`${values.length.toLocaleString("en")} ${plural}`, values)];
  return values.map((value) => named(picker.items.get(value)?.name ?? value, [value]));
}

function shapeChip(line, n) {
  const { km, points } = shapeOf(line);
  const remove = () => {
    shapes.value = linesOf(shapes).filter((_, other) => other !== n).join("\n");
    shapes.dispatchEvent(new Event("input"));
  };
  return { name: km ? `Circle of ${km} km` : points.length > 2 ? `Polygon of ${points.length} corners` : "Unfinished shape", remove };
}

function chip({ name, remove }) {
  const button = make("button", { type: "button", className: "small", ariaLabel: `Remove ${name}`, onclick: remove }, make("bdi", {}, name), " ✕");
  return make("li", {}, button);
}

function draw(kept, refit) {
  const color = getComputedStyle(document.body).getPropertyValue("--mode");
  const style = { color, weight: 2, fillOpacity: 0.18, interactive: false };
  const features = [
    ...earlier.filter(({ properties }) => kept.includes(properties.key)),
    ...[...boundaries.picked].flatMap((value) => boundaries.items.get(value)?.feature ?? []),
  ];
  layer?.remove();
  layer = L.featureGroup([view.shapes({ type: "FeatureCollection", features }, { style, interactive: false }), ...drawing.layers(style)]);
  layer.addTo(view.map);
  const all = [...communities.items.values()];
  dots.set(all, ({ value }) => (communities.picked.has(value) ? CHOSEN : MARKS.plain));
  if (!refit) return;
  const bounds = layer.getBounds();
  for (const one of all) if (communities.picked.has(one.value)) bounds.extend(view.at(one.latitude, one.longitude));
  view.fit(bounds);
}

/** The smallest boundary round a point. */
function boundaryAt(latitude, longitude) {
  const crosses = (ring) =>
    ring.reduce((inside, [x, y], n) => {
      const [u, v] = ring.at(n - 1);
      return inside !== (y > latitude !== v > latitude && longitude < x + ((u - x) * (latitude - y)) / (v - y));
    }, false);
  const holds = ({ box, polygons }) =>
    box.contains([longitude, latitude]) && polygons.some((rings) => rings.filter(crosses).length % 2);
  const size = ({ box }) => box.getSize().x * box.getSize().y;
  return [...boundaries.items.values()].filter(holds).sort((a, b) => size(a) - size(b))[0];
}

function boundaryItem(feature) {
  const { properties, geometry } = feature;
  const polygons = geometry.type === "Polygon" ? [geometry.coordinates] : geometry.coordinates;
  const { scheme, code, name } = properties;
  return { value: `${scheme}=${code}`, name: name ?? code, scheme, code, feature, polygons, box: L.bounds(polygons.flat(2)) };
}

function whereIs({ latitude, longitude }) {
  const position = `${latitude.toFixed(2)}, ${longitude.toFixed(2)}`;
  return [boundaryAt(latitude, longitude)?.name, position].filter(Boolean).join(" · ");
}

async function openMap() {
  const opened = await makeMap(element, { doubleClickZoom: false, scrollWheelZoom: false });
  let onDot;
  dots = new Dots(opened, { choose: (community) => (onDot = community) });
  drawing = new Drawing(opened, shapes, show);
  opened.map.on("click", ({ latlng }) => {
    const [{ lat, lng }, community] = [latlng.wrap(), onDot];
    onDot = null;
    if (drawing.tool !== "pick") return;
    const boundary = boundaryAt(lat, lng);
    // From afar, thousands of dots would leave no ground to click on.
    const crowded = boundary && communities.items.size > 500 && opened.map.getZoom() < 11;
    clicked = true; // the map must not move under the pointer
    if (community && !crowded) communities.toggle(community.value);
    else if (boundary) boundaries.toggle(boundary.value);
    clicked = false;
  });
  view = opened;
  show(true);
}

function failed(error) {
  console.warn(error);
  document.getElementById("tool-hint").textContent = "The map or a list did not load. Reload, or type coordinates.";
  document.getElementById("typed").open = true;
}

form.addEventListener("change", ({ target }) => ["status", "kept"].includes(target.name) && show());
shapes.addEventListener("input", () => show());
show();

const ownBoundaries = loadBoundaries().then(({ features }) => boundaries.fill(features.map(boundaryItem), ({ scheme, code }) => `${scheme} ${code}`));
const ownCommunities = loadCommunities().then((all) => all.map((one) => ({ ...one, value: String(one.id) })));
ownCommunities.then((all) => communities.fill(all, whereIs)).catch(failed);
// The notes name each community's boundary, once those have come.
Promise.all([ownCommunities, ownBoundaries]).then(() => communities.annotate(), failed);
openMap().catch(failed);
