"use strict";
// The report: draws the data that its own file holds.

const { version, sections, unlisted } = JSON.parse(byId("data").textContent);

const FROM_START = { axis: secondsAxis, text: position };

const total = (values) => values.reduce((sum, value) => sum + value, 0);
const eventCount = (section) => total(Object.values(section.event_counts));
const cutBadge = ({ cut_share }) =>
  cut_share ? badge("cut", `${percent(cut_share)} cut`) : badge("good", "Nothing cut");
const recordings = [...new Set(sections.map((section) => section.recording))];
const fileName = (path) => path.replace(/\/+$/, "").split("/").at(-1) || path;

function sectionTile(section, index, chosen) {
  const many = recordings.length > 1;
  return {
    channel: section,
    key: index,
    name: many ? fileName(section.recording) : section.channel,
    calm: cutBadge(section),
    detail: [many && section.channel, section.zone && `zone ${section.zone}`, counted(eventCount(section), "event")],
    remark: eventCount(section) > 0 && "with events",
    chosen: section === chosen,
    choose: () => showSection(section),
  };
}

function sectionEvents(section) {
  const events = section.details?.events ?? [];
  const open = (event) => {
    const signal = section.close_ups[event.id];
    const missing = note("To keep the report small, it has close-ups of the longest events only.");
    openEvent(event, position, signal ? [waveformPlot(signal), scorePlot(signal)] : missing);
  };
  const kinds = Object.entries(section.event_counts).map(([kind, count]) => `${count.toLocaleString("en")} × ${kind}`);
  const leftOut = eventCount(section) - events.length;
  return [
    note(kinds.join(", ") || "None."),
    leftOut > 0 && note(`Not listed: ${counted(leftOut, "event")}. vibgate scan prints them all.`),
    eventList(events, position, open, false),
  ];
}

function showSection(section) {
  const { details, summaries, summaries_with_defect } = section;
  const views = viewsOf(section);
  show(byId("tiles"), tiles(sections.map((each, index) => sectionTile(each, index, section))));
  show(
    byId("channel"),
    html(
      "div",
      { class: "heading" },
      html("h2", {}, html("span", {}, section.channel), " ", troubleBadges(section)),
      note(section.recording),
    ),
    alarmReason(section, [...(details?.events ?? [])].reverse(), position),
    facts("facts", [
      ["Signal", duration(section.duration_s)],
      ["Rate", hertz(section.rate_hz)],
      ["Kept", percent(1 - section.cut_share)],
      ["Last zone", zoneFact(section.zone)],
      ["Degradation", stageFact(section)],
      ["Bearing defect", defectFact(section), small(`in ${summaries_with_defect} of ${summaries} summaries`)],
    ]),
    details
      ? [
          details.trend.time_s.length > 1 && trendPlot(details.trend, views, FROM_START),
          details.machine_spectra
            ? machineSpectra(details.machine_spectra, views, position, section.defect)
            : blank("Too little good data was kept for a spectrum."),
        ]
      : blank("To keep the report small, it has no plots of this one. Scan it on its own."),
  );
  show(byId("signal"), details && [html("h2", {}, "Signal"), signalPlots(details)]);
  show(byId("events"), sectionEvents(section));
}

function showReport() {
  const title = recordings.length === 1 ? fileName(recordings[0]) : counted(recordings.length, "recording");
  const found = total(sections.map(eventCount));
  document.title = `${title} · vibgate scan`;
  show(byId("title"), title);
  show(
    byId("footer"),
    note(`Made by vibgate ${version}.`, unlisted > 0 && ` Not shown: ${counted(unlisted, "more channel")}.`),
  );
  if (!sections.length) return show(byId("channel"), blank("No samples were read."));
  sections.sort((a, b) => trouble(b) - trouble(a) || Math.sign(eventCount(b)) - Math.sign(eventCount(a)));
  const worst = troubleVerdict(sections.map((section) => ({ ...section, name: sectionTile(section).name })));
  show(
    byId("verdict"),
    worst && badge(...worst),
    " ",
    found ? badge("warn", counted(found, "event")) : badge(worst ? "plain" : "good", "No events"),
  );
  return showSection(sections[0]);
}

showReport();
