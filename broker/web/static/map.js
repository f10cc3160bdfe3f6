// The console's maps. A page also links /static/map.css, and gives its element the class "map".
//
//   const view = await makeMap(element);   // view.map is Leaflet's own
//   new Dots(view, { describe, choose }).set(await loadCommunities(), (community) => MARKS.plain);
//
// Draw through view.at and view.shapes, which keep a country on the 180th meridian in one piece.
// A position read from the map may lie past 180: latlng.wrap() brings it back.

import * as L from "./leaflet/leaflet-src.esm.js";
import { base } from "./console.js";

export { L };

const SIZE = 24; // the side of a mark's path
const NEAR = 14; // pixels within which a pointer is on a mark
const CIRCLE = "M12 4a8 8 0 1 0 0 16a8 8 0 1 0 0-16z";
export const MARKS = {
  plain: { path: CIRCLE, fill: "#66778c", scale: 0.7 },
  chosen: { path: "M4 4h16v16h-16z", fill: "#12263f" },
};

export async function loadJson(path) {
  const response = await fetch(base + path, { signal: AbortSignal.timeout(60_000) });
  if (!response.ok) throw new Error(`${path} answered ${response.status}`);
  return response.json();
}

/** Each has an id, a name, a latitude and a longitude. */
export async function loadCommunities() {
  const { communities } = await loadJson("/map/communities.json");
  return communities.map(([id, name, latitude, longitude]) => ({ id, name, latitude, longitude }));
}

/** GeoJSON, simplified for drawing. Each feature's properties are its scheme, code and name. */
export const loadBoundaries = () => loadJson("/map/boundaries.json");

/** For a tooltip or popup: Leaflet would read a string as HTML. */
export const asText = (text) => Object.assign(document.createElement("span"), { textContent: text });

/** Opens on the whole roster. `view.boundaries` is a promise, so that a slow base map holds nothing up. */
export async function makeMap(element, options = {}) {
  const { tiles, credit, middle, bounds } = await loadJson("/map/view.json");
  const map = L.map(element, { preferCanvas: true, zoomSnap: 0.25, minZoom: 1, maxZoom: 17, ...options });
  const near = (longitude) => longitude + 360 * Math.round((middle - longitude) / 360);
  const view = {
    map,
    at: (latitude, longitude) => L.latLng(latitude, near(longitude)),
    shapes: (geojson, more) => L.geoJSON(moved(geojson, near), more),
    fit: (within) => within.isValid() && map.fitBounds(within, { padding: [24, 24], maxZoom: 11, animate: false }),
  };
  if (bounds) view.fit(L.latLngBounds(bounds));
  else map.setView([10, middle], 1);
  map.attributionControl.setPrefix(false);
  L.control.scale({ imperial: false }).addTo(map);
  new ResizeObserver(() => map.invalidateSize()).observe(element);
  if (tiles) L.tileLayer(tiles, { attribution: asText(credit).innerHTML }).addTo(map);

  map.createPane("land").style.zIndex = 150; // under the tiles, for when they cannot be reached
  view.boundaries = loadBoundaries();
  view.boundaries.then((boundaries) => {
    if (!boundaries.features.length) return;
    const style = { color: "#a9b4c2", weight: 0.8, fillColor: "#fbfaf6", fillOpacity: 1 };
    const land = view.shapes(boundaries, { style, interactive: false, pane: "land" }).addTo(map);
    element.classList.add("has-land");
    if (!bounds && map.getZoom() === 1) view.fit(land.getBounds());
  }, console.warn);
  return view;
}

/** Each polygon goes round the earth as a whole, so that none is torn. */
function moved(geojson, near) {
  if (geojson.features) return { ...geojson, features: geojson.features.map((one) => moved(one, near)) };
  if (geojson.geometry) return { ...geojson, geometry: moved(geojson.geometry, near) };
  const polygons = geojson.type === "Polygon" ? [geojson.coordinates] : geojson.coordinates;
  const coordinates = polygons.map((rings) => {
    const centre = rings[0].reduce((sum, [east]) => sum + east, 0) / rings[0].length;
    const turn = near(centre) - centre;
    return turn ? rings.map((ring) => ring.map(([east, north]) => [east + turn, north])) : rings;
  });
  return { type: "MultiPolygon", coordinates };
}

/** Communities on one canvas: a Leaflet layer for each of 14,000 would take seconds to restyle. */
export class Dots {
  #view;
  #canvas;
  #dots = [];
  #visible = [];

  /** `describe(community)` gives a tooltip's text, and `choose(community)` hears of a click. */
  constructor(view, { describe = (community) => community.name, choose } = {}) {
    const { map } = (this.#view = view);
    const pane = map.getPane("dots") ?? map.createPane("dots");
    this.#canvas = L.DomUtil.create("canvas", "leaflet-zoom-hide", pane);
    const tooltip = L.tooltip({ direction: "top", offset: [0, -8] });
    map.on("moveend resize", () => this.#draw());
    map.on("mouseout", () => tooltip.remove());
    map.on("mousemove", ({ containerPoint }) => {
      const dot = this.#nearest(containerPoint);
      if (dot) tooltip.setLatLng(dot.place).setContent(asText(describe(dot.community))).addTo(map);
      else tooltip.remove();
    });
    map.on("click", ({ containerPoint }) => {
      const dot = this.#nearest(containerPoint);
      if (dot) choose?.(dot.community);
    });
  }

  /** `markOf` gives `{path, fill, stroke, scale, order}`, or nothing to leave one out. Higher orders lie on top. */
  set(communities, markOf) {
    this.#dots = communities
      .map((community) => ({ community, mark: markOf(community) }))
      .filter((dot) => dot.mark)
      .sort((a, b) => (a.mark.order ?? 0) - (b.mark.order ?? 0));
    for (const dot of this.#dots) dot.place = this.#view.at(dot.community.latitude, dot.community.longitude);
    this.#draw();
    return this;
  }

  #nearest(point) {
    let [found, least] = [null, NEAR];
    for (const dot of this.#visible) {
      const distance = dot.point.distanceTo(point);
      if (distance <= least) [found, least] = [dot, distance];
    }
    return found;
  }

  #draw() {
    const [{ map }, canvas, density] = [this.#view, this.#canvas, devicePixelRatio];
    const size = map.getSize();
    L.DomUtil.setPosition(canvas, map.containerPointToLayerPoint([0, 0]));
    Object.assign(canvas, { width: size.x * density, height: size.y * density });
    Object.assign(canvas.style, { width: `${size.x}px`, height: `${size.y}px` });
    const frame = L.bounds([-SIZE, -SIZE], size.add([SIZE, SIZE]));
    this.#visible = this.#dots.filter((dot) => frame.contains((dot.point = map.latLngToContainerPoint(dot.place))));

    const room = Math.sqrt((size.x * size.y) / (this.#visible.length || 1));
    const side = Math.min(20, Math.max(6, room / 2.2)) * density;
    const [pen, sprites] = [canvas.getContext("2d"), new Map()];
    for (const { mark, point } of this.#visible) {
      if (!sprites.has(mark)) sprites.set(mark, sprite(mark, side));
      const image = sprites.get(mark);
      pen.drawImage(image, Math.round(point.x * density - image.width / 2), Math.round(point.y * density - image.width / 2));
    }
    if (this.#visible.length <= 60) this.#name(pen, density);
  }

  /** Names for as many as fit, those on top first. */
  #name(pen, density) {
    pen.scale(density, density);
    const font = `12px ${getComputedStyle(document.body).fontFamily}`;
    Object.assign(pen, { font, textBaseline: "middle", lineWidth: 3, lineJoin: "round", strokeStyle: "#fff", fillStyle: "#16202c" });
    const taken = this.#visible.map(({ point }) => L.bounds(point.subtract([6, 6]), point.add([6, 6])));
    for (const { community, point } of [...this.#visible].reverse()) {
      const width = pen.measureText(community.name).width;
      const box = [12, -12 - width]
        .map((left) => L.bounds(point.add([left, -7]), point.add([left + width, 7])))
        .find((side) => !taken.some((other) => other.intersects(side)));
      if (!box) continue;
      taken.push(box);
      pen.strokeText(community.name, box.min.x, point.y);
      pen.fillText(community.name, box.min.x, point.y);
    }
  }
}

function sprite({ path, fill, stroke = "#fff", scale = 1 }, side) {
  const width = Math.ceil(side * scale);
  const canvas = Object.assign(document.createElement("canvas"), { width, height: width });
  const pen = Object.assign(canvas.getContext("2d"), { fillStyle: fill, strokeStyle: stroke, lineJoin: "round" });
  const outline = new Path2D(path);
  pen.scale(width / SIZE, width / SIZE);
  pen.lineWidth = stroke === "#fff" ? 1.5 : 3.5;
  pen.fill(outline);
  pen.stroke(outline);
  return canvas;
}
