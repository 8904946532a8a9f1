// The queue: a list of which only the lines in view are made, and a map. It follows a running catalog.
import { get } from "./api.js";
import { byId, fill, fixed, h, moment } from "./dom.js";
import { linkTo } from "./event.js";

const LINE = 46, POLL_MS = 4000;
const STAGES = [
  ["To review", (row) => row.stage <= 1], ["No solution", (row) => row.stage === 2],
  ["Settled", (row) => row.stage === 3], ["All", () => true],
];
// Each column's title, its style, and what it is sorted by.
const COLUMNS = [
  ["", "", null], ["Event", "", (row) => row.time], ["Mw", "number", (row) => row.mw], ["Depth", "number", (row) => row.depth_km],
  ["Grade", "", (row) => row.grade], ["Stations", "number", (row) => row.stations], ["Status", "", (row) => row.status], ["To check", "", (row) => row.note || null],
];
const byUrgency = (a, b) => a.stage - b.stage || b.urgency - a.urgency;

export class QueuePage {
  constructor() {
    Object.assign(this, { rows: [], shown: [], stamp: "none", stage: 0, sorting: null, marked: null, lines: byId("lines") });
    this.lines.onscroll = () => this.drawLines();
    byId("find").oninput = () => ((this.lines.scrollTop = 0), this.arrange());
    byId("begin").onclick = () => this.marked && (location.hash = linkTo(this.marked));
    addEventListener("resize", () => this.isOpen && this.draw());
    setInterval(() => this.isOpen && !document.hidden && this.refresh().catch((error) => this.complain(error.message)), POLL_MS);
  }

  get isOpen() { return !byId("queue").hidden; }

  complain(text) {
    Object.assign(byId("queue-problem"), { textContent: text, hidden: !text });
  }

  async refresh() {
    const answer = await get("queue", { known: this.stamp });
    Object.assign(this, { stamp: answer.stamp, isCatalog: answer.is_catalog, name: answer.name });
    byId("running").hidden = !answer.is_running;
    this.complain(answer.problem);
    if (!answer.events) return;
    if (!this.rows.length && !answer.events.some(STAGES[0][1]) && answer.events.length) this.stage = STAGES.length - 1;
    this.rows = answer.events.sort(byUrgency);
    this.arrange();
  }

  open() {
    byId("event").hidden = true;
    byId("queue").hidden = false;
    byId("catalog-name").textContent = this.name;
    document.title = `${this.name} · gpuinv review`;
    this.draw();
    this.move(0);
  }

  arrange(withMap = true) {
    const words = byId("find").value.trim().toLowerCase(), { key, sign } = this.sorting ?? {};
    const hasWords = (row) => !words || `${row.event} ${moment(row.time)} ${row.note} ${row.author ?? ""} ${row.comment ?? ""}`.toLowerCase().includes(words);
    this.shown = this.rows.filter((row) => STAGES[this.stage][1](row) && hasWords(row));
    if (key) this.shown.sort((a, b) => (key(a) === null) - (key(b) === null) || sign * ((key(a) > key(b)) - (key(a) < key(b))));
    if (this.placeOf(this.marked) < 0) this.marked = this.shown[0]?.event;
    if (this.isOpen) this.draw(withMap);
  }

  placeOf(name) { return this.shown.findIndex((row) => row.event === name); }

  // The name of the event so many places on in the list.
  beside(name, step) { return this.shown[Math.max(this.placeOf(name), step > 0 ? -1 : 0) + step]?.event; }

  move(step) {
    this.marked = this.beside(this.marked, step) ?? this.marked;
    const top = LINE * this.placeOf(this.marked), { lines } = this;
    lines.scrollTop = Math.min(Math.max(lines.scrollTop, top + LINE - lines.clientHeight), top);
    this.drawLines();
  }

  // Falling, rising, and then by urgency again.
  sortBy(key) {
    this.sorting = this.sorting?.key !== key ? { key, sign: -1 } : this.sorting.sign < 0 ? { key, sign: 1 } : null;
    this.arrange(false);
  }

  draw(withMap = true) {
    const tab = ([title, test], k) => {
      const onclick = () => ((this.stage = k), (this.lines.scrollTop = 0), this.arrange(), this.map?.fit());
      return h("button", { "aria-pressed": k === this.stage, onclick }, `${title} `, h("b", {}, this.rows.filter(test).length.toLocaleString("en")));
    };
    const title = ([text, style, key]) => {
      const way = key && this.sorting?.key === key && (this.sorting.sign < 0 ? { "aria-sort": "descending" } : { "aria-sort": "ascending" });
      return key ? h(`button.${style}`, { onclick: () => this.sortBy(key), ...way }, text) : h("span");
    };
    fill(byId("stages"), STAGES.map(tab));
    fill(byId("titles"), COLUMNS.map(title));
    const isFiltered = byId("find").value.trim() || this.stage;
    Object.assign(byId("nothing"), { hidden: !!this.shown.length, textContent: !this.rows.length ? "No event has finished yet." : isFiltered ? "There is no such event." : "Nothing waits for a review." });
    byId("begin").disabled = !this.shown.length;
    byId("lines-room").style.height = `${LINE * this.shown.length}px`;
    this.drawLines();
    if (withMap) this.drawMap();
  }

  line(row, place) {
    const number = (value, digits, unit = "") => h("span.number", {}, value === null ? "" : fixed(value, digits) + unit);
    const said = row.evaluation_mode === "manual" && h("small", { title: row.comment ?? "" }, [row.author, row.comment].filter(Boolean).join(": "));
    row.listBall ??= row.tensor ? beachball(row.tensor, colourOf(row), 32) : h("span");
    const line = h(row.event === this.marked ? "a.line.marked" : "a.line", { href: linkTo(row.event) },
      row.listBall, h("span.two", {}, h("b", { title: row.event }, row.event), h("small", {}, moment(row.time))),
      h("b.number", {}, row.mw === null ? "" : fixed(row.mw, 2)), number(row.depth_km, +(row.depth_km < 10), " km"),
      h("span.middle", {}, row.grade && h("span", { className: `chip grade-${row.grade}` }, row.grade)), number(row.stations, 0),
      h("span", {}, h("span", { className: `chip status-${row.status} ${row.status === "failed" ? "bad" : ""}` }, row.status)),
      h("span.two", {}, h(row.is_grave ? "span.note.grave" : "span.note", { title: row.note }, row.note), said));
    line.style.top = `${LINE * place}px`;
    return line;
  }

  drawLines() {
    const first = Math.max(Math.floor(this.lines.scrollTop / LINE) - 2, 0), count = Math.ceil(this.lines.clientHeight / LINE) + 5;
    fill(byId("lines-room"), this.shown.slice(first, first + count).map((row, k) => this.line(row, first + k)));
  }

  async drawMap() {
    const placed = (rows) => rows.filter((row) => row.latitude !== null);
    if (!placed(this.rows).length) return;
    const shores = await (this.shores ??= get("shores"));
    if (!this.isOpen) return;
    const open = (row) => (location.hash = linkTo(row.event)), hint = "Drag to move, and click an event to review it.";
    this.map ??= new EventMap(byId("events-map"), { shores, events: placed(this.rows), stations: [], tensorOf: (row) => row.tensor, open, hint });
    this.map.show(placed(this.shown.length || this.map.scale ? this.shown : this.rows));
  }
}
