"use strict";
// Facts and events, for the status page and the report alike.

const toned = (tone, text) => html("span", { class: `toned ${tone ?? "plain"}` }, text);
const small = (text) => text && html("small", {}, text);

/** Rows of [name, value]; those without a value are left out. */
function facts(classes, rows) {
  const row = ([name, ...value]) => html("div", {}, html("dt", {}, name), html("dd", {}, ...value));
  return html("dl", { class: classes }, rows.filter(([, value]) => value).map(row));
}

/** The levels of one summary, as rows of facts. */
function levelRows(summary) {
  const { clean, raw, unit, shaft_hz } = summary ?? {};
  const level = (name, levelUnit) =>
    clean?.[name] != null && [quantity(clean[name], levelUnit), small(`raw ${number(raw[name])}`)];
  return [
    ["Velocity", level("velocity_rms_mm_s", "mm/s")],
    ["RMS", level("rms", unit)],
    ["Peak", level("peak", unit)],
    ["Kurtosis", level("kurtosis")],
    ["Speed", shaft_hz != null && [quantity(60 * shaft_hz, "rpm"), small(hertz(shaft_hz))]],
  ];
}

function eventLength({ open, ongoing, duration_s, cut }) {
  if (ongoing) return `${duration(duration_s)}, ongoing`;
  if (open && !duration_s && !cut) return "still open";
  return (cut || duration_s > 0) && `${open ? "at least " : ""}${duration(duration_s)}`;
}

const EVENT_FILTERS = {
  All: () => true,
  Alarms: ({ kind }) => kind in ALARM_TONES || kind === "verdict",
  "Bad data": ({ cut, kind }) => cut || kind === "hum",
  Changes: ({ kind }) => kind === "change",
  Commands: ({ kind }) => COMMANDS.includes(kind),
};

/** Buttons for the filters that would leave something. */
function eventFilters(events, chosen, choose) {
  const offered = Object.keys(EVENT_FILTERS).filter((name) => name === chosen || events.some(EVENT_FILTERS[name]));
  return offered.length > 1 && choices(offered, chosen, choose);
}

function eventName({ kind, stage, subject }) {
  if (kind === "verdict") return subject.startsWith("alarm") ? "machine in alarm" : "machine good";
  return kind === "degradation" && stage ? `degradation, stage ${stage}` : kind;
}

function eventList(events, timeText, open, withChannel) {
  const row = (event) =>
    html(
      "li",
      {},
      html(
        "button",
        { "data-key": `event ${event.id}`, click: () => open(event) },
        html(
          "span",
          { class: "event-head" },
          badge(eventTone(event), eventName(event)),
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
      facts("facts", [
        ["At", timeText(event.time_s)],
        ["First sign", event.onset_s != null && timeText(event.onset_s)],
        ["Length", eventLength(event)],
        ...scores,
      ]),
      ...content,
    ),
  );
  dialog.showModal();
}

byId("event").addEventListener("click", ({ target }) => target === byId("event") && target.close());
