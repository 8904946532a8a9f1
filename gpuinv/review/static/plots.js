// Plotly, which is large: it is loaded after the page has drawn the source and the waveforms.
import { byId, h } from "./dom.js";

let loading;
const loaded = () =>
  (loading ??= new Promise((onload, onerror) => document.head.append(h("script", { src: "static/plotly.min.js", onload, onerror }))));

// Of several calls for one chart before it is drawn, the last counts.
export async function plot(id, traces, layout, onclick) {
  const box = byId(id), own = (box.wanted = {});
  if (!box.clientHeight) return;
  await loaded();
  await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
  if (box.wanted !== own || !box.clientHeight) return;
  const common = {
    width: box.clientWidth, height: box.clientHeight, showlegend: false, dragmode: false, hovermode: "closest",
    margin: { l: 0, r: 0, t: 0, b: 0 }, font: { family: "system-ui, sans-serif", size: 11, color: designColour("muted") },
    hoverlabel: { bgcolor: "white", bordercolor: designColour("line"), font: { color: designColour("ink"), size: 12 } },
  };
  await Plotly.react(box, traces, { ...common, ...layout }, { displayModeBar: false, scrollZoom: !!layout.dragmode, showTips: false, doubleClick: "reset" });
  box.removeAllListeners("plotly_click");
  if (onclick) box.on("plotly_click", ({ points }) => onclick(points[0]));
}

// Plotly reads some tags in its texts, and a station's name is only ever text.
export const plain = (text) => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
