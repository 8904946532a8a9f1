// The columns of the waveforms and their titles, where bands and components are switched and filtered.
import { brief, byId, dialog, fill, h } from "./dom.js";
import { bandEdit, withBand } from "./edits.js";

const LEAST_COLUMN = 58, OFF_BAND = 84, NAMED_BAND = 150; // pixels
export const lettersOf = (band) => [..."ZRT"].filter((letter) => band.groups.join("").includes(letter));
export const kindsOfWave = (page) => [...new Set(page.bands.map((band) => band.waves))];
export const cornersOf = (edits, band) => bandEdit(edits, band.name).band_hz ?? band.band_hz;
export const periodsOf = (corners) => (corners ? `${brief(1 / corners[1], 2)}–${brief(1 / corners[0], 2)} s` : "");

// The kind of wave that most of these windows are of.
export function mainWaves(page, windows) {
  const count = (waves) => windows.filter((one) => page.bands.some((band) => band.name === one.band && band.waves === waves)).length;
  return kindsOfWave(page).sort((a, b) => count(b) - count(a))[0];
}

// All bands if they have room.
export function firstTab(page, width) {
  return page.bands.flatMap(lettersOf).length * LEAST_COLUMN <= width ? null : mainWaves(page, page.view.windows.filter((one) => one.on));
}

// Each band of the `tab` with its place, and its columns unless it is switched off.
export function layOut({ page, edits }, tab, width) {
  const shown = page.bands.filter((band) => !tab || band.waves === tab || band.name === tab).map((band) => ({ band, isOn: bandEdit(edits, band.name).on }));
  const on = shown.filter((one) => one.isOn);
  const column = (width - OFF_BAND * (shown.length - on.length)) / on.flatMap((one) => lettersOf(one.band)).length;
  let x = 0;
  return shown.map(({ band, isOn }) => {
    const columns = isOn ? lettersOf(band).map((component, k) => ({ band, component, x: x + k * column, width: column })) : [];
    const own = { band, isOn, columns, x, width: isOn ? columns.length * column : OFF_BAND };
    x += own.width;
    return own;
  });
}

export function editCorners(session, band) {
  const [low, high] = cornersOf(session.edits, band);
  const field = (value, id) => h("input", { id, type: "number", step: "any", min: 0.001, required: true, value: brief(value) });
  const [shortest, longest] = [field(1 / high, "shortest"), field(1 / low, "longest")];
  const apply = (band_hz) => (box.close(), session.change(withBand(session.edits, band.name, { band_hz })));
  // A corner that is left as it was keeps its digits.
  const corner = (input, was) => (input.value === brief(1 / was) ? was : +(1 / input.value).toPrecision(4));
  const onsubmit = (event) => {
    event.preventDefault();
    const corners = [corner(longest, low), corner(shortest, high)].sort((a, b) => a - b);
    apply(String(corners) === String(band.band_hz) ? null : corners);
  };
  const form = h("form", { id: "corners", onsubmit }, h("h2", {}, `Filter of ${band.name}`), h("p", {}, "Periods from ", shortest, " to ", longest, " s"));
  const first = h("button", { onclick: () => apply(null) }, `As at first: ${periodsOf(band.band_hz)}`);
  const box = dialog(form, [h("button.primary", { id: "filter" }, "Filter"), first], "Cancel");
  byId("filter").setAttribute("form", "corners");
  shortest.select();
}

export const toggleBand = (session, band) => session.change(withBand(session.edits, band.name, { on: !bandEdit(session.edits, band.name).on }));

function title(session, { band, isOn, columns, width }, showAlone) {
  const disabled = !!session.viewOnly, number = session.page.bands.indexOf(band) + 1;
  const letter = ({ component }) => {
    const windows = session.windowsWhere((one) => one.band === band.name && one.component === component);
    const onclick = () => session.toggle(windows), title = `Switch ${component} of this band off or on, at every station`;
    return h(windows.some((one) => session.isOn(one)) ? "button" : "button.off", { disabled, onclick, title }, component);
  };
  const box = h("input", { type: "checkbox", checked: isOn, disabled, onchange: () => toggleBand(session, band), title: `Fit ${band.name} (${number})` });
  const corners = h(bandEdit(session.edits, band.name).band_hz ? "button.corners.changed" : "button.corners", {
    disabled, title: `Change the corners of ${band.name} (F)`, onclick: () => editCorners(session, band),
  }, periodsOf(cornersOf(session.edits, band)));
  const waves = h("button.waves", { title: "Show this band alone, or all again", onclick: () => showAlone(band) }, band.waves), isWide = width >= NAMED_BAND;
  const letters = h("div.letters", {}, isOn ? columns.map(letter) : "off");
  if (!isWide && columns.length === 1) letters.firstChild.prepend(`${band.waves} `);
  const element = h(isOn ? "div.band" : "div.band.off", { "data-band": band.name }, h("div", {}, box, isWide && waves, corners), letters);
  element.style.width = `${width}px`;
  return element;
}

export function drawBands(session, bands, showAlone) {
  const fit = h("span", { title: "How well the synthetics match in shape and size. 100 % is perfect." }, "Fit");
  fill(byId("bands"), h("div", {}, h("span", {}, "Untick to omit"), fit), bands.map((one) => title(session, one, showAlone)));
}
