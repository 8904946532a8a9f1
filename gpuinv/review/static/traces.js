// Drawing one window's data and synthetic on a canvas.

export function samplesOf(one, name) {
  one.samples ??= {};
  return (one.samples[name] ??= new Int16Array(Uint8Array.from(atob(one[name]), (letter) => letter.charCodeAt(0)).buffer));
}

export const lengthOf = (one) => (samplesOf(one, "data").length - 1) * one.dt;

// Windows have eight samples to a period, which show as corners unless a spline joins them.
function curve(pen, left, step, y) {
  const slope = (k) => ((y[k + 1] ?? y[k]) - (y[k - 1] ?? y[k])) / 6;
  pen.moveTo(left, y[0]);
  for (let k = 1, x = left + step; k < y.length; k++, x += step)
    if (step < 2) pen.lineTo(x, y[k]);
    else pen.bezierCurveTo(x - (2 * step) / 3, y[k - 1] + slope(k - 1), x - step / 3, y[k] - slope(k), x, y[k]);
}

// In a `box` whose height is ±`peak`, the part of the window from `zoom.from`, 1/`zoom.factor` of it.
export function drawWindow(pen, one, box, { peak, zoom, isOn, width = 1, extraShift = 0 }) {
  const perSecond = (box.width * zoom.factor) / lengthOf(one), left = box.x - zoom.from * box.width * zoom.factor;
  const scale = (one.peak / peak / 32767) * (box.height / 2), middle = box.y + box.height / 2;
  pen.save();
  pen.beginPath();
  pen.rect(box.x, box.y - 2, box.width, box.height + 4);
  pen.clip();
  for (const [name, shift, colour] of [
    ["data", 0, isOn ? designColour("data") : designColour("left-out")],
    ["synthetic", one.shift_s + extraShift, isOn ? designColour("synthetic") : "#ecd3c0"],
  ]) {
    pen.beginPath();
    curve(pen, left + shift * perSecond, one.dt * perSecond, Array.from(samplesOf(one, name), (value) => middle - value * scale));
    Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
    pen.stroke();
  }
  pen.restore();
}

// As much of the text as there is room for.
export function write(pen, text, x, y, room, colour, textAlign = "left") {
  let shown = text;
  for (let count = text.length; count && pen.measureText(shown).width > room; count--) shown = `${text.slice(0, count - 1)}…`;
  Object.assign(pen, { fillStyle: colour, textAlign });
  pen.fillText(shown, x, y);
}
