// The map beside a moving warning's form: pressing on it fills in the position.

import { Dots, L, MARKS, loadCommunities, loadJson, makeMap } from "./map.js";
import { trackLayer } from "./motion_track.js";

const element = document.getElementById("map");
const position = document.getElementById("positions");

if (element) {
  const view = await makeMap(element);
  const mark = L.circleMarker([0, 0], { radius: 9, color: "#16202c", weight: 3, interactive: false });
  const showTyped = () => {
    const [north, east] = position.value.split(/[\s,;]+/).filter(Boolean).map(Number);
    if (Math.abs(north) <= 90 && Math.abs(east) <= 180) mark.setLatLng(view.at(north, east)).addTo(view.map);
    else mark.remove();
  };
  if (position) {
    position.addEventListener("input", showTyped);
    view.map.on("click", ({ latlng }) => {
      const { lat, lng } = latlng.wrap();
      position.value = `${lat.toFixed(3)}, ${lng.toFixed(3)}`;
      showTyped();
    });
    showTyped();
  }
  new Dots(view).set(await loadCommunities(), () => MARKS.plain);

  if (element.dataset.alert) {
    const area = await loadJson(`/alerts/${element.dataset.alert}/area.json`);
    const hue = element.dataset.drill ? "#1565c0" : "#c8102e";
    const style = ({ properties: { warns } }) => ({ color: warns ? hue : "#17663a", weight: 1.5, fillOpacity: 0.1, dashArray: warns ? null : "6 4" });
    view.fit(view.shapes(area, { style, interactive: false }).addTo(view.map).getBounds());
    if (area.track) trackLayer(view, area.track).addTo(view.map);
  }
}
