// One open event: its edits with undo, and the server's view of each. After a change the source
// comes first, and then the whole view, with its intervals and the windows that are left out.
import { post } from "./api.js";
import { toast } from "./dom.js";
import { NO_EDITS, bandEdit, idOf, keyOf, switchesOf, withWindows } from "./edits.js";

const TAB = String(Math.random());
const PAUSE_MS = 350; // a run of clicks asks for no intervals in between
const VIEWS_KEPT = 30;

export class Session {
  // `changed` is called whenever there is something new to draw.
  constructor(page, changed) {
    Object.assign(this, { page, changed, edits: page.edits, past: [], future: [], views: new Map(), known: new Map() });
    this.viewOnly = null;
    this.keep(page.edits, page.view, false);
    this.show();
    this.askWholeSoon();
  }

  get asking() {
    const { event, version, newest, fingerprint } = this.page;
    return { tab: TAB, event, version, newest, fingerprint, edits: this.edits };
  }

  get isSolved() { return this.view.key === keyOf(this.edits); }
  get isChanged() { return keyOf(this.edits) !== keyOf(this.page.edits); }
  get isAutomatic() { return keyOf(this.edits) === keyOf(NO_EDITS); }

  keep(edits, view, isWhole) {
    const switches = switchesOf(edits), key = keyOf(edits);
    for (const one of view.windows) {
      one.id = idOf(one);
      one.wasOn = switches.has(one.id) ? !switches.get(one.id) : one.on;
      one.corners = String(bandEdit(edits, one.band).band_hz);
    }
    this.onsets = view.onsets ?? this.onsets;
    this.views.delete(key);
    this.views.set(key, Object.assign(view, { key, edits, isWhole, isStored: key === keyOf(this.page.edits) || key === keyOf(NO_EDITS) }));
    const oldest = [...this.views.keys()].find((other) => other !== keyOf(this.page.edits));
    if (this.views.size > VIEWS_KEPT) this.views.delete(oldest);
  }

  // Until the whole view comes, windows that are left out are drawn as they were last seen.
  show() {
    this.view = this.views.get(keyOf(this.edits)) ?? this.view;
    const { view } = this, fitted = new Set(view.windows.filter((one) => one.on).map((one) => one.id));
    for (const [id, one] of this.known)
      if (one.corners !== String(bandEdit(view.edits, one.band).band_hz)) this.known.delete(id);
      else if (one.on && !fitted.has(id)) this.known.set(id, { ...one, on: false, reason: ["off", "it is switched off"] });
    for (const one of view.windows) this.known.set(one.id, one);
    this.switches = switchesOf(this.edits);
  }

  // A click shows at once, before its solution has come.
  isOn(one) {
    const isInView = this.isSolved && bandEdit(this.edits, one.band).on;
    return isInView ? one.on : (this.switches.get(one.id) ?? one.wasOn);
  }

  windowsWhere(test) { return [...this.known.values()].filter(test); }

  // Off if any of those shown is on. Otherwise as they were at first, or if none was on, all that can be.
  toggle(windows) {
    const shown = windows.filter((one) => bandEdit(this.edits, one.band).on);
    if (shown.some((one) => this.isOn(one))) return this.change(withWindows(this.edits, windows, false));
    const first = shown.some((one) => one.wasOn) ? windows.filter((one) => one.wasOn) : windows.filter((one) => one.free);
    if (first.length || this.viewOnly) this.change(withWindows(this.edits, first, true));
    else if (!this.view.isWhole) toast("", "The recordings are still being read. Try again in a moment.");
    else toast("", `This cannot be switched on: ${windows[0]?.reason?.[1] ?? "it has no window"}.`);
  }

  change(edits) {
    if (this.viewOnly || this.isSaving) toast("", this.viewOnly ?? "This is being saved.");
    else if (keyOf(edits) !== keyOf(this.edits)) {
      this.past.push(this.edits);
      this.future = [];
      return this.moveTo(edits);
    }
    this.changed();
  }

  undo() { this.step(this.past, this.future); }
  redo() { this.step(this.future, this.past); }

  step(from, to) {
    if (!from.length || this.isSaving) return;
    to.push(this.edits);
    this.moveTo(from.pop());
  }

  moveTo(edits) {
    this.edits = edits;
    clearTimeout(this.timer);
    this.show();
    this.changed();
    this.solving ??= this.askSources().finally(() => (this.solving = null));
  }

  // One request at a time: clicks that come meanwhile are solved together.
  async askSources() {
    while (!this.isSolved && !this.isClosed) {
      const { edits } = this;
      try {
        this.keep(edits, await post("solve", { ...this.asking, kind: this.view.kind }), false);
      } catch (error) {
        this.refuse(error);
      }
      if (this.isClosed) return;
      this.show();
      this.changed();
    }
    this.askWholeSoon();
  }

  // Back to the last edits that were solved.
  refuse(error) {
    if (!this.isClosed) toast("bad", error.message);
    while (this.past.length && !this.isSolved) this.edits = this.past.pop();
    this.edits = this.view.edits;
  }

  askWholeSoon() {
    clearTimeout(this.timer);
    if (!this.view.isWhole && !this.viewOnly && !this.isClosed) this.timer = setTimeout(() => this.askWhole(), PAUSE_MS);
  }

  async askWhole() {
    const { edits } = this;
    let answer;
    try {
      answer = await post("solve", this.asking);
    } catch (error) {
      if (!this.isClosed) toast("bad", error.message);
      return;
    }
    if (this.isClosed) return;
    if (answer.interrupted) return void (this.solving || this.isSaving || this.askWholeSoon());
    if (answer.view_only) this.viewOnly = answer.view_only;
    else this.keep(edits, answer, true);
    this.show();
    this.changed();
  }

  // Of the source that is shown, once the last click has been solved.
  async save(status, author, comment) {
    const { edits } = this;
    this.isSaving = true;
    this.changed();
    try {
      await this.solving;
      if (edits !== this.edits) throw new Error("The last change could not be solved, so nothing is saved.");
      clearTimeout(this.timer);
      return await post("save", { ...this.asking, status, author, comment, shown: this.view.source });
    } catch (error) {
      if (error.view) this.keep(edits, error.view, true), this.show();
      this.askWholeSoon();
      throw error;
    } finally {
      this.isSaving = false;
      if (!this.isClosed) this.changed();
    }
  }

  close() {
    this.isClosed = true;
    clearTimeout(this.timer);
  }
}
