// What to check, above the waveforms; and the dialog with all that is known of the solution.
import { addressOf } from "./api.js";
import { byId, definitions, dialog, fill, h, moment, sentence } from "./dom.js";

function ofTheEvent({ page, viewOnly }) {
  const own = page.versions.find((one) => one.number === page.version);
  const texts = [
    ["bad", page.withdrawal !== null && `Its source has withdrawn this event: ${page.withdrawal}`],
    ["bad", page.have_inputs_changed && "The inputs have changed since the review. The list of versions has the new automatic solution."],
    ["caution", page.version > 0 && !page.is_result_kept && "The event has been inverted again. The list of versions has the new solution."],
    ["caution", page.cause && `A later run failed: ${page.cause}`],
    ["hint", page.version !== page.preferred && page.preferred > 0 && `Version ${page.preferred} is the preferred one.`],
    ["good", own?.mode === "manual" && (own.comment || own.changes.length) && `${own.author}: ${[own.comment, ...own.changes].filter(Boolean).join("; ")}`],
    ["hint", viewOnly],
  ];
  return texts.filter(([, text]) => text).map(([tone, text]) => ({ tone, text }));
}

export function drawNotices(session, choose) {
  const notice = ({ tone, text, station }) => {
    const windows = session.windowsWhere((one) => one.station === station), canGo = !session.viewOnly && windows.some((one) => session.isOn(one));
    return h(`p.notice.${tone}`, {}, h("span", {}, text),
      session.view.stations.some(({ name }) => name === station) && h("button", { onclick: () => choose(station) }, "Show"),
      canGo && h("button.remove", { onclick: () => session.toggle(windows) }, "Switch it off"));
  };
  const all = [...ofTheEvent(session), ...session.view.checks];
  const changes = session.isChanged && session.view.changes?.join("; ");
  const own = changes && h("p.notice.own", { title: changes }, h("span", {}, `Not saved yet: ${changes}`), h("button", { onclick: () => session.undo() }, "Undo"));
  fill(byId("checks"), own, (all.length ? all : [{ tone: "good", text: "There are no warnings." }]).map(notice));
}

export function showDetails({ page, view, isChanged }) {
  const version = (one) => [
    `${one.number}. ${one.withdrawn ? "withdrawn" : one.status}`,
    [`${one.author}, ${moment(one.time)} UTC`, one.comment, ...one.changes].filter(Boolean).join("; "),
  ];
  const leftOut = view.stations.flatMap((one) => [...new Set(Object.values(one.reasons ?? {}).map(([, words]) => words))].map((words) => {
    const letters = Object.keys(one.reasons).filter((letter) => one.reasons[letter][1] === words).join("");
    return [`${one.label} ${letters}`, sentence(words)];
  }));
  const part = (title, content, count = 1) => count > 0 && [h("h2", {}, title), content];
  const href = addressOf("report", { event: page.event, version: page.version });
  dialog([
    part("Solution", definitions(view.summary)),
    part("To check", h("ul", {}, view.checks.map(({ text }) => h("li", {}, text))), view.checks.length),
    part("Versions", definitions(page.versions.map(version)), page.versions.length),
    part("Left out", definitions(leftOut), leftOut.length),
  ].flat(), [page.has_report && h("a", { href, target: "_blank", rel: "noreferrer" }, isChanged ? "The saved version's report" : "The report")]);
}
