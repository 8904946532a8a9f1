// Making elements. What is given as a child is always text or a node, and never markup.

export const byId = (id) => document.getElementById(id);
const given = (children) => children.flat().filter((child) => child || child === 0);

// `h("b.big", { title }, "text")`. A name with a hyphen is an attribute, and any other a property.
export function h(name, properties = {}, ...children) {
  const [tag, ...classes] = name.split("."), element = document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  for (const [key, value] of Object.entries(properties))
    if (key.includes("-")) element.setAttribute(key, value);
    else element[key] = value;
  element.append(...given(children));
  return element;
}

export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [key, value] of Object.entries(attributes))
    if (key === "onclick") element.onclick = value;
    else element.setAttribute(key, value);
  element.append(...given(children));
  return element;
}

export const fill = (element, ...children) => element.replaceChildren(...given(children));

export function fixed(value, digits = 0) {
  const text = Math.abs(value).toFixed(digits);
  return (value < 0 && +text ? "−" : "") + text;
}
export const signed = (value, digits) => (value > 0 && +value.toFixed(digits) ? "+" : "") + fixed(value, digits);
export const brief = (value, digits = 3) => String(+value.toPrecision(digits));
export const moment = (time) => (time ?? "").slice(0, 19).replace("T", " ");
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

let toastTimer;
export function toast(tone, ...content) {
  const box = byId("toast");
  fill(box, ...content);
  Object.assign(box, { className: tone, hidden: false, onclick: () => (box.hidden = true) });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (box.hidden = true), tone === "bad" ? 12000 : 5000);
}

// With a button that closes it, after any others.
export function dialog(content, buttons = [], closing = "Close") {
  const box = byId("dialog");
  fill(box, content, h("p.buttons", {}, buttons, h("button", { onclick: () => box.close() }, closing)));
  box.onclick = (event) => {
    const { left, right, top, bottom } = box.getBoundingClientRect(), { clientX: x, clientY: y } = event;
    if (event.target === box && (x < left || x > right || y < top || y > bottom)) box.close();
  };
  box.showModal();
  box.scrollTop = 0;
  return box;
}

export const definitions = (pairs) => h("dl", {}, pairs.flatMap(([term, text]) => [h("dt", {}, term), h("dd", {}, text)]));
