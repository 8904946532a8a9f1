// A person's changes to the automatic choices, as review/edits.py takes them. None is altered in
// place, so undo is a list of them. Equal changes give equal JSON, whatever their order.

export const NO_EDITS = { windows: [], bands: [], shifts: [], first_motions: [], depth_km: null, source: null };
export const keyOf = (edits) => JSON.stringify(edits);
export const idOf = (one) => JSON.stringify([one.band, one.station, one.component ?? one.group]);
const sorted = (list) => list.sort((a, b) => (idOf(a) < idOf(b) ? -1 : 1));

export const switchesOf = (edits) => new Map(edits.windows.map((one) => [idOf(one), one.on]));
export const bandEdit = (edits, band) => edits.bands.find((one) => one.band === band) ?? { band, on: true, band_hz: null };
export const heldShift = (edits, place) => edits.shifts.find((one) => idOf(one) === idOf(place))?.shift_s;

// Each of the `windows` says whether it `wasOn` in the automatic solution.
export function withWindows(edits, windows, on) {
  const named = new Set(windows.map(idOf));
  const changed = windows.filter((one) => one.wasOn !== on).map(({ band, station, component }) => ({ band, station, component, on }));
  return { ...edits, windows: sorted([...edits.windows.filter((one) => !named.has(idOf(one))), ...changed]) };
}

export function withBand(edits, band, change) {
  const own = { ...bandEdit(edits, band), ...change }, others = edits.bands.filter((one) => one.band !== band);
  return { ...edits, bands: sorted(own.on && !own.band_hz ? others : [...others, own]) };
}

// With a `shift_s` of null, it is measured again.
export function withShift(edits, { band, station, group }, shift_s) {
  const own = { band, station, group, shift_s }, others = edits.shifts.filter((one) => idOf(one) !== idOf(own));
  return { ...edits, shifts: sorted(shift_s === null ? others : [...others, own]) };
}

// With a `sign` of null, it is as gpuinv had it.
export function withFirstMotion(edits, station, sign) {
  const others = edits.first_motions.filter((one) => one.station !== station);
  return { ...edits, first_motions: sorted(sign === null ? others : [...others, { station, sign }]) };
}
