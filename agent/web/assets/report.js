"use strict";
// The report: draws the data that its own file holds.

const UNRELIABLE_SHARE = 0.25; // of the samples, cut

const report = JSON.parse(byId("data").textContent);

/** The end of its path, as far as that tells it from the others. */
function shortName({ path, number }) {
  const end = (whole, parts) => whole.replace(/\/+$/, "").split("/").slice(-parts).join("/") || whole;
  let rivals = report.recordings.filter((other) => other.number !== number);
  for (let parts = 1; parts <= path.split("/").length; parts++) {
    rivals = rivals.filter((other) => end(other.path, parts) === end(path, parts));
    if (!rivals.length) return end(path, parts);
  }
  return rivals.some((other) => other.path === path) ? `${end(path, 1)} (${number})` : path;
}

const recordings = new Map(report.recordings.map((each) => [each.number, { ...each, name: shortName(each) }]));

function withFindings(section) {
  const source = recordings.get(section.recording);
  const alarms = section.events.filter(({ kind }) => kind === "degradation" || kind === "limit").reverse();
  const unreliable = section.cut_share > UNRELIABLE_SHARE;
  const name = recordings.size > 1 ? source.name : section.channel;
  return { ...section, source, name, alarms, over: overLimits(alarms), unread: source.unread.count, unreliable };
}

const sections = report.sections
  .map(withFindings)
  .sort((a, b) => trouble(b) - trouble(a) || Math.sign(eventCount(b)) - Math.sign(eventCount(a)));
const worstOf = ({ source, machine }) => source.machines.find((each) => each.machine === machine)?.worst_channel;
let shownSection =
  sections.find((each) => each.source === sections[0].source && each.channel === worstOf(sections[0])) ?? sections[0];

const machineName = (source, machine) => (recordings.size > 1 ? `${machine}, ${source.name}` : machine);

function sectionTile(section, index) {
  const { source, machine, cut_share, zone } = section;
  const count = eventCount(section);
  const doubt = source.warnings.count || section.notes.count ? "with warnings" : neverArmed(section) && "never armed";
  const remark = count ? "with events" : doubt;
  return {
    channel: section,
    machine: machine && JSON.stringify([source.number, machine]),
    key: index,
    name: machine ? section.channel : section.name,
    calm: cut_share ? badge("cut", `${percent(cut_share)} cut`) : badge(remark ? "plain" : "good", "Nothing cut"),
    detail: [
      recordings.size > 1 && !machine && section.channel,
      zone && `zone ${zone}`,
      counted(count, "event"),
      doubt,
    ],
    remark,
    chosen: section === shownSection,
    choose: () => showSection(section),
  };
}

/** A recording that has ended is not learning any more. */
function machineEntry(key) {
  const [number, name] = JSON.parse(key);
  const source = recordings.get(number);
  const state = source.machines.find(({ machine }) => machine === name) ?? {};
  const told = state.status === "learning" ? { ...state, status: "never armed", reason: "" } : state;
  return { name: machineName(source, name), state: told };
}

const showNavigation = () => show(byId("tiles"), navigation(sections.map(sectionTile), machineEntry));

function showSection(section) {
  shownSection = section;
  showNavigation();
  show(byId("channel"), channelCard(section, viewsOf(section)));
  show(byId("signal"), signalCard(section));
  show(byId("events"), eventsCard(section));
}

/** Green only if all was read, the alarm was armed, and nothing was found. */
function verdicts() {
  const all = [...recordings.values()];
  const machines = all.flatMap((source) =>
    source.machines.map((state) => ({ ...state, machine: machineName(source, state.machine) })),
  );
  const inAlarm = ({ source, machine }) =>
    source.machines.some((each) => each.machine === machine && each.status === "alarm");
  const unread = total(all.map((each) => each.unread.count));
  const warnings = total([...all.map((each) => each.warnings.count), ...sections.map(({ notes }) => notes.count)]);
  const [found, unarmed] = [total(sections.map(eventCount)), sections.filter(neverArmed).length];
  const doubts = [
    alarmVerdict(machines),
    troubleVerdict(sections.filter((each) => !inAlarm(each)).map((each) => ({ ...each, unread: 0 }))),
    unread > 0 && ["cut", `${counted(unread, "file")} could not be read whole`],
    warnings > 0 && ["warn", counted(warnings, "warning")],
    unarmed > 0 && [
      "plain",
      unarmed < sections.length ? `Never armed on ${counted(unarmed, "channel")}` : "Never armed",
    ],
  ].filter(Boolean);
  const events = found ? ["warn", counted(found, "event")] : [doubts.length ? "plain" : "good", "No events"];
  return sections.length ? [...doubts, events] : doubts;
}

/** Every channel in turn, as it first opens. */
function showOnPaper() {
  const card = (...content) => html("section", { class: "card" }, content);
  const pages = (section) =>
    html(
      "article",
      {},
      card(channelCard(section, newViews())),
      card(signalCard(section)),
      card(html("h2", {}, `Events on ${section.channel}`), eventsCard(section)),
    );
  if (!byId("paper").firstChild) show(byId("paper"), sections.map(pages));
}

function showReport() {
  const [first] = recordings.values();
  const title = recordings.size === 1 ? first.name : counted(recordings.size, "recording");
  const unlisted = report.unlisted > 0 && ` Not shown: ${counted(report.unlisted, "more channel")}.`;
  const empty = [...recordings.values()].filter((source) => !sections.some((each) => each.source === source));
  document.title = `${title} · vibgate scan`;
  show(byId("title"), title);
  show(byId("made"), `Made by vibgate ${report.version} on ${fullDate(report.made_s)}.`, unlisted);
  show(
    byId("verdict"),
    verdicts().map(([tone, text]) => badge(tone, text)),
  );
  show(byId("notice"), empty.map(remarksOn));
  if (sections.length) showSection(shownSection);
  else show(byId("channel"), blank("No samples were read."));
}

byId("search").addEventListener("input", showNavigation);
addEventListener("beforeprint", showOnPaper);
matchMedia("print").addEventListener("change", showOnPaper);
showReport();
