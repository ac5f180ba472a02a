"use strict";
// The machines with their channels under them, the worst first, for the status page and the report alike.

const MOST_UNFOLDED = 8; // of more channels or machines, only those in trouble are sure to be seen
const CALM_OPEN = matchMedia("(min-width: 561px)").matches;

const searched = () => byId("search").value.trim().toLowerCase();
const isFound = (...names) => present(names).some((name) => name.toLowerCase().includes(searched()));

function calmCount(entries, noun) {
  const remarks = present(entries.map(({ remark }) => remark));
  const count = (remark) => `${remarks.filter((each) => each === remark).length} ${remark}`;
  return [`${counted(entries.length, noun)} with no trouble seen`, ...[...new Set(remarks)].map(count)].join(" · ");
}

function tileButton({ key, name, chosen, choose }, attributes, ...content) {
  const click = () => {
    choose();
    if (byId("channel").getBoundingClientRect().top > 0.9 * innerHeight) byId("channel").scrollIntoView();
  };
  const all = { ...attributes, "data-key": `tile ${key}`, "aria-pressed": chosen, click };
  return html("button", all, html("span", { class: "name" }, name), content);
}

const detailOf = ({ detail }) => present(detail).join(" · ");

function fullTile(entry) {
  const [worst] = troublesOf(entry.channel);
  return tileButton(
    entry,
    { class: worst ? `tile in-trouble ${worst[0]}` : "tile" },
    html("span", { class: "badges" }, worst ? troubleBadges(entry.channel) : entry.calm),
    html("span", { class: "note" }, detailOf(entry)),
  );
}

function briefTiles(entries) {
  const brief = (entry) =>
    tileButton(entry, {
      class: entry.remark ? "tile dim" : "tile",
      title: `${entry.calm.textContent} · ${detailOf(entry)}`,
    });
  return html("div", { class: "tiles brief" }, entries.map(brief));
}

/** Full tiles for those in trouble, and for all of a few. */
function channelTiles(entries, mostFull, showCalm) {
  const calm = entries.length > mostFull ? entries.filter(({ channel }) => !trouble(channel)) : [];
  const full = entries.filter((entry) => !calm.includes(entry));
  return [html("div", { class: "tiles" }, full.map(fullTile)), calm.length > 0 && showCalm(calm)];
}

function machineCard({ name, state, channels, entries, remarks, buttons }, mostFull) {
  const [tone, text] = machineVerdict(state, channels);
  const alarmed = state.status === "alarm";
  const advised = state.reason && text !== "No new data";
  const about = [
    state.stage > 0 && `Stage ${state.stage}`,
    state.zone && `Zone ${state.zone}`,
    state.worst_channel && `Worst sensor: ${state.worst_channel}`,
  ];
  return html(
    "section",
    { class: alarmed ? `machine in-alarm ${tone}` : "machine", "aria-label": name },
    html(
      "div",
      { class: "heading" },
      html("h2", {}, html("span", {}, name), " ", badge(tone, text), remarks),
      note(present(about).join(" · ")),
    ),
    html("div", { class: "advice" }, advised && html("p", {}, state.reason), buttons),
    channelTiles(entries, alarmed ? MOST_UNFOLDED : mostFull, briefTiles),
  );
}

function machineCards(machines) {
  const inAlarm = ({ state }) => state.status === "alarm";
  const weight = (machine) => inAlarm(machine) + highest(machine.channels.map(trouble));
  const cards = (some) => some.map((each) => machineCard(each, machines.length > 1 ? 0 : MOST_UNFOLDED));
  const grid = (some) => html("div", { class: "machines" }, cards(some));
  const calm = machines.length > MOST_UNFOLDED && !searched() ? machines.filter((each) => !weight(each)) : [];
  const open = machines.filter((each) => !calm.includes(each)).sort((a, b) => weight(b) - weight(a));
  const remarked = calm.map(({ state, entries }) => ({
    remark: state.status === "good" ? entries.find(({ remark }) => remark)?.remark : state.status,
  }));
  return [
    cards(open.filter(inAlarm)),
    grid(open.filter((each) => !inAlarm(each))),
    calm.length > 0 && folded("calm machines", calmCount(remarked, "machine"), grid(calm), CALM_OPEN),
  ];
}

/**
 * `entries` are { channel, machine?, key, name, calm, detail, remark, chosen, choose }. `calm` is the badge of one
 * with no trouble, and a `remark` says why it is not green all the same. `machineOf(key)` gives what an entry's
 * `machine` stands for: { name, state, remarks?, buttons? }.
 */
function navigation(entries, machineOf) {
  const keys = [...new Set(known(entries.map(({ machine }) => machine)))];
  const machines = keys.map((key) => {
    const [machine, own] = [machineOf(key), entries.filter((entry) => entry.machine === key)];
    const found = own.filter(({ name }) => isFound(name, machine.name, machine.state.cause));
    return { ...machine, channels: own.map(({ channel }) => channel), entries: found };
  });
  const found = machines.filter((machine) => machine.entries.length);
  const loose = entries.filter(({ machine, name }) => machine == null && isFound(name));
  const fold = (calm) =>
    searched() ? briefTiles(calm) : folded("calm channels", calmCount(calm, "channel"), briefTiles(calm), CALM_OPEN);
  byId("search").hidden = entries.length < 2;
  if (entries.length < 2 && !keys.length) return null;
  if (!found.length && !loose.length) return note("No machine or channel has such a name.");
  return [machineCards(found), channelTiles(loose, MOST_UNFOLDED, fold)];
}
