// Draws what shores_json of shores.py gives. It takes designColour from beachball.js.
"use strict";

// Paints the shores' whole region, at each turn of the globe that is in view. `at(east, north)`
// gives a place in the pen's pixels, and is linear. So a detailed region can go over the world.
function drawShores(pen, shores, at) {
  const [west, east, south, north] = shores.region, width = pen.canvas.clientWidth;
  const turnPixels = at(360, 0)[0] - at(0, 0)[0];
  const first = Math.ceil(-at(east, 0)[0] / turnPixels), last = Math.floor((width - at(west, 0)[0]) / turnPixels);
  for (let turn = 360 * first; turn <= 360 * last; turn += 360) {
    const trace = (lines) => {
      pen.beginPath();
      for (const line of lines)
        for (let k = 0; k < line.length; k += 2) pen[k ? "lineTo" : "moveTo"](...at(line[k] + turn, line[k + 1]));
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
      Object.assign(pen, { strokeStyle: designColour(colour), lineWidth: 0.8, lineJoin: "round" });
      pen.stroke();
    }
    pen.restore();
  }
}
