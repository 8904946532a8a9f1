// Sorts, filters, pages and maps the tables of index.py. All that it knows it reads from them.
"use strict";

const PAGE_ROWS = 50, ROW_BALL_PIXELS = 24;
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

const numbersOf = (text) => text.split(" ").map(Number);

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

const tables = Object.fromEntries([...document.querySelectorAll("table")].map((table) => [table.id, new Table(table)]));
const eventMap = byId("map") && new EventMap(byId("map"), {
  shores: JSON.parse(byId("map").dataset.shores),
  events: tables.events.rows,
  stations: tables.stations?.rows ?? [],
  tensorOf: (row) => row.line.dataset.tensor && numbersOf(row.line.dataset.tensor),
  open: (row) => (location.href = row.line.querySelector("a").href),
  hint: "Drag to move, and click an event for its report. Triangles are stations.",
});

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
