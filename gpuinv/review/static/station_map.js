// The stations about the epicentre, true in distance and azimuth.
import { byId, fixed } from "./dom.js";
import { plain, plot } from "./plots.js";

const KM_PER_DEGREE = 111.195, DEGREES_FROM_KM = 3000, MOST_NAMED = 8;

function pathOf(lines, closing) {
  return lines.map((line) => line.map((x, k) => (k % 2 ? `,${x}` : `${k ? "L" : "M"}${x}`)).join("") + closing).join("");
}

function ringStep(reachKm) {
  if (reachKm > DEGREES_FROM_KM) return reachKm > 60 * KM_PER_DEGREE ? [30 * KM_PER_DEGREE, "30°"] : [10 * KM_PER_DEGREE, "10°"];
  const power = 10 ** Math.floor(Math.log10(reachKm / 3.5)), step = power * [1, 2, 5, 10].find((k) => k * power >= reachKm / 3.5);
  return [step, `${+step.toPrecision(1)} km`];
}

function ground(shores, reachKm, stepKm) {
  const shape = (more, color, width) => ({ layer: "below", line: { color, width }, ...more });
  const disc = (radius) => ({ type: "circle", x0: -radius, x1: radius, y0: -radius, y1: radius });
  const rings = Array.from({ length: Math.floor(reachKm / stepKm) }, (_, k) => shape(disc((k + 1) * stepKm), "#00000018", 1));
  if (!shores) return rings;
  shores.paths ??= { land: pathOf(shores.land, "Z"), borders: pathOf(shores.borders, ""), coasts: pathOf(shores.coasts, "") };
  const { land, borders, coasts } = shores.paths;
  const drawn = [
    land && shape({ type: "path", path: land, fillcolor: designColour("land") }, "white", 0),
    borders && shape({ type: "path", path: borders }, designColour("border"), 0.7),
    coasts && shape({ type: "path", path: coasts }, designColour("coast"), 0.7),
  ];
  return [shape({ ...disc(shores.reach_km), fillcolor: designColour("sea") }, "white", 0), ...drawn.filter(Boolean), ...rings];
}

export function drawStationMap(session, shores, chosen, choose) {
  const { view, page } = session, suspects = new Set(view.checks.filter((one) => one.tone === "caution").map((one) => one.station));
  const stations = view.stations.filter((one) => one.distance_km != null);
  const fitted = stations.filter((one) => page.automatic.stations.includes(one.name));
  const reachKm = 1.14 * Math.max(0.1, ...fitted.map((one) => one.distance_km)), [stepKm, words] = ringStep(reachKm);
  byId("rings").textContent = `rings ${words} apart`;
  const colour = (one) => designColour(one.fit === null ? "card" : suspects.has(one.name) ? "spread" : "accent");
  const describe = (one) => `${plain(one.label)}: ${one.fit === null ? "left out" : `fit ${fixed(100 * Math.max(one.fit, 0))} %`}`;
  const triangles = {
    x: stations.map((one) => one.distance_km * Math.sin(one.azimuth_deg * RADIANS)),
    y: stations.map((one) => one.distance_km * Math.cos(one.azimuth_deg * RADIANS)),
    mode: "markers+text", hoverinfo: "text", hovertext: stations.map(describe), textfont: { size: 10, color: designColour("ink") },
    text: stations.map((one) => (stations.length <= MOST_NAMED ? plain(one.label.split(".").pop()) : "")),
    textposition: stations.map((one) => (one.azimuth_deg < 180 ? "middle left" : "middle right")),
    marker: {
      symbol: "triangle-up", opacity: 1, color: stations.map(colour), size: stations.map((one) => (one.name === chosen ? 15 : stations.length > 50 ? 7 : 9)),
      line: { width: stations.map((one) => (one.name === chosen ? 2 : 0.8)), color: stations.map((one) => designColour(one.name === chosen ? "synthetic" : one.fit === null ? "left-out" : "card")) },
    },
  };
  const epicentre = { x: [0], y: [0], mode: "markers", hoverinfo: "skip", marker: { symbol: "star", size: 10, color: designColour("synthetic") } };
  const layout = {
    dragmode: "pan", uirevision: page.event, shapes: ground(shores, reachKm, stepKm),
    xaxis: { visible: false, range: [-reachKm, reachKm] }, yaxis: { visible: false, range: [-reachKm, reachKm], scaleanchor: "x" },
  };
  plot("station-map", [triangles, epicentre], layout, (point) => choose(stations[point.pointIndex].name));
}
