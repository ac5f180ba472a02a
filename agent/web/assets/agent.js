"use strict";
// Asking the agent, and the buttons that tell it something.

const TIMEOUT_MS = 10000;
const COMMAND_TIMEOUT_MS = 35000;
const ACTIONS = {
  acknowledge: ["Acknowledge", "The alarm is marked as seen, until it gets worse or comes again."],
  clear: ["Clear", "The stage falls to what the levels show now. The healthy reference is kept."],
  shelve: ["Shelve", "The alarm is set aside for so many hours, and measuring goes on. 0 hours ends the shelving."],
};

// Built on the origin, as fetch refuses a page's address that holds a password.
const address = (route, query) =>
  new URL(`data/${route}?${new URLSearchParams(query)}`, location.origin + location.pathname);

/** Resolves to the answer, or to { refused: sentence, status }. With a `body`, it is a POST. */
async function ask(route, query = {}, timeout = TIMEOUT_MS, body = null) {
  try {
    const response = await fetch(address(route, query), {
      ...(body && { method: "POST", body: JSON.stringify(body), referrerPolicy: "same-origin" }),
      headers: { "X-Vibgate-Page": "1" }, // no other site's page can send it
      signal: AbortSignal.timeout(timeout),
    });
    return response.ok ? await response.json() : { refused: await response.text(), status: response.status };
  } catch {
    return { refused: "The agent does not answer." };
  }
}

const alarmRemarks = ({ acknowledged, shelved_until }) => [
  acknowledged && badge("plain", "Acknowledged"),
  shelved_until && badge("plain", `Shelved until ${clock(epochOf(shelved_until))}`),
];

/** For a machine or a channel that is in alarm or shelved. `done` is called once a command has been carried out. */
function commandButtons(target, { acknowledged, shelved_until, stage }, alarmed, done) {
  const offered = present([
    alarmed && !acknowledged && "acknowledge",
    stage > 0 && "clear",
    (alarmed || shelved_until) && "shelve",
  ]);
  const button = (action) => {
    const classes = action === "acknowledge" ? "action" : "action quiet";
    const click = () => openCommand(action, target, done);
    return html("button", { class: classes, "data-key": `${action} ${target}`, click }, ACTIONS[action][0]);
  };
  return offered.length > 0 && html("div", { class: "controls on-screen" }, offered.map(button));
}

function openCommand(action, target, done) {
  const [dialog, [title, meaning]] = [byId("command"), ACTIONS[action]];
  const text = html("input", { type: "text", maxlength: 500, autofocus: "" });
  const hours =
    action === "shelve" && html("input", { type: "number", min: 0, max: 720, step: "any", value: 8, required: "" });
  const [refusal, send] = [html("div", { role: "alert" }), html("button", { class: "action" }, title)];
  const newId = () => `page-${crypto.getRandomValues(new Uint32Array(3)).join("-")}`;
  let id = newId();
  const submit = async (event) => {
    event.preventDefault();
    send.disabled = true;
    const command = { id, action, target, note: text.value, ...(hours && { hours: hours.valueAsNumber }) };
    const reply = await ask("command", {}, COMMAND_TIMEOUT_MS, command);
    send.disabled = false;
    if (!reply.refused) id = newId(); // without a reply it may have been run, and the same id keeps it from running twice
    if (!reply.ok) return show(refusal, finding("bad", reply.refused ?? reply.reason));
    dialog.close();
    return done();
  };
  const cancel = html("button", { class: "action quiet", type: "button", click: () => dialog.close() }, "Cancel");
  show(
    dialog,
    html(
      "form",
      { class: "card", submit },
      html("h2", { id: "command-title" }, `${title} ${target}`),
      note(meaning),
      html("label", { class: "field" }, "Note for the journal", text),
      hours && html("label", { class: "field" }, "Hours", hours),
      refusal,
      html("div", { class: "controls" }, send, cancel),
    ),
  );
  dialog.showModal();
}
