// Draws what shores_json of shores.py gives. It takes designColour from beachball.js.
"use strict";

// Paints the shores' whole region, at each turn of the globe that is in view. `at(east, north)`
// gives a place in the pen's pixels, and is linear. So a detailed region can go over the world.
function drawShores(pen, shores, at) {
  const [west, east, south, north] = shores.region, { clientWidth: width, clientHeight: height } = pen.canvas;
  const [left, top] = at(0, 0), perEast = at(1, 0)[0] - left, perNorth = at(0, 1)[1] - top, turnPixels = 360 * perEast;
  const first = Math.ceil(-at(east, 0)[0] / turnPixels), last = Math.floor((width - at(west, 0)[0]) / turnPixels);
  for (let turn = 360 * first; turn <= 360 * last; turn += 360) {
    const trace = (lines) => {
      pen.beginPath();
      for (const line of lines) {
        const xs = [], ys = [];
        for (let k = 0; k < line.length; k += 2) {
          const x = left + (line[k] + turn) * perEast, y = top + line[k + 1] * perNorth;
          // Points within a pixel of the last would cost time and show nothing.
          if (!k || k === line.length - 2 || Math.abs(x - xs.at(-1)) + Math.abs(y - ys.at(-1)) > 1) xs.push(x), ys.push(y);
        }
        if (xs.every((x) => x < 0) || xs.every((x) => x > width) || ys.every((y) => y < 0) || ys.every((y) => y > height)) continue;
        pen.moveTo(xs[0], ys[0]);
        for (let k = 1; k < xs.length; k++) pen.lineTo(xs[k], ys[k]);
      }
    };
    pen.save();
    trace([[west, south, east, south, east, north, west, north]]);
    pen.fillStyle = designColour("sea");
    pen.fill();
    trace(shores.land);
    pen.fillStyle = designColour("land");
    pen.fill();
    for (const [lines, colour] of [[shores.borders, "border"], [shores.coasts, "coast"]]) {
      trace(lines);
      Object.assign(pen, { strokeStyle: designColour(colour), lineWidth: 0.8, lineJoin: "bevel" });
      pen.stroke();
    }
    pen.restore();
  }
}
