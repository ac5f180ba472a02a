"use strict";
// The report's cards on one channel of one recording, on the screen and on paper.

const FEWEST_TO_ARM = 3; // summaries
const REFERENCE_SHARE = 0.25; // of a recording, that is proposed as healthy

const total = (values) => values.reduce((sum, value) => sum + value, 0);
const eventCount = (section) => total(Object.values(section.event_counts));
const neverArmed = ({ armed, stage }) => !armed && !stage;

/** In a folder, a time that lies in a known file is told with that file's name. */
function timeTextOf({ places, source }) {
  const files = new Map(places.map(([time_s, ...place]) => [time_s, place]));
  return (time_s) => {
    const [file, seconds] = files.get(time_s) ?? [];
    if (!file) return source.period_s ? duration(time_s) : position(time_s);
    return source.period_s ? `${duration(time_s)} (${file})` : `${position(time_s)} (${file}, ${position(seconds)})`;
  };
}

function armingAdvice({ summaries, reference_points }) {
  const proposed = Math.max(Math.floor(REFERENCE_SHARE * summaries), FEWEST_TO_ARM);
  const advice =
    summaries > 3 * FEWEST_TO_ARM && proposed < reference_points
      ? `If the machine was healthy at first, scan again with --set degradation.reference_points=${proposed}.`
      : "It needs a longer recording of the running machine, or a shorter summary.interval_s.";
  const need = `The degradation alarm learns from ${reference_points} good summaries, and this recording has ${summaries}`;
  return finding(
    summaries > 3 * FEWEST_TO_ARM ? "warn" : "plain",
    `Never armed, so wear was not looked for. ${need} in all. ${advice}`,
  );
}

function remarkList(tone, heading, { texts, count }) {
  const items = [...texts, count > texts.length && `And ${count - texts.length} more. vibgate scan prints them all.`];
  const list = html(
    "ul",
    {},
    present(items).map((text) => html("li", {}, text)),
  );
  return count > 0 && html("div", { class: `finding ${tone}` }, html("b", {}, heading), list);
}

const remarksOn = ({ unread, warnings }) => [
  remarkList("cut", "Could not be read", unread),
  remarkList("warn", "Warnings", warnings),
];

function recordingFacts(section) {
  const { source, duration_s, span_s, zone, zone_counts, summaries, summaries_with_defect, unread } = section;
  const files = source.files > 1 && ` in ${counted(source.files, "file")}`;
  const ofRunning = `in ${zone_counts[zone]} of ${total(Object.values(zone_counts))} summaries`;
  return facts("facts", [
    ["Recorded", section.recorded_s ? fullDate(section.recorded_s) : toned("plain", "No date given")],
    [
      "Length",
      duration(span_s),
      small((source.period_s || files) && `${duration(duration_s)} of signal${files || ""}`),
    ],
    ["Rate", hertz(section.rate_hz)],
    ["Kept", percent(1 - section.cut_share), small(unread > 0 && "of what was read")],
    ["Worst zone", zoneFact(zone), small(ofRunning)],
    ["Degradation", neverArmed(section) ? toned("plain", "Never armed") : stageFact(section)],
    ["Bearing defect", defectFact(section, `in ${summaries_with_defect} of ${summaries} summaries`)],
  ]);
}

function shownLevels({ summary, summary_s, summary_shows }, timeText) {
  if (!summary) return null;
  const rows = levelRows(summary).map(([name, value]) => [
    name,
    value || (name === "Speed" && toned("plain", "Not given")),
  ]);
  const heading = `Levels of ${summary_shows ? `${summary_shows}, ` : ""}${timeText(summary_s)}`;
  return html("div", { class: "levels" }, html("h3", {}, heading), facts("facts", rows));
}

function channelPlots(section, views, timeText) {
  const { details, setup, events, alarms, summary_shows: why } = section;
  const defect = section.defect_is_steady ? section.defect : null;
  if (!details) return blank("To keep the report small, it has no plots of this one. Scan it on its own.");
  const about = { time: { axis: secondsAxis, text: timeText }, setup, events, alarm: weightiest(alarms) };
  const briefTime = (time_s) => duration(time_s);
  return [
    details.trend.time_s.length > 1 && trendPlot(details.trend, views, about),
    machineSpectra(details.machine_spectra, details.past_spectra, views, { timeText, briefTime, setup, defect, why }),
  ];
}

function channelCard(section, views) {
  const timeText = timeTextOf(section);
  const settings = section.settings ? html("pre", {}, section.settings) : note("All are at their defaults.");
  return [
    html(
      "div",
      { class: "heading" },
      html("h2", {}, html("span", {}, section.channel), " ", troubleBadges(section)),
      note(section.source.path),
    ),
    remarksOn(section.source),
    alarmReasons(section.alarms, timeText),
    remarkList("warn", "Warnings about this channel", section.notes),
    neverArmed(section) && armingAdvice(section),
    recordingFacts(section),
    shownLevels(section, timeText),
    channelPlots(section, views, timeText),
    html("div", { class: "settings" }, html("h3", {}, "Settings"), settings),
  ];
}

const signalCard = ({ details }) => details && [html("h2", {}, "Signal"), signalPlots(details)];

function eventsCard(section) {
  const [{ events }, timeText] = [section, timeTextOf(section)];
  const open = (event) => {
    const signal = section.close_ups[event.id];
    const missing = note("To keep the report small, it has close-ups of the longest events only.");
    openEvent(event, timeText, signal ? closeUp(signal) : missing);
  };
  const kinds = Object.entries(section.event_counts).map(([kind, count]) => `${count.toLocaleString("en")} × ${kind}`);
  const leftOut = eventCount(section) - events.length;
  let filter = "All";
  return redrawable((redraw) => [
    note(kinds.join(", ") || "None."),
    leftOut > 0 && note(`Not listed: ${counted(leftOut, "event")}. vibgate scan prints them all.`),
    eventFilters(events, filter, (choice) => redraw((filter = choice))),
    eventList(events.filter(EVENT_FILTERS[filter]), timeText, open, false),
  ]);
}
