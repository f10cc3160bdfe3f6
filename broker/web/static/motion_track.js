// A moving threat's track: a solid line through where it was seen, and a dashed one to where it is expected.

import { L, asText } from "./map.js";

const INK = "#16202c";

/** `track` is a list of latitude and longitude, of which the last is expected and the rest were observed. */
export function trackLayer(view, track) {
  const points = track.map(([latitude, longitude]) => view.at(latitude, longitude));
  const seen = points.slice(0, -1);
  const line = { color: INK, weight: 2, interactive: false };
  const last = L.circleMarker(seen.at(-1), { ...line, radius: 7, fillColor: "#ffd23f", fillOpacity: 1 });
  return L.featureGroup([
    L.polyline(seen, line),
    L.polyline(points.slice(-2), { ...line, dashArray: "2 6" }),
    last.bindTooltip(asText("Last seen"), { permanent: true, direction: "top", offset: [0, -8] }),
  ]);
}
