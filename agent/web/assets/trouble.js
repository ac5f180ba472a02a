"use strict";
// What is wrong with a channel, and with a machine, for the status page and the report alike.

const atStage = (wanted) => [stageTone(wanted), ({ stage }) => stage === wanted && `Degradation stage ${stage}`];
const inZone = (wanted) => [ZONE_TONES[wanted], ({ zone }) => zone === wanted && `Zone ${zone}`];

/** [tone, channel -> text if it applies], the worst first. */
const TROUBLES = [
  atStage(3),
  inZone("D"),
  atStage(2),
  atStage(1),
  ["warn", ({ over }) => over.length > 0 && `Over the limit: ${listed(over.map(levelName))}`],
  ["warn", ({ defect, defect_is_steady }) => defect && defect_is_steady && `${sentence(defectName(defect))} defect`],
  ["cut", ({ status, kind }) => status === "bad" && `Bad data: ${kind}`],
  inZone("C"),
  ["cut", ({ unreliable, status }) => unreliable && status !== "bad" && "Unreliable data"],
  ["cut", ({ doubted, status }) => doubted && status !== "bad" && "Doubtful data"],
  ["cut", ({ unread }) => unread > 0 && "Not all was read"],
  ["warn", ({ halted }) => halted && "No new data"],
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

/** The levels that are over a limit of the user's. The zones have their own badges. */
const overLimits = (alarms) => [
  ...new Set(alarms.filter(({ kind, subject }) => kind === "limit" && subject.endsWith(">")).map((a) => a.indicator)),
];

/** Of alarms that are newest first, the latest of the highest stage. A limit has none. */
const weightiest = (alarms) => alarms.find(({ stage }) => stage === highest(alarms.map((each) => each.stage)));

const finding = (tone, ...text) => html("p", { class: `finding ${tone}` }, text);

/** The reasons of the alarms that stand, and where the first of them began. `alarms` are newest first. */
function alarmReasons(alarms, timeText) {
  const stages = alarms.filter(({ kind }) => kind === "degradation");
  const [worst, first] = [weightiest(stages), stages.at(-1)];
  const firstStage =
    first && first.time_s !== worst.time_s && `Stage ${first.stage || 1} came at ${timeText(first.time_s)}.`;
  const onset = first?.onset_s != null && `The first sign was at ${timeText(first.onset_s)}.`;
  const limits = new Map(alarms.flatMap((each) => (each.kind === "limit" ? [[each.indicator, each]] : [])).reverse());
  const reason = ({ time_s, reason }) => `${timeText(time_s)}: ${reason}`;
  return [
    worst && finding(stageTone(worst.stage), reason(worst), note(present([onset, firstStage]).join(" "))),
    [...limits.values()].map((limit) => finding(limit.subject.endsWith(">D") ? "bad" : "warn", reason(limit))),
  ];
}

/** [tone, text]. It is green only if every one of the machine's `channels` gives reason for that. */
function machineVerdict({ status, cause, stage, zone }, channels) {
  if (status === "alarm")
    return [stage > 1 || zone === "D" ? "bad" : "warn", cause ? `Alarm: ${defectName(cause)}` : "Alarm"];
  if (channels.length && channels.every(({ halted }) => halted)) return ["warn", "No new data"];
  if (status === "unknown") return ["cut", "No good data"];
  if (status === "good") return channels.some(trouble) ? ["plain", "No alarm"] : ["good", "Good"];
  return ["plain", status ? sentence(status) : "No verdict yet"];
}

/** [tone, text] about the worst of the machines in alarm, or null. */
function alarmVerdict(machines) {
  const weight = ({ stage, zone }) => Math.max(stage, zone === "D" ? 2.5 : 0);
  const [worst, ...others] = machines.filter(({ status }) => status === "alarm").sort((a, b) => weight(b) - weight(a));
  if (!worst) return null;
  const [tone, text] = machineVerdict(worst, []);
  return [
    tone,
    `${text} on ${worst.machine}${others.length ? `, and on ${counted(others.length, "more machine")}` : ""}`,
  ];
}

const zoneFact = (zone) => zone && toned(ZONE_TONES[zone], zone);

/** What a bearing's check came to, or why there was none. `detail` is said of a defect. */
function defectFact({ defect, defect_is_steady, setup, summary }, detail) {
  if (defect) return [toned("warn", `${sentence(defectName(defect))}${defect_is_steady ? "" : "?"}`), small(detail)];
  const missing = present([!setup.has_speed && "rpm", !setup.has_bearing && "bearing"]).join(" and ");
  const [lack] = present([
    missing !== "" && `set ${missing}`,
    !summary && "no summary",
    !summary?.clean.envelope && "no envelope",
    !summary?.shaft_hz && "no speed",
  ]);
  return lack ? [toned("plain", "Not checked"), small(lack)] : "None named";
}

function stageFact({ stage, stage_now, armed }) {
  const now = stage_now ? `now stage ${stage_now}` : "now back to normal";
  if (stage) return [toned(stageTone(stage), `Stage ${stage}`), small(armed ? now : "alarm not armed")];
  return armed ? ["None", small("alarm armed")] : [toned("plain", "Not armed"), small("no healthy level yet")];
}
