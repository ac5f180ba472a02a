"use strict";
// The status page: asks the agent, and never tells it anything.

const REFRESH_MS = 2000;
const TIMEOUT_MS = 10000;
const REPLAY_TIMEOUT_MS = 120000;
const SENSITIVITIES = [0.25, 0.35, 0.5, 0.6, 0.7, 0.85, 1, 1.2, 1.5, 1.75, 2, 3, 4];
const TIME_OF_DAY = { axis: clockAxis, text: clock };
const TREND_SPANS = { Hour: 3600, Day: 86400, Week: 7 * 86400, Month: 31 * 86400, Year: 366 * 86400, All: null };
const TREND_POINTS = 720; // a trend is asked for again when it may have grown by one of these

let overview = null;
let shownName = null;
let trendSpan = "All";
let trendAsked = {};
let spectraAsked = {};

// Built on the origin, as fetch refuses a page's address that holds a password.
const address = (route, query) =>
  new URL(`data/${route}?${new URLSearchParams(query)}`, location.origin + location.pathname);

/** Resolves to the answer, or to { refused: sentence }. */
async function ask(route, query = {}, timeout = TIMEOUT_MS) {
  try {
    const response = await fetch(address(route, query), { signal: AbortSignal.timeout(timeout) });
    return response.ok ? await response.json() : { refused: await response.text() };
  } catch {
    return { refused: "The agent does not answer." };
  }
}

/** The state's zone and defect are steady. Until it has them, the last summary speaks. */
function withFindings(channel) {
  const { zone, envelope } = channel.summary?.clean ?? {};
  return {
    ...channel,
    zone: channel.zone ?? zone,
    defect: channel.defect ?? envelope?.defect,
    defect_is_steady: Boolean(channel.defect),
  };
}

/** The one that the address names. Without that, the page opens on the worst, and moves on to any that is worse. */
function chosenChannel() {
  const named = (name) => overview.channels.find((channel) => channel.name === name);
  const [worst, shown] = [overview.channels[0], named(shownName)];
  const wanted = named(new URLSearchParams(location.hash.slice(1)).get("channel"));
  return wanted ?? (shown && trouble(shown) >= trouble(worst) ? shown : worst);
}

const linkTo = (name) => `#${new URLSearchParams({ channel: name })}`;

function statusBadge({ status, kind }) {
  if (status === "bad") return badge("cut", `Bad data: ${kind}`);
  return status === "good" ? badge("good", "Good data") : badge("plain", sentence(status));
}

function channelTile(channel) {
  const { name, summary, status, zone } = channel;
  const { velocity_rms_mm_s: velocity, rms } = summary?.clean ?? {};
  const level = velocity == null ? `${quantity(rms, summary?.unit)} RMS` : quantity(velocity, "mm/s");
  const remark = status === "stopped" ? "stopped" : !channel.armed && "not armed";
  return {
    channel,
    key: name,
    name,
    calm: statusBadge(channel),
    detail: status === "bad" ? [] : [summary ? level : "No summary yet", zone && `zone ${zone}`, remark],
    remark,
    chosen: name === shownName,
    choose: () => (location.hash = linkTo(name)),
  };
}

function levelFacts(channel) {
  const { clean, raw, unit, shaft_hz } = channel.summary ?? {};
  const level = (name, levelUnit) =>
    clean?.[name] != null && [quantity(clean[name], levelUnit), small(`raw ${number(raw[name])}`)];
  const lastZone = clean?.zone && clean.zone !== channel.zone && `last summary ${clean.zone}`;
  const defectHz = clean?.envelope?.defect === channel.defect && clean?.envelope?.defect_hz;
  return facts("facts", [
    ["Velocity", level("velocity_rms_mm_s", "mm/s")],
    ["RMS", level("rms", unit)],
    ["Peak", level("peak", unit)],
    ["Kurtosis", level("kurtosis")],
    ["Speed", shaft_hz != null && [quantity(60 * shaft_hz, "rpm"), small(hertz(shaft_hz))]],
    ["Zone", zoneFact(channel.zone) ?? "–", small(lastZone)],
    ["Degradation", stageFact(channel)],
    ["Bearing defect", defectFact(channel), small(defectHz ? hertz(defectHz) : null)],
  ]);
}

function showOverview(channel) {
  const { health, channels, events } = overview;
  const withoutCounts = ({ samples, judged_s, ...state }) => state;
  document.title = `${health.gateway} · vibgate`;
  showIfChanged(byId("gateway"), health.gateway, () => health.gateway);
  showVerdict(...verdict(overview));
  showIfChanged(byId("tiles"), [shownName, channels.map(withoutCounts)], () => tiles(channels.map(channelTile)));
  showIfChanged(byId("events"), [events, day(new Date())], () => [
    note(events.length ? `${counted(events.length, "event")}. Choose one to see its signal.` : "None so far."),
    eventList(events, clock, showEvent, true),
  ]);
  show(byId("health"), healthList(health));
  byId("channel").hidden = byId("signal").hidden = byId("what-if").hidden = !channel;
  if (!channel) return;
  const { name, sensitivity, summary } = channel;
  const ownEvents = events.filter((event) => event.channel === name);
  showIfChanged(byId("levels"), [withoutCounts(channel), ownEvents], () => [
    html(
      "div",
      { class: "heading" },
      html("h2", {}, html("span", {}, name), " ", troubleBadges(channel)),
      summary && note(`${clock(Date.parse(summary.time) / 1000)} · ${percent(summary.quality)} kept`),
    ),
    alarmReason(channel, ownEvents, clock),
    levelFacts(channel),
  ]);
  showIfChanged(byId("what-if"), [name, sensitivity], () =>
    whatIf({ channel: name }, name, `the last seconds of ${name}`),
  );
}

const showVerdict = (tone, text) => showIfChanged(byId("verdict"), text, () => badge(tone, text));

/** Draws an answer, unless another channel was chosen while it was on its way. */
function showAnswer(id, name, answer, render, ...otherData) {
  if (name === shownName) showIfChanged(byId(id), [name, answer, otherData], render);
}

async function showSignal({ name, rate_hz, judged_s, status, kind }) {
  const plots = await ask("channel", { channel: name });
  const about = present([rate_hz && hertz(rate_hz), judged_s && `judged up to ${clock(judged_s)}`]).join(" · ");
  const heading = () =>
    html("div", { class: "heading" }, html("h2", {}, "Signal ", statusBadge({ status, kind })), note(about));
  showAnswer(
    "signal",
    name,
    plots,
    () => [heading(), plots.refused ? blank(plots.refused) : signalPlots(plots)],
    about,
    status,
    kind,
  );
}

async function showSpectra({ name, summary, defect }) {
  const subject = JSON.stringify([name, summary?.time]);
  if (spectraAsked.subject !== subject || spectraAsked.answer.refused)
    spectraAsked = { answer: await ask("spectra", { channel: name }), subject };
  const { answer } = spectraAsked;
  const render = () => (answer.refused ? blank(answer.refused) : machineSpectra(answer, viewsOf(name), clock, defect));
  showAnswer("spectra", name, answer, render, defect);
}

async function showTrend(channel) {
  const { name, summary, stage } = channel;
  const [subject, span_s] = [JSON.stringify([name, trendSpan, stage]), TREND_SPANS[trendSpan]];
  const [now, times] = [Date.parse(summary?.time) / 1000, trendAsked.answer?.time_s];
  const stepS = times ? Math.min((times.at(-1) - times[0]) / TREND_POINTS, 60) : 0;
  if (trendAsked.subject !== subject || !times || (summary && !(Math.abs(now - trendAsked.now) <= stepS)))
    trendAsked = { answer: await ask("trend", { channel: name, ...(span_s && { span_s }) }), subject, now };
  const { answer } = trendAsked;
  const chooseSpan = (span) => {
    trendSpan = span;
    viewsOf(name).trend = {};
    showTrend(chosenChannel());
  };
  const render = () => [
    answer.refused ? blank(answer.refused) : trendPlot(answer, viewsOf(name), TIME_OF_DAY),
    !answer.refused &&
      html(
        "div",
        { class: "heading" },
        choices(Object.keys(TREND_SPANS), trendSpan, chooseSpan),
        html("a", { class: "link", href: `trend.csv?${new URLSearchParams({ channel: name })}` }, "Download CSV"),
      ),
  ];
  showAnswer("trend", name, answer, render, subject);
}

async function showEvent(event) {
  const signal = await ask("event", { event: event.id });
  if (signal.refused) return openEvent(event, clock, note(signal.refused));
  const download = html(
    "a",
    { class: "action", href: address("wav", { event: event.id }), download: "" },
    "Download WAV",
  );
  return openEvent(
    event,
    clock,
    waveformPlot(signal),
    scorePlot(signal),
    html(
      "div",
      { class: "controls" },
      download,
      note("The event and the seconds around it, for vibgate scan or tune."),
    ),
    html("section", { class: "below" }, whatIf({ event: event.id }, event.channel, "the seconds around this event")),
  );
}

/** `subject` names the signal to replay, as a query. */
function whatIf(subject, name, description) {
  const configured = (overview.channels.find((channel) => channel.name === name) ?? overview).sensitivity;
  const steps = [...new Set([...SENSITIVITIES, configured])].sort((a, b) => a - b);
  const [value, result] = [html("output", {}, String(configured)), html("div", { "aria-live": "polite" })];
  const slider = html("input", {
    type: "range",
    max: steps.length - 1,
    value: steps.indexOf(configured),
    "aria-label": "Sensitivity",
    input: () => slider.setAttribute("aria-valuetext", (value.value = steps[slider.value])),
  });
  const run = async () => {
    const sensitivity = steps[slider.value];
    [button.disabled, button.textContent] = [true, "Replaying…"];
    const replay = await ask("replay", { ...subject, sensitivity }, REPLAY_TIMEOUT_MS);
    [button.disabled, button.textContent] = [false, "Replay"];
    show(result, replay.refused ? note(replay.refused) : replayResult(replay, name, sensitivity));
  };
  const button = html("button", { class: "action", click: run }, "Replay");
  return [
    html("h2", {}, "What if?"),
    note(`Replay ${description} at another sensitivity. Higher cuts more. The agent stays at ${configured}.`),
    html("div", { class: "controls" }, html("label", {}, "Sensitivity", slider, value), button),
    result,
  ];
}

function replayResult({ as_run, replayed, suggestion }, name, sensitivity) {
  const outcome = ({ spans, cut_share }) => `${counted(spans.length, "event")}, ${percent(cut_share)} cut`;
  return [
    waveformPlot({ ...as_run, unit: null }, `As it ran: ${outcome(as_run)}`),
    waveformPlot({ ...replayed, unit: null }, `At sensitivity ${sensitivity}: ${outcome(replayed)}`),
    scorePlot(replayed),
    note(
      "A replay learns from this stretch alone and warms up in its first 3 s, so the agent may judge close cases otherwise.",
    ),
    html(
      "p",
      {},
      suggestion.replaces
        ? `To use it, put this in place of the entry for ${name} under machines, and reload the service:`
        : "To use it, add this entry to the config's machines, and reload the service:",
    ),
    html("pre", {}, suggestion.yaml),
  ];
}

async function refresh() {
  const answer = await ask("overview");
  document.body.classList.toggle("stale", Boolean(answer.refused));
  if (answer.refused) return showVerdict("bad", overview ? `No answer since ${clock(overview.time)}` : answer.refused);
  overview = { ...answer, channels: worstFirst(answer.channels.map(withFindings)), time: Date.now() / 1000 };
  const channel = chosenChannel();
  shownName = channel?.name;
  showOverview(channel);
  return channel && Promise.all([showTrend(channel), showSpectra(channel), showSignal(channel)]);
}

async function keepFresh() {
  try {
    if (!document.hidden || !overview) await refresh();
  } finally {
    setTimeout(keepFresh, REFRESH_MS);
  }
}

addEventListener("hashchange", refresh);
// Whoever works on a channel stays on it.
for (const type of ["pointerup", "keydown"])
  document
    .querySelector("main")
    .addEventListener(type, () => shownName && history.replaceState(null, "", linkTo(shownName)));
keepFresh();
