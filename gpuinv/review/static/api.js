// Asking the server. A refusal is an Error that has the answer's other keys too.

async function answerOf(address, options) {
  let reply;
  try {
    reply = await fetch(address, options);
  } catch {
    throw new Error("gpuinv review does not answer. If it was started again, it has a new address.");
  }
  const answer = await reply.json();
  if (!reply.ok) throw Object.assign(new Error(answer.error), answer);
  return answer;
}

export const addressOf = (what, query = {}) => `api/${what}?${new URLSearchParams(query)}`;
export const get = (what, query) => answerOf(addressOf(what, query));
export const post = (what, body) =>
  answerOf(`api/${what}`, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
