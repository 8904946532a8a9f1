// The source: its beachball with spread, rays and picks; its numbers; and the automatic one beside it.
import { brief, byId, fill, fixed, h, svg } from "./dom.js";

const RADIUS = 100;
export const KINDS = { dc: "Double couple", deviatoric: "Deviatoric", full: "Full" };

// Where a ray meets the lower hemisphere, in equal area. One that goes up is drawn opposite.
function rayPoint(azimuthDeg, takeoffDeg) {
  const isUp = takeoffDeg > 90, azimuth = (azimuthDeg + 180 * isUp) * RADIANS;
  const reach = RADIUS * Math.SQRT2 * Math.sin(((isUp ? 180 - takeoffDeg : takeoffDeg) * RADIANS) / 2);
  return [reach * Math.sin(azimuth), -reach * Math.cos(azimuth)];
}

function planePath([strike, dip]) {
  const points = [];
  for (let along = 0; along <= 180; along += 6) {
    const [cosine, sine] = [Math.cos(along * RADIANS), Math.sin(along * RADIANS)];
    const turn = Math.atan2(sine * Math.cos(dip * RADIANS), cosine) / RADIANS;
    const takeoff = Math.acos(Math.abs(sine * Math.sin(dip * RADIANS))) / RADIANS;
    points.push(rayPoint(strike + turn, Math.min(takeoff, 90)).map((x) => x.toFixed(1)));
  }
  return `M${points.join("L")}`;
}

const planes = (list, style) => svg("path", { d: (list ?? []).map(planePath).join(""), class: style });

function mark([cx, cy], r, style, title, onclick) {
  return svg("circle", { cx, cy, r, class: style, onclick }, svg("title", {}, title));
}

export function drawSphere({ view, page, isAutomatic }, chosen, choose) {
  const picks = view.picks.filter((pick) => pick.sign), picked = new Set(picks.map((pick) => pick.station));
  const stations = view.stations.filter((one) => one.p_takeoff_deg != null && !picked.has(one.name));
  const overlay = svg(
    "svg",
    { viewBox: `${-RADIUS} ${-RADIUS} ${2 * RADIUS} ${2 * RADIUS}`, role: "img", "aria-label": "Beachball" },
    (view.spread?.planes ?? []).map((plane) => planes([plane], "spread")),
    !isAutomatic && planes(page.automatic.planes, "before"),
    planes(view.planes, "planes"),
    stations.map((one) =>
      mark(rayPoint(one.azimuth_deg, one.p_takeoff_deg), 2.6, one.name === chosen ? "ray chosen" : "ray", one.label, () => choose(one.name))),
    picks.map((pick) => {
      const way = pick.sign > 0 ? "up" : "down", style = `pick ${way} ${pick.agrees ? "" : "contradicted"}`;
      const title = `${pick.station}: first motion ${way}${pick.agrees ? "" : ", against the source"}`;
      return mark(rayPoint(pick.azimuth_deg, pick.takeoff_deg), pick.station === chosen ? 6.5 : 4.2, style, title, () => choose(pick.station));
    }),
  );
  const sphere = byId("sphere"), isSame = sphere.source === String(view.source);
  const ball = isSame ? sphere.firstChild : beachball(view.source, "#8fbfdd", 160);
  sphere.source = String(view.source);
  fill(sphere, ball, overlay);
}

function interval(view, key, text) {
  const ends = view.intervals?.[key];
  if (!ends || ends[1] - ends[0] < 1e-6) return null;
  return h("small", { title: `The ${brief(100 * view.level)} % interval` }, ends.map(text).join("–"));
}

const sizeOf = (source) => (source.force ? `${source.force.size_n.toExponential(2)} N` : `Mw ${fixed(source.mw, 2)}`);

function gradeLine({ view, viewOnly }) {
  if (!view.isWhole && !view.isStored && !viewOnly)
    return h("p.verdict.muted", {}, h("span.chip", {}, "…"), " finding the grade");
  const bound = view.graded_bound_deg && h("small", { title: "The 90 % bound on the Kagan angle" }, ` ±${fixed(view.graded_bound_deg)}°`);
  return h("p.verdict", {}, h(`span.chip.grade-${view.grade}`, { title: "The grade" }, view.grade), ` ${view.verdict}`, bound);
}

function mechanismLines(view) {
  if (view.force) return [h("p", {}, `Azimuth ${fixed(view.force.azimuth_deg)}°, plunge ${fixed(view.force.plunge_deg)}°`)];
  const { dc, clvd, iso } = view.percent;
  return [
    h("p", { title: "Strike, dip and rake of both planes, in degrees" }, view.planes.map((plane) => plane.map((x) => fixed(x)).join("/")).join("  or  ")),
    h("p.muted", { title: "Shares in per cent" }, view.kind === "dc" ? "Double couple" : `DC ${fixed(dc)}, CLVD ${fixed(clvd)}, ISO ${fixed(iso)}`),
  ];
}

function drawKinds(session) {
  const { view, edits } = session;
  const button = (kind, text) =>
    h("button", {
      "aria-pressed": edits.source === kind,
      "data-kind": kind,
      disabled: !!session.viewOnly,
      onclick: () => session.change({ ...edits, source: kind }),
    }, text);
  const likely = (kind) => (view.evidence?.[kind] >= 0.005 ? ` ${fixed(100 * view.evidence[kind])} %` : "");
  fill(byId("kinds"), button(null, "Automatic"), Object.entries(KINDS).map(([kind, text]) => button(kind, text + likely(kind))));
  byId("kinds").title = `The kind of source (M)${view.evidence ? ", and how likely each is" : ""}`;
  byId("kinds").hidden = !!view.force;
}

export function drawSource(session) {
  const { view, edits } = session, first = session.page.automatic;
  const held = edits.depth_km !== null && h("small", {}, "held");
  const fit = view.variance_reduction !== null && h("p.muted", {}, `Variance reduction ${fixed(view.variance_reduction)} %`);
  fill(
    byId("numbers"),
    h("p", {}, h("b", { id: "size" }, sizeOf(view)), interval(view, "mw", (x) => fixed(x, 2))),
    h("p", {}, h("b", { id: "deep" }, `${brief(view.depth_km)} km`), held || interval(view, "depth_km", (x) => brief(x, x < 100 ? 2 : 3)) || h("small", {}, "deep")),
    gradeLine(session),
    mechanismLines(view),
    fit,
    h("p.muted", {}, `${view.station_count} station${view.station_count === 1 ? "" : "s"}, gap ${fixed(view.gap_deg)}°`),
  );
  const turn = session.isAutomatic && session.isSolved ? "unchanged" : `turned ${fixed(view.turn_deg, +(view.turn_deg < 9.95))}°`;
  fill(
    byId("automatic"),
    beachball(first.source, designColour("faint"), 22),
    h("span", {}, `Automatic: ${sizeOf(first)}, ${brief(first.depth_km)} km, grade ${first.grade}`),
    h("b", { id: "turn", title: "The Kagan angle from the automatic solution, whose planes are dashed" }, turn),
  );
  drawKinds(session);
}
