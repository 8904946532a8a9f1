// The rows of waveforms. Each has a canvas, which is drawn only while it is in view.
import { drawBands, firstTab, kindsOfWave, layOut, mainWaves } from "./bands.js";
import { byId, fill, fixed, h, sentence, signed } from "./dom.js";
import { idOf } from "./edits.js";
import { drawWindow, write } from "./traces.js";

const LEAST_ROW = 46, MOST_ROW = 110, MOST_ZOOM = 16, POOR_CORRELATION = 0.5, NAMES = 158;
const OTHER_PARTS = 240; // pixels of the titles, and of the enlarged window, which should hide no row of a few
const ORDERS = { distance: (one) => one.distance_km ?? Infinity, azimuth: (one) => one.azimuth_deg ?? Infinity, fit: (one) => one.fit ?? Infinity };

export class Waveforms {
  // `choose` takes a station, and a column or nothing. `zoomed` is called when the zoom changes.
  constructor(choose, zoomed) {
    Object.assign(this, { choose, zoomed, box: byId("rows"), rows: new Map() });
    this.watcher = new IntersectionObserver((entries) => {
      for (const { target, isIntersecting } of entries) target.row.isInView = isIntersecting;
      this.paint();
    }, { root: this.box, rootMargin: "100px" });
    byId("order").onchange = () => this.reorder();
    byId("closer").onclick = () => this.magnify(2);
    byId("wider").onclick = () => this.magnify(0.5);
  }

  get width() { return this.box.clientWidth - NAMES; }
  get names() { return this.ordered.filter((row) => !row.element.hidden).map((row) => row.station.name); }
  get columns() { return this.bands.flatMap((band) => band.columns); }

  open(session) {
    this.watcher.disconnect();
    Object.assign(this, { session, rows: new Map(), zoom: { factor: 1, from: 0 }, tab: firstTab(session.page, this.width), ordered: [] });
    this.box.scrollTop = 0;
  }

  showTab(tab) {
    this.tab = tab;
    this.draw(this.chosen);
  }

  nextTab() {
    const tabs = [null, ...kindsOfWave(this.session.page)];
    this.showTab(tabs[(tabs.indexOf(this.tab) + 1) % tabs.length]);
  }

  // About the share `at` of what is in view.
  magnify(by, at = 0.5) {
    const { factor, from } = this.zoom, next = Math.min(Math.max(factor * by, 1), MOST_ZOOM);
    this.pan(next, from + at / factor - at / next);
  }

  pan(factor, from) {
    this.zoom = { factor, from: Math.min(Math.max(from, 0), 1 - 1 / factor) };
    this.redraw();
    this.zoomed();
  }

  // Stations that the automatic solution left out come last. Rows do not move at a click.
  reorder() {
    const key = ORDERS[byId("order").value], fitted = new Set(this.session.page.automatic.stations);
    const rows = [...this.rows.values()].sort((a, b) => key(a.station) - key(b.station) || 0);
    const [first, last] = [true, false].map((wanted) => rows.filter((row) => fitted.has(row.station.name) === wanted));
    this.ordered = [...first, ...last];
    const divider = last.length > 0 && h("h3", {}, `Left out by gpuinv: ${last.length}`);
    fill(this.box, first.map((row) => row.element), divider, last.map((row) => row.element));
  }

  columnAt(event) {
    return this.columns.find(({ x, width }) => event.offsetX >= x && event.offsetX < x + width);
  }

  windowAt(name, column) {
    return column && this.session.known.get(idOf({ band: column.band.name, station: name, component: column.component }));
  }

  listen(canvas, name) {
    let grip = null, hasDragged = false;
    canvas.onpointerdown = (event) => ((grip = { x: event.clientX, ...this.zoom }), (hasDragged = false));
    canvas.onpointermove = (event) => {
      const column = this.columnAt(event), one = this.windowAt(name, column);
      if (grip && event.buttons && grip.factor > 1 && (hasDragged ||= Math.abs(event.clientX - grip.x) > 4))
        this.pan(grip.factor, grip.from - (event.clientX - grip.x) / this.columns[0].width / grip.factor);
      const reason = one ? !this.session.isOn(one) && one.reason : this.rows.get(name).station.reasons?.[column?.component];
      canvas.title = (reason ? `Left out: ${reason[1]}.\n` : "") + (one ? "Click to enlarge. Double-click to switch it off or on." : "");
    };
    canvas.onclick = (event) => hasDragged || event.detail > 1 || this.choose(name, this.columnAt(event), false);
    canvas.ondblclick = (event) => {
      const one = this.windowAt(name, this.columnAt(event));
      if (one) this.session.toggle([one]);
    };
    canvas.addEventListener("wheel", (event) => {
      const column = this.columnAt(event);
      if (!event.ctrlKey || !column) return;
      event.preventDefault();
      this.magnify(event.deltaY < 0 ? 1.25 : 0.8, (event.offsetX - column.x) / column.width);
    }, { passive: false });
  }

  makeRow({ name, label }) {
    const onchange = () => this.session.toggle(this.session.windowsWhere((one) => one.station === name));
    const row = {
      box: h("input", { type: "checkbox", onchange, onclick: (event) => event.stopPropagation(), title: `Fit ${label} (X)` }),
      place: h("small"), fit: h("span.fit"), meter: h("meter"), why: h("span.why"), canvas: h("canvas", { width: 1, height: 1 }),
    };
    row.who = h("div.who", { onclick: () => this.choose(name, null, false) }, row.box, h("b", {}, label), row.fit, row.place, row.meter);
    row.element = h("div.row", { row, "data-station": name }, row.who, row.canvas, row.why);
    this.listen(row.canvas, name);
    this.watcher.observe(row.element);
    return row;
  }

  describe(row, windows, isSuspect) {
    const { station } = row, isOn = windows.some((one) => this.session.isOn(one)), share = 100 * Math.max(station.fit ?? 0, 0);
    const hasPickAlone = !windows.length && this.session.view.picks.some((pick) => pick.station === station.name);
    const reasons = [...Object.values(station.reasons ?? {}), ...windows.map((one) => one.reason)].filter(Boolean).map(([, words]) => words);
    const why = this.session.isSolved && !isOn ? (hasPickAlone ? "only its first motion is fitted" : reasons[0]) : "";
    Object.assign(row.box, { checked: isOn, disabled: !!this.session.viewOnly || !windows.length });
    row.place.textContent = station.distance_km == null ? "" : `${fixed(station.distance_km, +(station.distance_km < 10))} km, ${fixed(station.azimuth_deg)}°`;
    row.fit.textContent = station.fit === null ? "" : `${fixed(share)} %`;
    row.meter.style.setProperty("--share", `${share}%`);
    row.why.textContent = sentence(why ?? "");
    row.who.title = station.name + (station.turn_deg ? `\nWithout it the source turns by ${fixed(station.turn_deg, 1)}°.` : "");
    const isBare = !windows.some((one) => this.bands.some(({ band }) => band.name === one.band));
    const styles = { off: !isOn, bare: isBare, suspect: isSuspect && isOn, chosen: station.name === this.chosen?.station };
    for (const [name, holds] of Object.entries(styles)) row.element.classList.toggle(name, holds);
    // It has its row among other bands.
    row.element.hidden = isBare && this.session.page.automatic.stations.includes(station.name) && !!this.tab && !hasPickAlone;
    row.isOn = isOn;
  }

  draw(chosen) {
    const { session } = this, { view, page } = session, count = this.rows.size;
    Object.assign(this, { chosen, bands: layOut(session, this.tab, this.width) });
    const suspects = new Set(view.checks.filter((one) => one.tone === "caution").map((one) => one.station));
    const byStation = Map.groupBy(session.known.values(), (one) => one.station);
    let hasMoved = false;
    for (const station of view.stations) {
      if (!this.rows.has(station.name)) this.rows.set(station.name, this.makeRow(station));
      const row = this.rows.get(station.name);
      hasMoved ||= (row.station?.distance_km == null) !== (station.distance_km == null);
      row.station = station;
      this.describe(row, byStation.get(station.name) ?? [], suspects.has(station.name));
    }
    if (hasMoved || this.rows.size > count) this.reorder();
    this.height = Math.min(Math.max(Math.floor((byId("waveforms").clientHeight - OTHER_PARTS) / page.automatic.stations.length), LEAST_ROW), MOST_ROW);
    this.box.style.setProperty("--row", `${this.height}px`);
    const waves = kindsOfWave(page), tab = (name, text) => h("button", { "aria-pressed": this.tab === name, onclick: () => this.showTab(name) }, text);
    fill(byId("tabs"), waves.length > 1 ? [tab(null, "All"), ...waves.map((name) => tab(name, name))] : []);
    drawBands(session, this.bands, (band) => this.showTab(this.tab === band.name ? firstTab(page, this.width) : band.name));
    this.redraw();
  }

  redraw() {
    byId("wider").disabled = this.zoom.factor === 1;
    for (const row of this.rows.values()) row.isDrawn = false;
    this.paint();
  }

  paint() {
    for (const row of this.rows.values())
      if (row.isInView && !row.isDrawn && row.canvas.clientHeight) this.paintRow(row);
  }

  // A station's components in one band have one scale.
  paintRow(row) {
    row.isDrawn = true;
    row.canvas.style.width = `${this.width}px`;
    const pen = cleared(row.canvas), { name } = row.station;
    pen.font = "10px system-ui, sans-serif";
    for (const { x, columns } of this.bands) {
      stroke(pen, [[Math.round(x) + 0.5, 0], [Math.round(x) + 0.5, this.height]], designColour("line"));
      const windows = columns.map((column) => this.windowAt(name, column)), present = windows.filter(Boolean);
      const fitted = present.filter((one) => this.session.isOn(one)), peak = Math.max(...(fitted.length ? fitted : present).map((one) => one.peak));
      columns.forEach((column, k) => this.paintCell(pen, row, column, windows[k], peak));
    }
  }

  paintCell(pen, row, column, one, peak) {
    const y = row.isOn ? 12 : 17, box = { x: column.x + 4, y, width: column.width - 8, height: this.height - y - 3 }, faint = designColour("faint"), { chosen } = this;
    if (chosen?.station === row.station.name && chosen.band === column.band.name && chosen.component === column.component) {
      Object.assign(pen, { fillStyle: "white", strokeStyle: designColour("accent"), lineWidth: 1 });
      for (const how of ["fillRect", "strokeRect"]) pen[how](column.x + 1.5, 0.5, column.width - 2, this.height - 2);
    }
    const isOn = one && this.session.isOn(one), reason = one ? one.reason : row.station.reasons?.[column.component];
    if (one) drawWindow(pen, one, box, { peak: Math.max(peak, one.peak), zoom: this.zoom, isOn });
    if (!isOn && reason && row.isOn) {
      const lines = pen.measureText(reason[0]).width > box.width ? reason[0].split(" ") : [reason[0]];
      lines.forEach((words, k) => write(pen, words, box.x, 10 + 11 * k, box.width, faint));
    }
    if (!isOn || !one.on) return;
    write(pen, fixed(one.correlation, 2), box.x, 10, box.width, designColour(one.correlation < POOR_CORRELATION ? "bad" : "muted"));
    const shift = `${signed(one.total_s, +(Math.abs(one.total_s) < 10))} s`;
    if (box.width > 64) write(pen, shift, box.x + box.width, 10, box.width, one.at_limit ? designColour("caution") : faint, "right");
  }

  // Turns to bands in which the station is fitted, if it is in none that are shown.
  turnTo(name) {
    const fitted = this.session.windowsWhere((one) => one.station === name && one.on);
    if (fitted.length && !fitted.some((one) => this.bands.some(({ band }) => band.name === one.band))) this.showTab(mainWaves(this.session.page, fitted));
  }

  reveal(name) {
    this.rows.get(name)?.element.scrollIntoView({ block: "nearest" });
  }
}
