"use strict";
// The agent's health in words.

const LONGEST_WARNING = 90; // letters, in the header

/** Everything that is wrong, as [tone, text]. If nothing is, how well it is. `channels` are worst first. */
function verdicts({ health, machines, channels }) {
  const alarmed = new Set(machines.filter(({ status }) => status === "alarm").map(({ machine }) => machine));
  const failed = health.sources.filter(({ error }) => error);
  const [warning, ...more] = warnings(health).filter((text) => health.broker.connected || text !== health.broker.error);
  const brief = (text) => (text.length > LONGEST_WARNING ? `${text.slice(0, LONGEST_WARNING)}…` : text);
  const wrong = [
    !health.working && ["bad", "The agent makes no progress"],
    alarmVerdict(machines),
    troubleVerdict(channels.filter(({ machine }) => !alarmed.has(machine))),
    failed.length > 0 && ["bad", `The source of ${listed(failed.flatMap((each) => each.channels))} has failed`],
    !health.broker.connected && ["warn", "The broker is not connected"],
    warning && ["warn", sentence(brief(warning))],
    more.length > 0 && ["warn", `${counted(more.length, "more warning")} under Health`],
  ].filter(Boolean);
  return wrong.length ? wrong : [calmVerdict(channels)];
}

function calmVerdict(channels) {
  const about = (tone, text, applies) => {
    const names = channels.filter(applies).map((channel) => channel.name);
    return names.length > 0 && [tone, `${text} ${names.length > 1 ? counted(names.length, "channel") : names[0]}`];
  };
  return [
    about("warn", "Recent bad data on", (channel) => channel.cut_lately),
    about("warn", "See the remark on", ({ reason, hum, status }) => reason && !hum && status === "good"),
    about("plain", "Learning on", (channel) => channel.status === "learning"),
    !channels.length && ["plain", "No sensor has sent yet"],
    about("plain", "No trouble seen, but the degradation alarm is not armed on", (channel) => !channel.armed),
    about("plain", "No trouble seen. The machine stands still on", (channel) => channel.status === "stopped"),
    about("plain", "No trouble seen, but no samples have come yet on", (channel) => !channel.judged_s),
    ["good", "All is well"],
  ].find(Boolean);
}

const warnings = (health) =>
  present([health.broker.error, health.broker.warnings, health.outbox.warning, health.problems]);

const healthRow = (name, tone, state, ...notes) => [name, badge(tone, state), present(notes).map((text) => note(text))];

/** Without an answer, nothing is known of the other parts either. */
const lostHealth = (text) =>
  facts("health", [
    healthRow("Agent", "bad", text),
    ...["Broker", "Outbox", "Sources"].map((part) => healthRow(part, "plain", "Not known")),
  ]);

function healthList({ broker, outbox, sources, ...agent }) {
  const sourceRow = ({ type, channels, error, counters, ended }) =>
    healthRow(
      "Source",
      ...(error ? ["bad", "Failed"] : ended ? ["warn", "Ended"] : ["good", "No errors"]),
      `${type}: ${listed(channels, 6)}`,
      error,
      Object.entries(counters).map(([cause, count]) => `Dropped, ${cause.replaceAll("_", " ")}: ${count}`),
    );
  const problems = agent.problems.length;
  const working = problems ? ["warn", `Working, with ${counted(problems, "problem")}`] : ["good", "Working"];
  return facts("health", [
    healthRow(
      "Broker",
      ...(broker.connected ? [broker.warnings.length ? "warn" : "good", "Connected"] : ["bad", "Not connected"]),
      broker.address,
      broker.error,
      broker.warnings,
    ),
    healthRow(
      "Outbox",
      outbox.warning || outbox.dropped || (outbox.pending && !broker.connected) ? "warn" : "good",
      `${outbox.pending.toLocaleString("en")} waiting`,
      outbox.dropped > 0 && `${counted(outbox.dropped, "message")} dropped`,
      outbox.warning,
    ),
    ...sources.map(sourceRow),
    healthRow(
      "Agent",
      ...(agent.working ? working : ["bad", "No progress"]),
      `Version ${agent.version}, up ${duration(Math.ceil(agent.uptime_s))}`,
      agent.problems,
    ),
  ]);
}
