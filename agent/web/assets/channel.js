"use strict";
// The status page's cards on the one channel that is open.

const TIME_OF_DAY = { axis: clockAxis, text: clock };
const TREND_SPANS = { Hour: 3600, Day: 86400, Week: 7 * 86400, Month: 31 * 86400, Year: 366 * 86400, All: null };
const TREND_POINTS = 720; // a trend is asked for again when it may have grown by one of these

let shownName = null;
let trendSpan = "All";
const lastAsked = new Map(); // by route

/** Asks anew only when `subject` has changed, or the last answer was a refusal. */
async function askOnce(route, query, subject) {
  const key = JSON.stringify([query, subject]);
  const last = lastAsked.get(route);
  if (last?.key === key && !last.answer.refused) return last.answer;
  const answer = await ask(route, query);
  lastAsked.set(route, { key, answer });
  return answer;
}

/** Draws an answer, unless another channel was chosen while it was on its way. */
function showAnswer(id, name, data, render) {
  if (name === shownName) showIfChanged(byId(id), [name, data], render);
}

/** Green only while good data comes, and has done so for a while. */
function statusBadge({ status, kind, halted, unreliable, doubted, cut_lately, judged_s }) {
  if (status === "bad") return badge("cut", `Bad data: ${kind}`);
  if (halted) return badge("warn", "No new data");
  if (unreliable || doubted) return badge("cut", unreliable ? "Unreliable data" : "Doubtful data");
  if (status !== "good") return badge("plain", sentence(status));
  if (!judged_s) return badge("plain", "No samples yet"); // the status is that of the last run
  return cut_lately ? badge("plain", "Good data again") : badge("good", "Good data");
}

function levelFacts(channel) {
  const { clean } = channel.summary ?? {};
  const lastZone = clean?.zone && clean.zone !== channel.zone && `last summary ${clean.zone}`;
  const defectHz = clean?.envelope?.defect === channel.defect && clean?.envelope?.defect_hz;
  return facts(channel.old ? "facts old" : "facts", [
    ...levelRows(channel.summary),
    ["Zone", zoneFact(channel.zone) ?? "–", small(lastZone)],
    ["Degradation", stageFact(channel)],
    ["Bearing defect", defectFact(channel, defectHz ? hertz(defectHz) : null)],
  ]);
}

function channelLevels(channel, buttons) {
  const { name, machine, summary, reason, status, ended, unreliable, old } = channel;
  const since = summary ? `from ${clock(epochOf(summary.time))}` : "from an earlier run";
  return [
    html(
      "div",
      { class: "heading" },
      html("h2", {}, html("span", {}, name), " ", troubleBadges(channel), machine == null && alarmRemarks(channel)),
      summary && note(`${clock(epochOf(summary.time))} · ${percent(summary.quality)} kept`),
    ),
    alarmReasons(channel.alarms, clock),
    buttons,
    reason && finding(status === "bad" ? "cut" : "plain", reason),
    unreliable && finding("cut", "Bad data keeps coming. Check the sensor, its mounting and its cable."),
    old &&
      (summary || channel.zone) &&
      finding(
        "warn",
        `${ended ? "The source has ended" : "No samples are judged"}, so these values are old: they are ${since}.`,
      ),
    levelFacts(channel),
  ];
}

async function showSignal(channel) {
  const { name, rate_hz, judged_s, hum } = channel;
  const [plots, status] = [await ask("channel", { channel: name }), statusBadge(channel)];
  const about = present([rate_hz && hertz(rate_hz), judged_s && `judged up to ${clock(judged_s)}`]).join(" · ");
  showAnswer("signal", name, [plots, about, status.textContent], () => [
    html("div", { class: "heading" }, html("h2", {}, "Signal ", status), note(about)),
    hum && note("This is the signal as it came. Its hum is subtracted before the levels are measured."),
    plots.refused ? blank(plots.refused) : signalPlots(plots),
  ]);
}

async function showSpectra({ name, summary, spectra_count, defect, setup }) {
  const [latest, past] = await Promise.all([
    askOnce("spectra", { channel: name }, summary?.time),
    askOnce("past-spectra", { channel: name }, spectra_count),
  ]);
  const fromS = (latest.time_s ?? past.at?.(-1)?.time_s) - (TREND_SPANS[trendSpan] ?? Infinity);
  const briefTime = (time) => clock(time).replace(/,.*/, "");
  const about = { timeText: clock, briefTime, setup, defect, fromS };
  showAnswer("spectra", name, [latest, spectra_count, past.length, defect, setup, trendSpan], () =>
    latest.refused && !past.length
      ? blank(latest.refused)
      : machineSpectra(latest.refused ? null : latest, past.refused ? [] : past, viewsOf(name), about),
  );
}

/** A long trend is not asked for with every summary. */
function trendStep({ name, summary }) {
  const { key, answer } = lastAsked.get("trend") ?? {};
  const times = key?.includes(JSON.stringify(name)) && answer.time_s;
  const stepS = times ? clamp((times.at(-1) - times[0]) / TREND_POINTS, 0, 60) : 0;
  return summary && (stepS < 1 ? summary.time : Math.floor(epochOf(summary.time) / Math.floor(stepS)));
}

async function showTrend(channel, events, openEntry) {
  const [{ name, stage, setup, machine }, span_s] = [channel, TREND_SPANS[trendSpan]];
  const [trend, answer] = await Promise.all([
    askOnce("trend", { channel: name, ...(span_s && { span_s }) }, [stage, trendStep(channel)]),
    ask("journal", { channel: name }),
  ]);
  const journal = answer.refused ? [] : answer;
  const own = (event) => [name, machine].includes(event.channel);
  const marked = [...journal, ...events.filter(({ kind }) => kind === "hum")].filter(own);
  const about = { time: TIME_OF_DAY, setup, events: marked, alarm: weightiest(channel.alarms) };
  const chooseSpan = (span) => {
    trendSpan = span;
    viewsOf(name).trend.range = null;
    refresh();
  };
  const csv = html("a", { class: "link", href: `trend.csv?${new URLSearchParams({ channel: name })}` }, "Download CSV");
  showAnswer("trend", name, [trend, trendSpan, about], () =>
    trend.refused
      ? blank(trend.refused)
      : [
          trendPlot(trend, viewsOf(name), about),
          html("div", { class: "heading on-screen" }, choices(Object.keys(TREND_SPANS), trendSpan, chooseSpan), csv),
        ],
  );
  showAnswer("journal-title", name, machine, () => `Journal of ${machine ?? name}`);
  showAnswer("journal", name, [journal, day(new Date())], () =>
    journal.length ? eventList(journal, clock, openEntry, true) : note("No alarm or command so far."),
  );
}
