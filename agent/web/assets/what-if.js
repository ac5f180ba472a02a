"use strict";
// Replaying a signal at another sensitivity.

const REPLAY_TIMEOUT_MS = 120000;
const SENSITIVITIES = [0.25, 0.35, 0.5, 0.6, 0.7, 0.85, 1, 1.2, 1.5, 1.75, 2, 3, 4];

/** `subject` names the signal to replay, as a query. */
function whatIf(subject, configured, description) {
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
    show(result, replay.refused ? note(replay.refused) : replayResult(replay, sensitivity));
  };
  const button = html("button", { class: "action", click: run }, "Replay");
  return folded("what if", "What if?", [
    note(`Replay ${description} at another sensitivity. Higher cuts more. The agent stays at ${configured}.`),
    html("div", { class: "controls" }, html("label", {}, "Sensitivity", slider, value), button),
    result,
  ]);
}

function advice({ replaces, machine, changes }) {
  const where = replaces ? "put this in place of the config's whole machines section" : "add this to the config";
  const which = changes.length ? changes.join(", ") : "all that no other entry names";
  const effect = machine
    ? `It changes every channel of the machine ${machine}: ${which}.`
    : `It changes only ${which}.`;
  return `To use it, ${where}, and reload the service. ${effect}`;
}

function replayResult({ as_run, replayed, suggestion }, sensitivity) {
  const outcome = ({ spans, cut_share }) => `${counted(spans.length, "event")}, ${percent(cut_share)} cut`;
  return [
    waveformPlot({ ...as_run, unit: null }, `As it ran: ${outcome(as_run)}`),
    waveformPlot({ ...replayed, unit: null }, `At sensitivity ${sensitivity}: ${outcome(replayed)}`),
    foldedScores(replayed),
    note(
      "A replay learns from this stretch alone and warms up in its first 3 s, so the agent may judge close cases otherwise.",
    ),
    html("p", {}, advice(suggestion)),
    html("pre", {}, suggestion.yaml),
  ];
}
