// Sorts, filters, pages and maps the tables of index.py. All that it knows it reads from them.
"use strict";

const PAGE_ROWS = 50, BALL_PIXELS = 30, ROW_BALL_PIXELS = 24, RADIANS = Math.PI / 180;
const byId = (id) => document.getElementById(id);
const collator = new Intl.Collator("en", { numeric: true });

function element(name, text, onclick) {
  return Object.assign(document.createElement(name), { textContent: text, onclick });
}

// An event's grade becomes a chip, and it gets its beachball, when its row is first shown.
function decorate(row) {
  if (!row.grade || row.isDecorated) return;
  row.isDecorated = true;
  const [name, grade] = row.line.cells, tensor = row.line.dataset.tensor;
  grade.replaceChildren(Object.assign(element("span", row.grade), { className: `chip grade-${row.grade}` }));
  if (tensor) name.prepend(beachball(numbersOf(tensor), colourOf(row), ROW_BALL_PIXELS));
}

// A table that shows one page of those of its rows that pass a test. Titles sort it.
class Table {
  constructor(table) {
    this.body = table.tBodies[0];
    this.titles = [...table.tHead.rows[0].cells];
    this.rows = this.passing = [...this.body.rows].map((line) => this.read(line));
    this.passes = () => true;
    this.count = element("span", "");
    this.previous = element("button", "Previous", () => this.show(this.first - PAGE_ROWS));
    this.next = element("button", "Next", () => this.show(this.first + PAGE_ROWS));
    const pager = Object.assign(element("p", ""), { id: `${table.id}-pager` });
    pager.append(this.previous, this.next, this.count);
    if (this.rows.length > PAGE_ROWS) table.parentElement.before(pager);
    for (const title of this.titles)
      title.replaceChildren(element("button", title.textContent, () => this.sort(title)));
    this.show(0);
  }

  read(line) {
    const row = { line };
    this.titles.forEach((title, k) => {
      const text = line.cells[k].textContent;
      row[title.dataset.key] = title.className === "number" ? parseFloat(text) : text;
    });
    return row;
  }

  // Empty cells go last either way, and equal ones keep the order of the sort before.
  sort(title) {
    const key = title.dataset.key, sign = title.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    const isEmpty = (value) => value === "" || Number.isNaN(value);
    const compare = title.className === "number" ? (a, b) => a - b : collator.compare;
    for (const other of this.titles) other.removeAttribute("aria-sort");
    title.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    this.rows.sort((a, b) => isEmpty(a[key]) - isEmpty(b[key]) || sign * compare(a[key], b[key]) || 0);
    this.filter(this.passes);
  }

  filter(passes) {
    this.passes = passes;
    this.passing = this.rows.filter(passes);
    this.show(0);
  }

  show(first) {
    const rows = this.passing.slice(first, first + PAGE_ROWS), lines = rows.map((row) => row.line);
    rows.forEach(decorate);
    for (const line of lines) this.titles.forEach((title, k) => (line.cells[k].className = title.className));
    this.first = first;
    this.body.replaceChildren(...lines);
    const total = this.passing.length, number = (n) => n.toLocaleString("en");
    this.count.textContent = total ? `${number(first + 1)} to ${number(first + lines.length)} of ${number(total)}` : "None";
    this.previous.disabled = first === 0;
    this.next.disabled = first + PAGE_ROWS >= total;
  }
}

function chosenBy(form) {
  const data = new FormData(form), grades = data.getAll("grade"), code = data.get("code"), status = data.get("status");
  const [least, most] = ["least", "most"].map((name) => parseFloat(data.get(name)));
  const words = data.get("words").trim().toLowerCase();
  const hasCode = (row) => (code === "none" ? !row.warnings : row.warning_codes.split(" ").includes(code));
  return (row) =>
    grades.includes(row.grade) &&
    (Number.isNaN(least) || row.mw >= least) &&
    (Number.isNaN(most) || row.mw <= most) &&
    (!code || hasCode(row)) &&
    (!status || row.review.split(" ").includes(status)) &&
    (!words || `${row.event} ${row.faulty_stations}`.toLowerCase().includes(words));
}

const colourOf = (row) => designColour(`grade-${row.grade}`);
const numbersOf = (text) => text.split(" ").map(Number);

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

// In Hammer's projection, as the reports have it.
function drawLune(canvas, rows) {
  const pen = cleared(canvas), width = canvas.clientWidth, height = canvas.clientHeight;
  const at = (gamma, delta) => {
    const g = (gamma * RADIANS) / 2, d = delta * RADIANS;
    const scale = ((height - 44) / 2.83) * Math.sqrt(2 / (1 + Math.cos(d) * Math.cos(g)));
    return [width / 2 + 2 * scale * Math.cos(d) * Math.sin(g), height / 2 - scale * Math.sin(d)];
  };
  const along = (place) => Array.from({ length: 61 }, (_, k) => place(k / 30 - 1));
  for (const delta of [-60, -30, 0, 30, 60]) stroke(pen, along((t) => at(30 * t, delta)), "#ddd");
  for (const gamma of [-30, 0, 30]) stroke(pen, along((t) => at(gamma, 90 * t)), gamma ? "#202020" : "#ddd");
  pen.globalAlpha = rows.length > 500 ? 0.4 : 1;
  for (const row of rows)
    if (row.line.dataset.lune) dot(pen, ...at(...numbersOf(row.line.dataset.lune)), rows.length > 500 ? 1.5 : 3.5, colourOf(row));
  Object.assign(pen, { globalAlpha: 1, fillStyle: "#202020", textAlign: "center" });
  pen.fillText("Explosion", width / 2, at(0, 90)[1] - 8);
  pen.fillText("Implosion", width / 2, at(0, -90)[1] + 17);
  for (const side of [-1, 1]) pen.fillText("CLVD", at(30 * side, 0)[0] + 19 * side, height / 2 + 4);
}

// Longitude and latitude on a plane. The largest events that have room are beachballs, the rest dots.
class EventMap {
  constructor(canvas, events, stations) {
    const sum = (f) => events.reduce((total, row) => total + f(row.longitude * RADIANS), 0);
    Object.assign(this, { canvas, stations, rows: [], marks: [], middle: Math.atan2(sum(Math.sin), sum(Math.cos)) / RADIANS });
    this.shores = JSON.parse(canvas.dataset.shores);
    byId("zoom-in").onclick = () => this.zoom(2);
    byId("zoom-out").onclick = () => this.zoom(0.5);
    byId("fit").onclick = () => this.fit();
    canvas.onpointerdown = (event) => {
      this.grip = { x: event.offsetX, y: event.offsetY, east: this.east, north: this.north };
      this.dragged = false;
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => (this.grip ? this.drag(event) : this.hover(event));
    canvas.onpointerup = canvas.onpointercancel = () => (this.grip = null);
    canvas.onclick = (event) => {
      const row = this.dragged ? null : this.markAt(event);
      if (row?.event) location.href = row.line.querySelector("a").href;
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
    this.canvas.title = row?.event ? `${row.event}: ${size}${row.depth_km} km, grade ${row.grade}` : (row?.station ?? "Drag to move, and click an event for its report. Triangles are stations.");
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
      if (mark.row.line.dataset.tensor && !balls.some(isNear)) balls.push({ ...mark, reach: BALL_PIXELS / 2 });
    }
    return balls;
  }

  drawBall(pen, { row, x, y, reach }) {
    row.ball ??= beachball(numbersOf(row.line.dataset.tensor), colourOf(row), BALL_PIXELS);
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

const tables = Object.fromEntries([...document.querySelectorAll("table")].map((table) => [table.id, new Table(table)]));
const eventMap = byId("map") && new EventMap(byId("map"), tables.events.rows, tables.stations?.rows ?? []);

function drawFigures() {
  if (!eventMap) return;
  // What is rejected is drawn only when it is asked for.
  const asked = new FormData(byId("filters")).get("status");
  const rows = tables.events.passing.filter((row) => asked || !row.review.startsWith("rejected"));
  eventMap.show(rows);
  drawLune(byId("lune"), rows);
}

function update() {
  tables.events.filter(chosenBy(byId("filters")));
  drawFigures();
}

byId("filters").oninput = update;
byId("filters").onsubmit = (event) => event.preventDefault();
onresize = drawFigures;
// On the way back from a report, the browser has restored the form by then.
onpageshow = update;
