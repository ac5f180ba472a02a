"use strict";
// What is wrong with a channel, and the tiles that show the worst first, for the status page and the report alike.

const MOST_FULL_TILES = 8; // of more, only those in trouble get one

const atStage = (wanted) => [stageTone(wanted), ({ stage }) => stage === wanted && `Degradation stage ${stage}`];
const inZone = (wanted) => [ZONE_TONES[wanted], ({ zone }) => zone === wanted && `Zone ${zone}`];

/** [tone, channel -> text if it applies], the worst first. */
const TROUBLES = [
  atStage(3),
  inZone("D"),
  atStage(2),
  atStage(1),
  ["warn", ({ defect, defect_is_steady }) => defect && defect_is_steady && `${sentence(defectName(defect))} defect`],
  ["cut", ({ status, kind }) => status === "bad" && `Bad data: ${kind}`],
  inZone("C"),
  ["warn", ({ defect, defect_is_steady }) => defect && !defect_is_steady && `Possible ${defectName(defect)} defect`],
];

const troublesOf = (channel) => TROUBLES.map(([tone, text]) => [tone, text(channel)]).filter(([, text]) => text);
const troubleBadges = (channel) => troublesOf(channel).map(([tone, text]) => badge(tone, text));

/** 0 for none. One trouble outweighs all lesser ones together. */
const trouble = (channel) => TROUBLES.reduce((weight, [, text]) => 2 * weight + Boolean(text(channel)), 0);
const worstFirst = (channels) => [...channels].sort((a, b) => trouble(b) - trouble(a));

/** [tone, text] about the first of `channels`, or null if none is in trouble. */
function troubleVerdict(channels) {
  const [worst, ...others] = channels.filter(trouble);
  if (!worst) return null;
  const [tone, text] = troublesOf(worst)[0];
  return [tone, `${text} on ${worst.name}${others.length ? `, and trouble on ${others.length} more` : ""}`];
}

/** The reason of the alarm that stands. `events` are the channel's, newest first. */
function alarmReason({ stage }, events, timeText) {
  const alarm = stage > 0 && events.find((event) => event.kind === "degradation");
  return alarm && html("p", { class: `finding ${stageTone(stage)}` }, `${timeText(alarm.time_s)}: ${alarm.reason}`);
}

const zoneFact = (zone) => zone && toned(ZONE_TONES[zone], zone);

const defectFact = ({ defect, defect_is_steady }) =>
  defect && toned("warn", `${sentence(defectName(defect))}${defect_is_steady ? "" : "?"}`);

function stageFact({ stage, stage_now, armed }) {
  const now = stage_now ? `now stage ${stage_now}` : "now back to normal";
  if (stage) return [toned(stageTone(stage), `Stage ${stage}`), small(armed ? now : "alarm not armed")];
  return armed ? ["None", small("alarm armed")] : [toned("plain", "Not armed"), small("no healthy level yet")];
}

function calmCount(entries) {
  const remarks = present(entries.map(({ remark }) => remark));
  const count = (remark) => `${remarks.filter((each) => each === remark).length} ${remark}`;
  return [`${counted(entries.length, "channel")} with no trouble seen`, ...[...new Set(remarks)].map(count)].join(
    " · ",
  );
}

let calmListIsOpen = matchMedia("(min-width: 561px)").matches;

/**
 * `entries` are { channel, key, name, calm, detail, remark, chosen, choose }.
 * `calm` is the badge of one with no trouble, and a `remark` says why it is not green all the same.
 */
function tiles(entries) {
  const button = ({ key, name, chosen, choose }, attributes, ...content) =>
    html(
      "button",
      { ...attributes, "data-key": key, "aria-pressed": chosen, click: choose },
      html("span", { class: "name" }, name),
      content,
    );
  const detailOf = ({ detail }) => present(detail).join(" · ");
  const full = (entry) => {
    const [worst] = troublesOf(entry.channel);
    return button(
      entry,
      { class: worst ? `tile in-trouble ${worst[0]}` : "tile" },
      html("span", { class: "badges" }, worst ? troubleBadges(entry.channel) : entry.calm),
      html("span", { class: "note" }, detailOf(entry)),
    );
  };
  const brief = (entry) =>
    button(entry, {
      class: entry.remark ? "tile dim" : "tile",
      title: `${entry.calm.textContent} · ${detailOf(entry)}`,
    });
  if (entries.length < 2) return null;
  const calm = entries.length > MOST_FULL_TILES ? entries.filter(({ channel }) => !trouble(channel)) : [];
  return [
    html("div", { class: "tiles" }, entries.filter((entry) => !calm.includes(entry)).map(full)),
    calm.length > 0 &&
      html(
        "details",
        { open: calmListIsOpen ? "" : null, toggle: ({ target }) => (calmListIsOpen = target.open) },
        html("summary", { class: "note", "data-key": "calm list" }, calmCount(calm)),
        html("div", { class: "tiles" }, calm.map(brief)),
      ),
  ];
}
