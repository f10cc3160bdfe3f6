// The board's map: the alert's areas as graded bands, and the communities by state.

import { Dots, L, MARKS, asText, loadCommunities, loadJson, makeMap } from "./map.js";
import { trackLayer } from "./motion_track.js";

const HUES = { real: "#c8102e", drill: "#1565c0" };
const CLEAR = "#17663a";
const GREY = "#556272";

export async function boardMap(element, legend, choose) {
  const view = await makeMap(element);
  const bands = L.featureGroup().addTo(view.map);
  let [communities, marks, drawn] = [[], new Map(), {}];
  const dots = new Dots(view, {
    describe: ({ id, name }) => (marks.has(id) ? `${name}: ${marks.get(id).label}` : name),
    choose: ({ id }) => marks.has(id) && choose(id),
  });

  async function drawBands({ area, kind }) {
    const areas = await Promise.all((area.match(/\w+/g) ?? []).map((id) => loadJson(`/alerts/${id}/area.json`)));
    const features = areas.flatMap((one) => one.features);
    const grade = ({ properties: { warns, threat } }) => (warns ? threat.reduce((sum, rank) => sum * 5 + rank) : -1);
    const grades = [...new Set(features.map(grade))].filter((n) => n >= 0).sort((a, b) => a - b);
    const keys = new Map();
    bands.clearLayers();
    for (const feature of features.sort((a, b) => grade(a) - grade(b))) {
      const depth = (grades.indexOf(grade(feature)) + 1) / (grades.length || 1);
      const color = depth ? (HUES[kind] ?? GREY) : feature.properties.clears ? CLEAR : GREY;
      const style = { color, weight: 1 + 1.5 * depth, fillOpacity: 0.05 + 0.13 * depth, dashArray: depth < 1 ? "6 4" : null };
      view.shapes(feature, { style, interactive: false }).addTo(bands);
      keys.set(feature.properties.label, bandKey(feature.properties.label, color, depth));
    }
    for (const { track } of areas) if (track) trackLayer(view, track).addTo(bands);
    legend.replaceChildren(...[...keys.values()].reverse());
  }

  async function draw(facts) {
    const wanted = { ...facts.dataset };
    if (wanted.roster !== drawn.roster) communities = await loadCommunities();
    marks = marksOf(facts);
    dots.set(communities, ({ id }) => (wanted.incident ? marks.get(id) : MARKS.plain));
    if (wanted.area !== drawn.area) await drawBands(wanted);
    // Once the operator can have moved the map, only a new incident or a new area moves it again.
    // A moving warning has a new area each minute, and is followed only when it has left the view.
    const inView = wanted.moves && (!bands.getBounds().isValid() || view.map.getBounds().intersects(bands.getBounds()));
    if (wanted.incident !== drawn.incident || (wanted.area !== drawn.area && !inView)) {
      const shown = marks.size ? communities.filter(({ id }) => marks.has(id)) : communities;
      const within = L.latLngBounds(shown.map((one) => view.at(one.latitude, one.longitude)));
      // An ocean-wide area would shrink the communities to a speck.
      const area = bands.getBounds();
      view.fit(area.isValid() && (wanted.moves || !marks.size || within.pad(1).contains(area)) ? within.extend(area) : within);
    }
    drawn = wanted;
  }

  return {
    draw,
    find(id) {
      const one = communities.find((community) => community.id === id);
      if (!one) return;
      const place = view.at(one.latitude, one.longitude);
      view.map.setView(place, Math.max(view.map.getZoom(), 11), { animate: false });
      L.popup({ closeButton: false }).setLatLng(place).setContent(asText(one.name)).openOn(view.map);
      element.scrollIntoView({ block: "nearest" });
    },
  };
}

/** Each community's mark, as its state's tile shows it. The silent lie on top. */
function marksOf(facts) {
  const tiles = [...document.querySelectorAll(".tile[data-state]")];
  const marks = new Map();
  for (const { dataset, value } of facts.children) {
    const tile = tiles.find((one) => one.dataset.state === dataset.state);
    const [path, fill, stroke] = ["d", "fill", "stroke"].map((name) => tile.querySelector("path").getAttribute(name));
    const mark = { path, fill, stroke, order: -tiles.indexOf(tile), label: tile.querySelector("span").textContent.trim() };
    for (const id of value.split(",")) marks.set(Number(id), mark);
  }
  return marks;
}

function bandKey(label, color, depth) {
  const [item, swatch] = [document.createElement("li"), document.createElement("i")];
  const background = `color-mix(in srgb, ${color} ${8 + 27 * depth}%, white)`;
  Object.assign(swatch.style, { background, borderColor: color, borderStyle: depth < 1 ? "dashed" : "solid" });
  item.append(swatch, label);
  return item;
}
