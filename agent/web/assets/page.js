"use strict";
// The status page: keeps asking the agent, and shows its machines, its events and its health.

const REFRESH_MS = 2000;
const LATELY_S = 60;

let overview = null;
let eventFilter = "All";

/** The state's zone and defect are steady. Until it has them, the last summary speaks. */
function withFindings(channel, { events, standing, machines, health }) {
  const { zone, envelope } = channel.summary?.clean ?? {};
  const own = events.filter((event) => event.channel === channel.name);
  const alarms = own.filter(({ id, kind }) => standing.includes(id) && (kind === "limit" || channel.stage > 0));
  const halted = channel.ended || !health.working;
  const lately = ({ cut, time_s, duration_s }) => cut && Math.abs(channel.judged_s - time_s - duration_s) < LATELY_S;
  return {
    ...channel,
    zone: channel.zone ?? zone,
    defect: channel.defect ?? envelope?.defect,
    defect_is_steady: Boolean(channel.defect),
    alarms,
    reason: channel.reason || own.find(({ cut, ongoing }) => cut && ongoing)?.reason,
    over: overLimits(alarms),
    cut_lately: own.some(lately),
    doubted: machines.some(({ bad_channels }) => bad_channels.includes(channel.name)),
    halted,
    old: halted || (channel.status === "bad" && channel.kind === "gap"),
  };
}

const channelNamed = (name) => overview.channels.find((channel) => channel.name === name);
const machineNamed = (name) => overview.machines.find(({ machine }) => machine === name);
const linkedName = () => new URLSearchParams(location.hash.slice(1)).get("channel");
const linkTo = (name) => `#${new URLSearchParams({ channel: name })}`;

/** The one that the address names. Without that, the page opens on the worst, and moves on to any that is worse. */
function chosenChannel() {
  if (linkedName() != null) return channelNamed(linkedName());
  const [first, shown] = [overview.channels[0], channelNamed(shownName)];
  const worst = channelNamed(machineNamed(first?.machine)?.worst_channel) ?? first;
  return shown && trouble(shown) >= trouble(worst) ? shown : worst;
}

function channelTile(channel) {
  const { name, machine, summary, status, zone, armed, hum, old, cut_lately, reason } = channel;
  const { velocity_rms_mm_s: velocity, rms } = summary?.clean ?? {};
  const level = velocity == null ? `${quantity(rms, summary?.unit)} RMS` : quantity(velocity, "mm/s");
  const [remark] = present([
    status === "stopped" && "stopped",
    cut_lately && "with recent bad data",
    reason && !hum && "with a remark",
    !armed && "not armed",
    !channel.judged_s && "waiting for samples",
  ]);
  const levels = [summary ? level : "No summary yet", zone && `zone ${zone}`, hum && "hum subtracted", remark];
  const last = summary && `Last values at ${clock(epochOf(summary.time))}`;
  return {
    channel,
    machine,
    key: name,
    name,
    calm: statusBadge(channel),
    detail: status === "bad" ? [] : old ? [last] : levels,
    remark,
    chosen: name === shownName,
    choose: () => (location.hash = linkTo(name)),
  };
}

function machineEntry(name) {
  const state = machineNamed(name) ?? {};
  const buttons = overview.commands && commandButtons(name, state, state.status === "alarm", refresh);
  return { name, state, remarks: alarmRemarks(state), buttons };
}

function showEvents() {
  const machineOf = new Map(overview.channels.map(({ name, machine }) => [name, machine]));
  const found = overview.events.filter(({ channel }) => isFound(channel, machineOf.get(channel)));
  const shown = found.filter(EVENT_FILTERS[eventFilter]);
  const choose = (filter) => {
    eventFilter = filter;
    showEvents();
  };
  const count = `${counted(shown.length, "event")}${shown.length < overview.events.length ? ` of ${overview.events.length}` : ""}`;
  const filters = eventFilters(found, eventFilter, choose);
  showIfChanged(byId("filters"), [eventFilter, filters?.textContent, count], () => [
    note(overview.events.length ? `${count}. Choose one to see its signal.` : "None so far."),
    filters,
  ]);
  showIfChanged(byId("events"), [shown, day(new Date())], () => eventList(shown, clock, showEvent, true));
}

function showOverview(channel) {
  const { health, machines, channels, commands } = overview;
  const withoutCounts = ({ samples, judged_s, spectra_count, ...state }) => state;
  document.title = `${health.gateway} · vibgate`;
  showIfChanged(byId("gateway"), health.gateway, () => health.gateway);
  showVerdicts(verdicts(overview));
  showIfChanged(byId("tiles"), [shownName, searched(), commands, machines, channels.map(withoutCounts)], () =>
    navigation(channels.map(channelTile), machineEntry),
  );
  showEvents();
  show(byId("health"), healthList(health));
  const unknown = !channel && linkedName();
  showIfChanged(byId("notice"), unknown, () => [
    unknown &&
      finding("warn", `This gateway has no channel named ${unknown}. `, html("a", { href: "#" }, "Show its channels")),
  ]);
  for (const card of document.querySelectorAll(".of-channel")) card.hidden = !channel;
  if (!channel) return;
  const { name, machine, sensitivity, stage, alarms } = channel;
  const buttons = commands && machine == null && commandButtons(name, channel, stage > 0 || alarms.length > 0, refresh);
  showIfChanged(byId("levels"), [withoutCounts(channel), commands], () => channelLevels(channel, buttons));
  showIfChanged(byId("what-if"), [name, sensitivity], () =>
    whatIf({ channel: name }, sensitivity, `the last seconds of ${name}`),
  );
}

function showVerdicts(all, action) {
  showIfChanged(byId("verdict"), all, () => [all.map(([tone, text]) => badge(tone, text)), action]);
}

async function showEvent(event) {
  if (event.kind === "verdict" || COMMANDS.includes(event.kind)) return openEvent(event, clock);
  const signal = await ask("event", { event: event.id });
  if (signal.refused) return openEvent(event, clock, note(signal.refused));
  const download = html(
    "a",
    { class: "action", href: address("wav", { event: event.id }), download: "" },
    "Download WAV",
  );
  const { sensitivity } = channelNamed(event.channel) ?? overview;
  return openEvent(
    event,
    clock,
    closeUp(signal),
    whatIf({ event: event.id }, sensitivity, "the seconds around this event"),
    html(
      "div",
      { class: "controls" },
      download,
      note("The event and the seconds around it, for vibgate scan or tune."),
    ),
  );
}

/** Loading the page anew makes the browser ask for the token. */
function showLost({ refused, status }) {
  const since = overview ? `No answer since ${clock(overview.heard_s)}` : refused;
  const text = status === 401 ? "The token has changed. Log in again." : since;
  const logIn = status === 401 && html("button", { class: "action", click: () => location.reload() }, "Log in");
  showVerdicts([["bad", text]], logIn);
  show(byId("health"), lostHealth(text));
}

async function refresh() {
  const answer = await ask("overview");
  document.body.classList.toggle("stale", Boolean(answer.refused));
  if (answer.refused) return showLost(answer);
  const channels = worstFirst(answer.channels.map((channel) => withFindings(channel, answer)));
  overview = { ...answer, channels, heard_s: Date.now() / 1000 };
  const channel = chosenChannel();
  shownName = channel?.name;
  showOverview(channel);
  if (!channel) return null;
  return Promise.all([showTrend(channel, overview.events, showEvent), showSpectra(channel), showSignal(channel)]);
}

async function keepFresh() {
  try {
    if (!document.hidden || !overview) await refresh();
  } finally {
    setTimeout(keepFresh, REFRESH_MS);
  }
}

addEventListener("hashchange", refresh);
byId("search").addEventListener(
  "input",
  () => overview && !document.body.matches(".stale") && showOverview(chosenChannel()),
);
// Whoever works on a channel stays on it.
for (const type of ["pointerup", "keydown"])
  document
    .querySelector("main")
    .addEventListener(type, () => shownName && history.replaceState(null, "", linkTo(shownName)));
keepFresh();
