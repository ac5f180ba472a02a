"use strict";
// The agent's health in words.

const LATELY_S = 60;

/** The one thing most worth knowing, as [tone, text]. `channels` are worst first. */
function verdict({ health, channels, events }) {
  const about = (tone, text, applies) => {
    const names = channels.filter(applies).map((channel) => channel.name);
    return names.length > 0 && [tone, `${text} ${names.length > 1 ? counted(names.length, "channel") : names[0]}`];
  };
  const cutLately = ({ name, judged_s }) =>
    judged_s &&
    events.some(
      (event) => event.cut && event.channel === name && Math.abs(judged_s - event.time_s - event.duration_s) < LATELY_S,
    );
  return [
    !health.working && ["bad", "The agent makes no progress"],
    health.sources.some((source) => source.error) && ["bad", "A source has failed"],
    troubleVerdict(channels),
    !health.broker.connected && ["warn", "The broker is not connected"],
    warnings(health).length > 0 && ["warn", "See the warning under Health"],
    about("warn", "Recent bad data on", cutLately),
    about("plain", "Learning on", (channel) => channel.status === "learning"),
    !channels.length && ["plain", "No sensor has sent yet"],
    about("plain", "No trouble seen, but the degradation alarm is not armed on", (channel) => !channel.armed),
    ["good", "All is well"],
  ].find(Boolean);
}

const warnings = (health) =>
  present([health.broker.error, health.broker.warnings, health.outbox.warning, health.problems]);

function healthList({ broker, outbox, sources, ...agent }) {
  const row = (name, tone, state, ...notes) => [name, badge(tone, state), present(notes).map((text) => note(text))];
  const sourceRow = ({ type, channels, error, counters }) =>
    row(
      "Source",
      error ? "bad" : "good",
      error ? "Failed" : "No errors",
      `${type}: ${channels.length > 6 ? `${channels[0]} and ${channels.length - 1} more` : channels.join(", ")}`,
      error,
      Object.entries(counters).map(([cause, count]) => `Dropped, ${cause.replaceAll("_", " ")}: ${count}`),
    );
  return facts("health", [
    row(
      "Broker",
      ...(broker.connected ? [broker.warnings.length ? "warn" : "good", "Connected"] : ["bad", "Not connected"]),
      broker.address,
      broker.error,
      broker.warnings,
    ),
    row(
      "Outbox",
      outbox.warning || outbox.dropped ? "warn" : "good",
      `${outbox.pending.toLocaleString("en")} waiting`,
      outbox.dropped > 0 && `${counted(outbox.dropped, "message")} dropped`,
      outbox.warning,
    ),
    ...sources.map(sourceRow),
    row(
      "Agent",
      ...(agent.working ? ["good", "Working"] : ["bad", "No progress"]),
      `Version ${agent.version}, up ${duration(Math.ceil(agent.uptime_s))}`,
      agent.problems,
    ),
  ]);
}
