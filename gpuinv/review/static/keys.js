// Every key, with the words that the help shows for it.
import { editCorners, toggleBand } from "./bands.js";
import { byId, definitions, dialog, h } from "./dom.js";
import { shiftOf } from "./inspector.js";
import { nextFirstMotion } from "./onset.js";
import { KINDS } from "./source.js";

const click = (id) => () => byId(id).click();
const after = (list, value) => list[(list.indexOf(value) + 1) % list.length];

function eventKeys(page) {
  const { session, waveforms, chosen } = page, { edits, view } = session;
  const toggle = (test) => chosen && session.toggle(session.windowsWhere((one) => one.station === chosen.station && test(one)));
  const shift = (act) => () => chosen && shiftOf(session, chosen) && act(shiftOf(session, chosen));
  const row = (step) => page.choose(waveforms.names[waveforms.names.indexOf(chosen?.station) + step] ?? chosen?.station ?? waveforms.names[0]);
  const column = (step) => {
    const { columns } = waveforms, now = columns.findIndex((one) => one.band.name === chosen?.band && one.component === chosen.component);
    page.choose(chosen?.station ?? waveforms.names[0], columns[now + step] ?? columns[now]);
  };
  const worst = () => {
    const ranked = view.stations.filter((one) => one.fit !== null).sort((a, b) => a.fit - b.fit).map((one) => one.name);
    page.chooseAfresh(after(ranked, chosen?.station));
  };
  const depth = (step) => {
    const listed = session.page.automatic.depths.map((one) => one.depth_km), now = edits.depth_km ?? view.depth_km;
    const next = step > 0 ? listed.find((z) => z > now) : listed.findLast((z) => z < now);
    if (next !== undefined) session.change({ ...edits, depth_km: next });
  };
  const order = () => ((byId("order").value = after(["distance", "azimuth", "fit"], byId("order").value)), waveforms.reorder());
  const band = session.page.bands.find(({ name }) => name === chosen?.band) ?? session.page.bands[0];
  return {
    Look: [
      ["↑ ↓", "Station", { ArrowUp: () => row(-1), ArrowDown: () => row(1), k: () => row(-1), j: () => row(1) }],
      ["← →", "Window", { ArrowLeft: () => column(-1), ArrowRight: () => column(1) }],
      ["S", "Next worst station", { s: worst }],
      ["+ −", "Zoom", { "+": click("closer"), "=": click("closer"), "-": click("wider") }],
      ["O", "Order of the stations", { o: order }],
      ["B", "Bands that are shown", { b: () => waveforms.nextTab() }],
      ["I", "Details and versions", { i: click("about") }],
      ["Esc", "Choose nothing", { Escape: () => page.choose(null) }],
    ],
    Change: [
      ["X", "Station off or on", { x: () => toggle(() => true), " ": () => toggle(() => true) }],
      ["Z R T", "One of its components", Object.fromEntries([..."zrt"].map((key) => [key, () => toggle((one) => one.component === key.toUpperCase())]))],
      ["W", "This window", { w: () => toggle((one) => one.band === chosen.band && one.component === chosen.component) }],
      ["1 … 9", "A band off or on", Object.fromEntries(session.page.bands.slice(0, 9).map((one, k) => [k + 1, () => toggleBand(session, one)]))],
      ["F", "Corners of this band", { f: () => band?.band_hz && !session.viewOnly && editCorners(session, band) }],
      ["[ ] \\", "Shift earlier, later, free", { "[": shift((one) => one.moveBy(-one.step)), "]": shift((one) => one.moveBy(one.step)), "\\": shift((one) => one.free()) }],
      ["V", "First motion", { v: () => chosen && nextFirstMotion(session, chosen.station) }],
      [", . D", "Shallower, deeper, free", { ",": () => depth(-1), ".": () => depth(1), d: click("free-depth") }],
      ["M", "Kind of source", { m: () => session.change({ ...edits, source: after([null, ...Object.keys(KINDS)], edits.source) }) }],
      ["U Shift+U", "Undo, redo", { u: click("undo"), U: click("redo"), "Ctrl+z": click("undo"), "Ctrl+Z": click("redo"), "Ctrl+y": click("redo") }],
      ["0", "Back to automatic", { 0: click("reset") }],
    ],
    Decide: [
      ["C", "Comment", { c: () => byId("comment").focus() }],
      ["Shift+A", "Accept", { A: click("accept") }],
      ["Shift+R", "Reject", { R: click("reject") }],
      ["Shift+L", "Leave for later", { L: click("leave") }],
      ...MOVES,
    ],
  };
}

const MOVES = [["N P", "Next, previous event", { n: click("next"), p: click("previous") }], ["Q", "The queue", { q: click("back") }]];

function queueKeys(queue) {
  const [up, down] = [-1, 1].map((step) => () => queue.move(step));
  return {
    Queue: [
      ["↑ ↓", "Mark an event", { ArrowUp: up, k: up, ArrowDown: down, j: down }],
      ["Enter", "Review it", { Enter: click("begin") }],
      ["/", "Find", { "/": () => byId("find").focus() }],
    ],
  };
}

// Caps Lock must not turn R, which switches a component, into a rejection.
function nameOf(event) {
  const key = event.key.length > 1 ? event.key : event.shiftKey ? event.key.toUpperCase() : event.key.toLowerCase();
  return ((event.ctrlKey && !event.altKey) || event.metaKey ? "Ctrl+" : event.altKey && /^(Arrow.*|[a-z0-9])$/i.test(key) ? "Alt+" : "") + key;
}

export function listenToKeys(queue, page) {
  const groups = () => (queue.isOpen ? queueKeys(queue) : page.session ? eventKeys(page) : { Move: MOVES });
  const column = ([title, keys]) => h("div", {}, h("h2", {}, title), definitions(keys.map(([names, words]) => [names.split(" ").map((name) => (name === "…" ? "to " : h("kbd", {}, name))), words])));
  const help = () => dialog(h("div.columns", {}, Object.entries(groups()).map(column)));
  for (const button of document.querySelectorAll("button.keys")) button.onclick = help;
  // A control that was clicked does not keep the keys.
  addEventListener("click", ({ detail, target }) => detail && target.closest?.("main :is(button, [type=checkbox])")?.blur());
  addEventListener("change", ({ target }) => target.matches("select") && target.blur());
  addEventListener("keydown", (event) => {
    const { target, key } = event;
    if (byId("dialog").open) return;
    if (target.matches("input:not([type=checkbox]), select")) return void ((key === "Escape" || key === "Enter") && target.blur());
    if (target.matches("button, a, input") && (key === " " || key === "Enter")) return;
    const actions = Object.assign({ "?": help }, ...Object.values(groups()).flat().map(([, , own]) => own)), name = nameOf(event);
    // A decision is taken once, however long its key is held.
    if (!Object.hasOwn(actions, name) || (event.repeat && /^[ARL]$/.test(name))) return;
    event.preventDefault();
    actions[name]();
  });
}
