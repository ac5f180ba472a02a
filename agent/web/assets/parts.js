"use strict";
// Facts and events, for the status page and the report alike.

const toned = (tone, text) => html("span", { class: `toned ${tone ?? "plain"}` }, text);
const small = (text) => text && html("small", {}, text);

/** Rows of [name, value]; those without a value are left out. */
function facts(classes, rows) {
  const row = ([name, ...value]) => html("div", {}, html("dt", {}, name), html("dd", {}, ...value));
  return html("dl", { class: classes }, rows.filter(([, value]) => value).map(row));
}

const eventLength = (event) => event.cut && `${event.open ? "at least " : ""}${duration(event.duration_s)}`;

function eventList(events, timeText, open, withChannel) {
  const row = (event) =>
    html(
      "li",
      {},
      html(
        "button",
        { "data-key": event.id, click: () => open(event) },
        html(
          "span",
          { class: "event-head" },
          badge(eventTone(event), event.kind),
          html("span", { class: "name" }, present([withChannel && event.channel, eventLength(event)]).join(" · ")),
          html("time", {}, timeText(event.time_s)),
        ),
        html("span", { class: "note" }, event.reason),
      ),
    );
  return html("ol", { class: "events" }, events.map(row));
}

function openEvent(event, timeText, ...content) {
  const dialog = byId("event");
  const scores = Object.entries(event.scores).map(([scorer, score]) => [
    sentence(SCORERS[scorer] ?? scorer),
    number(score),
    small("× threshold"),
  ]);
  show(
    dialog,
    html(
      "div",
      { class: "card" },
      html(
        "div",
        { class: "heading" },
        html("h2", { id: "event-title" }, `${sentence(event.kind)} on ${event.channel}`),
        html("button", { class: "action quiet", click: () => dialog.close() }, "Close"),
      ),
      html("p", {}, event.reason),
      facts("facts", [["At", timeText(event.time_s)], ["Length", eventLength(event)], ...scores]),
      ...content,
    ),
  );
  dialog.showModal();
}

byId("event").addEventListener("click", ({ target }) => target === byId("event") && target.close());
