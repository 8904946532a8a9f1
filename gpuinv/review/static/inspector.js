// The chosen window, enlarged, where its shift is changed.
import { cornersOf, periodsOf } from "./bands.js";
import { brief, byId, fill, fixed, h, signed } from "./dom.js";
import { heldShift, idOf, withShift } from "./edits.js";
import { drawOnset } from "./onset.js";
import { drawWindow, lengthOf, write } from "./traces.js";

const UNITS = { displacement: "m", velocity: "m/s", acceleration: "m/s²" };
const STEPS_PER_PERIOD = 16;
let isDragging = false;

// The shift of the chosen window's group, or null if it is not fitted.
export function shiftOf(session, chosen) {
  const one = session.known.get(idOf(chosen)), band = session.page.bands.find(({ name }) => name === chosen.band);
  if (!one?.on || session.viewOnly) return null;
  const place = { band: band.name, station: one.station, group: band.groups.find((group) => group.includes(one.component)) };
  const stated = band.held_shifts_s?.[one.station]?.[place.group], held = heldShift(session.edits, place);
  const solved = heldShift(session.view.edits, place) ?? stated ?? one.measured_s, now = held ?? stated ?? one.measured_s;
  const hold = (seconds) => session.change(withShift(session.edits, place, seconds === null ? null : +seconds.toFixed(3)));
  const step = +(1 / cornersOf(session.edits, band)[1] / STEPS_PER_PERIOD).toPrecision(1);
  return { isHeld: held !== undefined, group: place.group, total: one.total_s - solved + now, ahead: now - solved, step, moveBy: (seconds) => hold(now + seconds), free: () => hold(null) };
}

function paint(canvas, one, station, unit, options) {
  const pen = cleared(canvas), box = { x: 0, y: 4, width: canvas.clientWidth, height: canvas.clientHeight - 22 };
  const span = lengthOf(one) / options.zoom.factor, first = one.start_s + options.zoom.from * lengthOf(one);
  const at = (time) => ((time - first) / span) * box.width, bottom = box.y + box.height, muted = designColour("muted");
  const power = 10 ** Math.floor(Math.log10(span / 8)), step = power * [1, 2, 5, 10].find((k) => k * power >= span / 8);
  pen.font = "11px system-ui, sans-serif";
  for (let k = Math.ceil(first / step); k * step < first + span; k++) {
    const x = Math.round(at(k * step)) + 0.5;
    stroke(pen, [[x, box.y], [x, bottom + 2]], "#edf0f3");
    if (x > 20 && x < box.width - 20) write(pen, `${brief(k * step, 6)} s`, x, bottom + 13, 80, muted, "center");
  }
  for (const [name, time] of [["P", station.p_time_s], ["S", station.s_time_s]].filter(([, time]) => time != null)) {
    stroke(pen, [[at(time), box.y], [at(time), bottom]], "#0072b266");
    write(pen, name, at(time) + 3, box.y + 9, 20, designColour("accent"));
  }
  drawWindow(pen, one, box, { ...options, peak: one.peak, width: 1.5 });
  write(pen, `peak ${one.peak.toExponential(1)} ${unit}`, box.width - 2, box.y + 9, 200, muted, "right");
  return span / box.width;
}

function shiftControls(shift) {
  const onchange = ({ target }) => target.value !== "" && shift.moveBy(target.value - shift.total);
  return [
    h("label", { title: "Positive if the synthetic is early. Drag the synthetic, or press [ and ]." }, `Shift of ${shift.group}`,
      h("input", { id: "shift", type: "number", step: "any", value: +shift.total.toFixed(2), onchange }), "s"),
    h("span.segments", {},
      h("button", { title: "Move the synthetic earlier ( [ )", onclick: () => shift.moveBy(-shift.step) }, "‹"),
      h("button", { id: "later", title: "Move the synthetic later ( ] )", onclick: () => shift.moveBy(shift.step) }, "›"),
      h("button", { title: "Measure the shift again ( \\ )", disabled: !shift.isHeld, onclick: shift.free }, "Free")),
  ];
}

function measures(one, isOn, shift) {
  const parts = [
    !isOn && one.reason && `left out: ${one.reason[1]}`,
    one.correlation !== null && `correlation ${fixed(one.correlation, 2)}`,
    one.ratio !== null && `data/synthetic ${brief(one.ratio, 2)}`,
    one.on && !shift && `shift ${signed(one.total_s, 2)} s`,
    one.on && one.at_limit && "shift at its limit",
  ].filter(Boolean).join(", ");
  return h("span.muted", { title: parts }, parts);
}

function drawWindowPart(box, session, chosen, zoom) {
  const one = session.known.get(idOf(chosen));
  const band = session.page.bands.find(({ name }) => name === one.band), station = session.view.stations.find(({ name }) => name === one.station);
  const isOn = session.isOn(one), shift = isOn && shiftOf(session, chosen), canvas = h("canvas");
  const used = h("input", { id: "used", type: "checkbox", checked: isOn, disabled: !!session.viewOnly, onchange: () => session.toggle([one]) });
  const title = h("b", {}, `${station.label} ${one.component}, ${periodsOf(cornersOf(session.edits, band)) || band.name}`);
  fill(box, h("p", {}, h("label", { title: "Fit this window (W)" }, used, title), measures(one, isOn, shift), shift && shiftControls(shift)), canvas);
  const repaint = (moved) => paint(canvas, one, station, UNITS[band.motion] ?? "", { zoom, isOn, extraShift: (shift?.ahead ?? 0) + moved });
  const perPixel = repaint(0);
  if (!shift) return;
  canvas.style.cursor = "ew-resize";
  canvas.onpointerdown = (down) => {
    const moved = (event) => (event.clientX - down.clientX) * perPixel;
    isDragging = true;
    canvas.setPointerCapture(down.pointerId);
    canvas.onpointermove = (event) => repaint(moved(event));
    canvas.onpointerup = canvas.onpointercancel = (event) => {
      isDragging = canvas.onpointermove = canvas.onpointerup = canvas.onpointercancel = null;
      if (event.type === "pointerup" && Math.abs(event.clientX - down.clientX) > 3) shift.moveBy(moved(event));
      else repaint(0);
    };
  };
}

export function drawInspector(session, chosen, zoom, close) {
  const box = byId("inspector"), hasWindow = chosen && session.known.has(idOf(chosen)), onset = chosen && session.onsets?.[chosen.station];
  box.hidden = !hasWindow && !onset;
  if (box.hidden || isDragging) return;
  const [wide, narrow] = [h("div.window"), h("div.onset")];
  fill(box, hasWindow && wide, onset && narrow, h("button.close", { title: "Close (Esc)", onclick: close }, "×"));
  if (onset) drawOnset(narrow, session, chosen.station, onset);
  if (hasWindow) drawWindowPart(wide, session, chosen, zoom);
}
