// The chosen station's P onset, where its first motion is changed.
import { brief, fill, h } from "./dom.js";
import { withFirstMotion } from "./edits.js";
import { lengthOf, samplesOf, write } from "./traces.js";

const SIGNS = [[1, "▲", "Up"], [-1, "▼", "Down"], [0, "?", "It cannot be read"]];
const pickOf = (session, station) => session.view.picks.find((pick) => pick.station === station);
const editedSign = (session, station) => session.edits.first_motions.find((one) => one.station === station)?.sign;
const signOf = (session, station) => editedSign(session, station) ?? pickOf(session, station)?.sign;

// The same sign again takes a person's reading back.
function read(session, station, sign) {
  if (!pickOf(session, station)?.is_locked) session.change(withFirstMotion(session.edits, station, sign === editedSign(session, station) ? null : sign));
}

export const nextFirstMotion = (session, station) => read(session, station, { 1: -1, "-1": 0 }[signOf(session, station)] ?? 1);

export function drawOnset(box, session, station, onset) {
  const pick = pickOf(session, station), canvas = h("canvas", { title: "Vertical ground velocity about P" });
  const button = ([sign, text, title]) => h("button", {
    "aria-pressed": sign === signOf(session, station), "data-sign": sign, disabled: !!pick?.is_locked,
    title: pick?.is_locked ? "The weight file gives this first motion" : `${title} (V)`, onclick: () => read(session, station, sign),
  }, text);
  fill(box, h("p", {}, h("span.muted", {}, "First motion"), h("span.segments", {}, SIGNS.map(button))), canvas);
  const pen = cleared(canvas), width = canvas.clientWidth, height = canvas.clientHeight - 18;
  const at = (time) => ((time - onset.start_s) / lengthOf(onset)) * width, samples = samplesOf(onset, "data");
  stroke(pen, [[at(onset.at_s), 4], [at(onset.at_s), height]], "#0072b266");
  stroke(pen, Array.from(samples, (value, k) => [at(onset.start_s + k * onset.dt), 2 + (height / 2) * (1 - (0.95 * value) / 32767)]), designColour("data"));
  pen.font = "11px system-ui, sans-serif";
  write(pen, `${brief(lengthOf(onset), 2)} s of Z about P`, width / 2, height + 13, width, designColour("muted"), "center");
  if (pick?.agrees === false) write(pen, "against the source", 2, 13, width, designColour("bad"));
}
