// Draws polygons and circles by clicks. The text box is the only record, so a typed shape is a drawn one too.

import { L } from "./map.js";

const HINTS = {
  pick: "Click a community or a boundary to pick it.",
  polygon: "Click each corner in turn. The shape closes by itself.",
  circle: "Click the centre, then the edge.",
};

export const linesOf = (box) => box.value.split("\n").filter((line) => line.trim());

/** `points` is empty where the line cannot be read. */
export function shapeOf(line) {
  const words = line.trim().replace(/\s*,\s*/g, ",").split(/\s+/);
  const km = words.length === 2 && !words[1].includes(",") ? Number(words.pop()) : 0;
  const points = words.map((word) => word.split(",").map(Number));
  const readable = points.every((point) => point.length === 2 && point.every(Number.isFinite)) && km >= 0;
  return { km, points: readable ? points : [] };
}

export class Drawing {
  #view;
  #box;
  #changed;
  #open = false; // whether the last line is still being drawn
  #undo = document.getElementById("undo");
  tool = "pick";

  constructor(view, box, changed) {
    [this.#view, this.#box, this.#changed] = [view, box, changed];
    for (const button of document.querySelectorAll("[data-tool]")) {
      button.addEventListener("click", () => this.use(button.dataset.tool));
    }
    view.map.on("click", ({ latlng }) => this.tool !== "pick" && this.#click(latlng));
    this.#undo.addEventListener("click", () => {
      const lines = linesOf(box);
      const rest = lines.pop().split(" ").slice(0, -1).join(" ");
      this.#write([...lines, rest], Boolean(rest));
    });
    box.addEventListener("input", () => this.use(this.tool));
    document.querySelector(".tools").hidden = false;
    this.use("pick");
  }

  /** Also ends the shape in hand, so that the next click starts another. */
  use(tool) {
    [this.tool, this.#open, this.#undo.disabled] = [tool, false, true];
    for (const button of document.querySelectorAll("[data-tool]")) button.ariaPressed = button.dataset.tool === tool;
    document.getElementById("tool-hint").textContent = HINTS[tool];
    this.#view.map.getContainer().classList.toggle("drawing", tool !== "pick");
  }

  layers(style) {
    return linesOf(this.#box).map(shapeOf).flatMap(({ km, points }) => {
      const places = points.map((point) => this.#view.at(...point));
      if (!places.length) return [];
      const corners = places.map((place) => L.circleMarker(place, { ...style, radius: 4, fillOpacity: 1 }));
      return [km ? L.circle(places[0], { ...style, radius: km * 1000 }) : L.polygon(places, style), ...corners];
    });
  }

  #click(latlng) {
    const { lat, lng } = latlng.wrap();
    const [lines, point] = [linesOf(this.#box), `${lat.toFixed(4)},${lng.toFixed(4)}`];
    if (!this.#open) return this.#write([...lines, point], true);
    const last = lines.pop();
    if (last.endsWith(point)) return; // a double click
    if (this.tool === "polygon") return this.#write([...lines, `${last} ${point}`], true);
    const km = this.#view.at(...shapeOf(last).points[0]).distanceTo(latlng) / 1000;
    this.#write([...lines, `${last} ${Math.max(0.1, km).toFixed(1)}`], false);
  }

  #write(lines, open) {
    this.#box.value = lines.filter(Boolean).join("\n");
    [this.#open, this.#undo.disabled] = [open, !open];
    this.#changed();
  }
}
