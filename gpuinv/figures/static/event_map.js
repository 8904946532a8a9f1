// The map of a catalog's events, on the index page and in the review's queue. It follows shores.js.
"use strict";

const BALL_PIXELS = 30, RADIANS = Math.PI / 180;
const colourOf = (row) => designColour(`grade-${row.grade}`);

// A cleared canvas's context, in the page's pixels.
function cleared(canvas) {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  return pen;
}

function stroke(pen, points, colour) {
  pen.beginPath();
  for (const point of points) pen.lineTo(...point);
  pen.strokeStyle = colour;
  pen.stroke();
}

function dot(pen, x, y, radius, colour) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fillStyle = colour;
  pen.fill();
}

// Longitude and latitude on a plane. The largest events that have room are beachballs, the rest dots.
// The page has the buttons zoom-in, zoom-out and fit.
class EventMap {
  constructor(canvas, { shores, events, stations, tensorOf, open, hint }) {
    const sum = (f) => events.reduce((total, row) => total + f(row.longitude * RADIANS), 0);
    Object.assign(this, { canvas, stations, rows: [], marks: [], middle: Math.atan2(sum(Math.sin), sum(Math.cos)) / RADIANS });
    Object.assign(this, { shores, tensorOf, hint });
    document.getElementById("zoom-in").onclick = () => this.zoom(2);
    document.getElementById("zoom-out").onclick = () => this.zoom(0.5);
    document.getElementById("fit").onclick = () => this.fit();
    canvas.onpointerdown = (event) => {
      this.grip = { x: event.offsetX, y: event.offsetY, east: this.east, north: this.north };
      this.dragged = false;
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => (this.grip ? this.drag(event) : this.hover(event));
    canvas.onpointerup = canvas.onpointercancel = () => (this.grip = null);
    canvas.onclick = (event) => {
      const row = this.dragged ? null : this.markAt(event);
      if (row?.event) open(row);
    };
  }

  // Within half a turn of the catalog's middle, so that the date line does not split a region.
  eastOf(row) {
    return ((((row.longitude - this.middle) % 360) + 540) % 360) - 180 + this.middle;
  }

  at(east, north) {
    const x = (east - this.east) * this.scale * this.squeeze, y = (this.north - north) * this.scale;
    return [this.canvas.clientWidth / 2 + x, this.canvas.clientHeight / 2 + y];
  }

  show(rows) {
    this.rows = [...rows].sort((a, b) => (b.mw || 0) - (a.mw || 0));
    if (this.scale) this.draw();
    else this.fit();
  }

  fit() {
    if (!this.rows.length) return;
    const ends = (values) => [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
    const [west, east] = ends(this.rows.map((row) => this.eastOf(row)));
    const [south, north] = ends(this.rows.map((row) => row.latitude));
    this.east = (west + east) / 2;
    this.north = (south + north) / 2;
    this.squeeze = Math.max(Math.cos(this.north * RADIANS), 0.2);
    const wide = (east - west) * this.squeeze / this.canvas.clientWidth;
    const least = this.rows.length > 1 ? 0.05 : 2; // degrees: one event needs land to be placed by
    this.scale = 0.85 / Math.max(wide, Math.max(north - south, least) / this.canvas.clientHeight);
    this.draw();
  }

  zoom(factor) {
    this.scale = Math.min(Math.max(this.scale * factor, 0.5), 1e6);
    this.draw();
  }

  drag(event) {
    const x = event.offsetX - this.grip.x, y = event.offsetY - this.grip.y;
    this.dragged ||= Math.hypot(x, y) > 4;
    if (!this.dragged) return;
    this.east = this.grip.east - x / this.scale / this.squeeze;
    this.north = this.grip.north + y / this.scale;
    this.draw();
  }

  // The last drawn is on top.
  markAt(event) {
    return this.marks.findLast(({ x, y, reach }) => Math.hypot(x - event.offsetX, y - event.offsetY) <= reach)?.row;
  }

  hover(event) {
    const row = this.markAt(event), size = Number.isFinite(row?.mw) ? `Mw ${row.mw}, ` : "";
    this.canvas.style.cursor = row?.event ? "pointer" : "grab";
    this.canvas.title = row?.event ? `${row.event}: ${size}${row.depth_km} km, grade ${row.grade}` : (row?.station ?? this.hint);
  }

  // Those of `rows` that are in view, with their places.
  placed(rows, reach) {
    const width = this.canvas.clientWidth, height = this.canvas.clientHeight;
    const marks = rows.map((row) => {
      const [x, y] = this.at(this.eastOf(row), row.latitude);
      return { row, x, y, reach };
    });
    return marks.filter(({ x, y }) => x >= 0 && x <= width && y >= 0 && y <= height);
  }

  // Each line of the graticule in view: its ends, its label, and where that goes.
  graticule() {
    const width = this.canvas.clientWidth, height = this.canvas.clientHeight, lines = [];
    const ticks = (middle, pixels, scale) => {
      const power = 10 ** Math.floor(Math.log10(90 / scale)), half = pixels / 2 / scale;
      const step = power * [1, 2, 5, 10].find((k) => k * power * scale >= 90), first = Math.ceil((middle - half) / step);
      return Array.from({ length: Math.floor((middle + half) / step) - first + 1 }, (_, k) => (first + k) * step);
    };
    const label = (degrees, sides) => `${Math.abs(+degrees.toFixed(5))}°${sides[+(degrees < 0)]}`;
    for (const east of ticks(this.east, width, this.scale * this.squeeze)) {
      const x = this.at(east, 0)[0], text = label(east - 360 * Math.round(east / 360), "EW");
      lines.push({ ends: [[x, 0], [x, height]], text, place: [x + 3, height - 4] });
    }
    for (const north of ticks(this.north, height, this.scale).filter((north) => Math.abs(north) <= 90)) {
      const y = this.at(0, north)[1];
      lines.push({ ends: [[0, y], [width, y]], text: label(north, "NS"), place: [3, y - 3] });
    }
    return lines;
  }

  ballsAmong(marks) {
    const balls = [];
    for (const mark of marks) {
      const isNear = (ball) => (ball.x - mark.x) ** 2 + (ball.y - mark.y) ** 2 < BALL_PIXELS ** 2;
      if (!balls.some(isNear) && this.tensorOf(mark.row)) balls.push({ ...mark, reach: BALL_PIXELS / 2 });
    }
    return balls;
  }

  drawBall(pen, { row, x, y, reach }) {
    row.ball ??= beachball(this.tensorOf(row), colourOf(row), BALL_PIXELS);
    pen.drawImage(row.ball, x - reach, y - reach, 2 * reach, 2 * reach);
  }

  draw() {
    const pen = cleared(this.canvas);
    if (!this.scale) return;
    const stations = this.placed(this.stations, 6), events = this.placed(this.rows, 4);
    const balls = this.ballsAmong(events), lines = this.graticule();
    for (const shores of this.shores) drawShores(pen, shores, (east, north) => this.at(east, north));
    for (const { ends } of lines) stroke(pen, ends, "#00000014");
    for (const { x, y } of stations) stroke(pen, [[x, y - 6], [x + 5, y + 4], [x - 5, y + 4], [x, y - 6]], "#d55e00");
    for (const { row, x, y } of events) dot(pen, x, y, 2, colourOf(row));
    for (const ball of balls) this.drawBall(pen, ball);
    Object.assign(pen, { fillStyle: "#505050", strokeStyle: "white", lineWidth: 3, lineJoin: "round" });
    for (const { text, place } of lines) pen.strokeText(text, ...place), pen.fillText(text, ...place);
    this.marks = [...stations, ...events, ...balls];
  }
}
