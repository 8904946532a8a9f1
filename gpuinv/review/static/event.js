// The page of one event: it opens a session, draws its parts, and saves what is decided.
import { get } from "./api.js";
import { drawDepths, drawLune } from "./charts.js";
import { brief, byId, dialog, fill, fixed, h, moment, toast } from "./dom.js";
import { NO_EDITS } from "./edits.js";
import { drawInspector } from "./inspector.js";
import { drawNotices, showDetails } from "./notices.js";
import { Session } from "./session.js";
import { drawSource, drawSphere } from "./source.js";
import { drawStationMap } from "./station_map.js";
import { Waveforms } from "./waveforms.js";

export const linkTo = (event, version) => `#${new URLSearchParams(version === undefined ? { event } : { event, version })}`;
const DONE = { preliminary: "left", rejected: "rejected" };

export class EventPage {
  // `onward` is called with an event's name once it is saved, and says whether it has moved on.
  constructor(onward) {
    // Changes that are not saved, by event: they are there again when it is next opened.
    Object.assign(this, { onward, drafts: new Map(), chosen: null });
    this.waveforms = new Waveforms((...what) => this.choose(...what), () => this.drawChosen());
    const holdDepth = (depth_km) => this.session.change({ ...this.session.edits, depth_km });
    const clicks = {
      undo: () => this.session.undo(), redo: () => this.session.redo(), reset: () => this.session.change(NO_EDITS),
      accept: () => this.save(byId("rank").value), reject: () => this.save("rejected"), leave: () => this.save("preliminary"),
      about: () => showDetails(this.session), "free-depth": () => holdDepth(null),
    };
    for (const [id, onclick] of Object.entries(clicks)) byId(id).onclick = onclick;
    byId("depth").onchange = ({ target }) => (target.blur(), holdDepth(target.value === "" ? null : +target.value));
    byId("version").onchange = ({ target }) => (target.blur(), (location.hash = linkTo(this.name, target.value)));
    addEventListener("resize", () => this.session && ((this.plotted = null), this.draw()));
    addEventListener("beforeunload", (event) => (this.session?.isChanged || this.drafts.size) && event.preventDefault());
  }

  close() {
    const { session } = this, comment = byId("comment").value;
    if (session && (session.isChanged || comment)) this.drafts.set(this.name, { edits: session.isChanged && session.edits, comment });
    session?.close();
    this.session = this.opening = null;
  }

  async open(name, version) {
    const opening = (this.opening = {}), query = version === null ? { event: name } : { event: name, version };
    const page = await get("event", query);
    if (opening !== this.opening) return false;
    const isOther = name !== this.name;
    this.close();
    Object.assign(this, { name, chosen: null, shores: null, plotted: null });
    document.title = `${name} · gpuinv review`;
    byId("queue").hidden = true;
    byId("event").hidden = false;
    byId("name").textContent = byId("name").title = name;
    for (const id of ["left", "right", "status", "version", "about", "origin"]) byId(id).hidden = !page.view;
    byId("failure").hidden = !!page.view;
    if (page.view) this.begin(page, isOther);
    else (byId("cause").textContent = page.cause ?? "It has not been inverted yet."), (byId("log").textContent = page.log);
    return true;
  }

  begin(page, isOther) {
    const session = (this.session = new Session(page, () => this.draw())), draft = this.drafts.get(page.event);
    this.drawHeader(page);
    byId("author").value ||= localStorage.getItem("author") ?? page.user;
    byId("comment").value = draft?.comment ?? "";
    byId("checks").style.height = "";
    this.waveforms.open(session);
    this.draw();
    this.drafts.delete(page.event);
    if (draft?.edits && (isOther || this.keepsDraft)) session.change(draft.edits);
    else if (draft?.edits) session.future.push(draft.edits), this.draw(), toast("", "Redo brings back your changes.");
    this.keepsDraft = false;
    get("map", { event: page.event, version: page.version }).then((shores) => {
      if (session === this.session) (this.shores = shores), this.drawMap();
    }, (error) => toast("bad", error.message));
  }

  drawHeader(page) {
    const { origin } = page, own = page.versions.find((one) => one.number === page.version);
    const listed = [origin.depth_km != null && `${brief(origin.depth_km)} km`, origin.magnitude != null && `M ${origin.magnitude}`].filter(Boolean);
    byId("origin").textContent = byId("origin").title = [`Origin ${moment(origin.time)} UTC`, `${fixed(origin.latitude, 3)}°, ${fixed(origin.longitude, 3)}°`, ...listed].join(" · ");
    const status = own?.status ?? (page.view.verdict === "no solution" ? "rejected" : "preliminary");
    Object.assign(byId("status"), { textContent: status, className: `chip status-${status}` });
    const option = (value, text) => h("option", { value, selected: value === page.version }, text);
    const words = (one) => `Version ${one.number}: ${one.mode === "manual" ? `${one.status}, ${one.author}` : one.withdrawn ? "withdrawn" : "automatic"}`;
    fill(byId("version"), page.versions.map((one) => option(one.number, words(one) + (one.number === page.preferred ? " ★" : ""))), !page.is_result_kept && option(0, "The latest automatic solution"));
    byId("version").hidden = !page.versions.length;
  }

  // Without a column, the one chosen before; at first, the station's worst fitted.
  choose(station, column, scrolls = true) {
    if (station && !column && !this.chosen) this.waveforms.turnTo(station);
    const { waveforms, session } = this, columns = waveforms.columns, at = (one) => waveforms.windowAt(station, one);
    const isSame = (one) => one.band.name === this.chosen?.band && one.component === this.chosen?.component;
    const worst = columns.filter(at).sort((a, b) => session.isOn(at(b)) - session.isOn(at(a)) || at(a).correlation - at(b).correlation)[0];
    column ??= columns.find((one) => isSame(one) && at(one)) ?? worst ?? columns[0];
    this.chosen = station && { station, band: column?.band.name, component: column?.component };
    this.draw();
    this.drawMap();
    // The enlarged window may have come to lie over the row.
    if (scrolls) waveforms.reveal(station);
    else setTimeout(() => waveforms.reveal(station), 400);
  }

  chooseAfresh(station) {
    this.chosen = null;
    this.choose(station);
  }

  drawChosen() {
    drawInspector(this.session, this.chosen, this.waveforms.zoom, () => this.choose(null));
  }

  drawMap() {
    drawStationMap(this.session, this.shores, this.chosen?.station, (name) => this.chooseAfresh(name));
  }

  drawControls() {
    const { session } = this, { isSaving, edits } = session, isLocked = !!session.viewOnly;
    const disabled = {
      undo: !session.past.length, redo: !session.future.length, reset: session.isAutomatic || isLocked,
      accept: false, reject: false, leave: false, depth: isLocked, "free-depth": edits.depth_km === null || isLocked,
    };
    for (const [id, is] of Object.entries(disabled)) byId(id).disabled = is || !!isSaving;
    byId("accept").textContent = isSaving ? "Saving…" : "Accept";
    if (document.activeElement !== byId("depth")) byId("depth").value = edits.depth_km ?? "";
    byId("event").classList.toggle("solving", !session.isSolved);
    byId("event").dataset.state = isSaving ? "saving" : !session.isSolved ? "solving" : session.view.isWhole || isLocked ? "whole" : "source";
  }

  draw() {
    const { session } = this, choose = (name) => this.chooseAfresh(name), checks = byId("checks");
    drawSource(session);
    drawSphere(session, this.chosen?.station, choose);
    drawNotices(session, choose);
    // It keeps its first height, so that the rows stay under the pointer.
    checks.style.height ||= `${checks.offsetHeight}px`;
    this.waveforms.draw(this.chosen);
    this.drawChosen();
    this.drawControls();
    if (this.plotted === session.view) return;
    this.plotted = session.view;
    drawDepths(session);
    drawLune(session);
    this.drawMap();
  }

  async save(status) {
    const { session, name } = this, author = byId("author").value.trim();
    if (!author) return byId("author").focus(), toast("bad", "Give your name first.");
    localStorage.setItem("author", author);
    let saved;
    try {
      saved = await session.save(status, author, byId("comment").value.trim());
    } catch (error) {
      return error.is_stale ? this.explainStale(name, error) : toast("bad", error.message);
    }
    const other = saved.preferred === saved.version ? "" : ` Version ${saved.preferred} stays the preferred one.`;
    toast("", `${name} is ${DONE[status] ?? "accepted"}, as version ${saved.version}.${other}`, h("a", { href: linkTo(name, saved.version) }, "Open it"));
    const isOpen = session === this.session;
    if (isOpen) this.close();
    this.drafts.delete(name);
    if (isOpen && !(await this.onward(name))) this.reopen(name, saved.version);
  }

  reopen(name, version) {
    history.replaceState(null, "", linkTo(name, version));
    dispatchEvent(new HashChangeEvent("hashchange"));
  }

  explainStale(name, error) {
    const again = (keeps) => () => (box.close(), (this.keepsDraft = keeps), this.reopen(name));
    const box = dialog(
      [h("h2", {}, "Nothing was saved"), h("p", {}, error.message)],
      [h("button.primary", { id: "again", onclick: again(false) }, "Show the event as it is now"), this.session?.isChanged && h("button", { onclick: again(true) }, "Open it with my changes")],
    );
  }
}
