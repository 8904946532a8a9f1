// The misfit against depth, and the lune.
import { byId } from "./dom.js";
import { plot } from "./plots.js";

function curve(depths, colour, more) {
  return {
    x: depths.map((one) => one.depth_km), y: depths.map((one) => one.misfit), customdata: depths.map((one) => one.mw),
    mode: "lines+markers", line: { color: colour, width: 1.5 }, marker: { size: 5 },
    hovertemplate: "%{x:.3~g} km: misfit %{y:.3f}, Mw %{customdata:.2f}<extra></extra>", ...more,
  };
}

export function drawDepths(session) {
  const { view, page } = session, ends = view.intervals?.depth_km, best = view.depths.filter((one) => one.depth_km === view.depth_km);
  const traces = [
    curve(view.depths, designColour("accent")),
    curve(best, designColour("synthetic"), { marker: { size: 10 }, cliponaxis: false }),
  ];
  if (!session.isAutomatic) traces.unshift(curve(page.automatic.depths, designColour("faint"), { line: { color: designColour("faint"), width: 1, dash: "dot" } }));
  byId("depths").title = `Click a point to hold that depth.${ends ? " The bar is the depth's interval." : ""}${session.isAutomatic ? "" : " The dotted curve is the automatic solution's."}`;
  const misfits = traces.flatMap((trace) => trace.y), [least, most] = [Math.min(...misfits), Math.max(...misfits)], span = most - least || 0.01;
  const axis = { fixedrange: true, gridcolor: "#edf0f3", zeroline: false };
  const band = ends && { type: "rect", x0: ends[0], x1: ends[1], yref: "paper", y0: 0, y1: 0.045, fillcolor: designColour("spread"), opacity: 0.6, line: { width: 0 }, layer: "below" };
  const layout = {
    margin: { l: 38, r: 10, t: 4, b: 18 }, shapes: band ? [band] : [], hoverdistance: 60,
    xaxis: { ...axis, ticksuffix: " km", nticks: 7 }, yaxis: { ...axis, nticks: 4, range: [least - 0.22 * span, most + 0.1 * span] },
  };
  plot("depths", traces, layout, (point) => session.change({ ...session.edits, depth_km: point.x }));
}

// In Hammer's projection, as the reports have it.
function onLune(points) {
  const places = points.map(([gamma, delta]) => {
    const g = (gamma * RADIANS) / 2, d = delta * RADIANS, scale = Math.sqrt(2 / (1 + Math.cos(d) * Math.cos(g)));
    return [2 * scale * Math.cos(d) * Math.sin(g), scale * Math.sin(d)];
  });
  return { x: places.map(([x]) => x), y: places.map(([, y]) => y) };
}

const along = (place) => Array.from({ length: 31 }, (_, k) => place(k / 15 - 1));
const line = (points, colour) => ({ ...onLune(points), mode: "lines", line: { color: colour, width: 1 }, hoverinfo: "skip" });

function dot(source, marker, name) {
  const text = `${name}<br>γ ${source.gamma_deg.toFixed(0)}°, δ ${source.delta_deg.toFixed(0)}°`;
  return { ...onLune([[source.gamma_deg, source.delta_deg]]), mode: "markers", marker, hovertext: text, hoverinfo: "text" };
}

export function drawLune({ view, page }) {
  byId("lune").hidden = !!view.force;
  if (view.force) return;
  const grid = [-60, -30, 0, 30, 60].flatMap((delta) => [...along((t) => [30 * t, delta]), [NaN, NaN]]);
  const traces = [
    line([...grid, ...along((t) => [0, 90 * t])], designColour("line")),
    line([...along((t) => [-30, 90 * t]), ...along((t) => [30, -90 * t])], designColour("muted")),
    { ...onLune(view.spread?.lune ?? []), mode: "markers", marker: { size: 3, color: designColour("spread"), opacity: 0.5 }, hoverinfo: "skip" },
    dot(page.automatic, { size: 10, symbol: "circle-open", color: designColour("ink") }, "Automatic"),
    dot(view, { size: 7, color: designColour("synthetic") }, "Shown"),
  ];
  const label = (text, x, y, more) => ({ text, x, y, showarrow: false, font: { size: 10 }, borderpad: 0, ...more });
  // The lune is 1.06 wide and 2.83 high, and its labels need room around it.
  const { clientWidth: width, clientHeight: height } = byId("lune"), scale = Math.min((width - 72) / 1.06, (height - 30) / 2.83);
  const axis = (pixels) => ({ visible: false, fixedrange: true, range: [-pixels / 2 / scale, pixels / 2 / scale] });
  plot("lune", traces, {
    xaxis: axis(width), yaxis: axis(height),
    annotations: [
      label("explosion", 0, 1.42, { yanchor: "bottom" }), label("implosion", 0, -1.42, { yanchor: "top" }),
      label("CLVD", -0.54, 0, { xanchor: "right" }), label("CLVD", 0.54, 0, { xanchor: "left" }),
    ],
  });
}
