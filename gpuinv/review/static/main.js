// The address's fragment says what is open: the queue, or an event and perhaps one of its versions.
import { byId, toast } from "./dom.js";
import { EventPage, linkTo } from "./event.js";
import { listenToKeys } from "./keys.js";
import { QueuePage } from "./queue.js";

const queue = new QueuePage();

// To the next in the list that awaits a review, or else to the queue.
async function onward(name) {
  if (!queue.isCatalog) return false;
  const later = queue.shown.slice(queue.placeOf(name) + 1).find((row) => row.stage <= 1);
  location.hash = later ? linkTo(later.event) : "";
  await queue.refresh();
  return true;
}

const page = new EventPage(onward);

async function follow() {
  const asked = new URLSearchParams(location.hash.slice(1));
  if (queue.stamp === "none" || !asked.has("event")) await queue.refresh();
  const name = asked.get("event") ?? (queue.isCatalog ? null : queue.rows[0].event);
  if (name === null) return page.close(), queue.open();
  if (!(await page.open(name, asked.get("version")))) return;
  byId("back").hidden = byId("steps").hidden = !queue.isCatalog;
  if (queue.placeOf(name) >= 0) queue.marked = name;
  for (const [id, step] of [["previous", -1], ["next", 1]]) {
    const other = () => queue.beside(name, step);
    Object.assign(byId(id), { disabled: !other(), onclick: () => other() && (location.hash = linkTo(other())) });
  }
}

function followOrSay() {
  follow().catch((error) => {
    toast("bad", error.message);
    if (!page.session && queue.isCatalog) history.replaceState(null, "", "#"), queue.open();
  });
}

listenToKeys(queue, page);
addEventListener("hashchange", followOrSay);
followOrSay();
