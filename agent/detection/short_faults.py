"""The verdict on a segment after which the usual signal came back."""

from agent.config.detection import DetectionSettings
from agent.detection.habits.history import MachineHistory
from agent.detection.segments.edges import bias_span
from agent.detection.segments.profile import Profile
from agent.detection.segments.reference import RecentReference
from agent.detection.segments.segment import EDGE_FRAMES, Segment
from agent.detection.sensor.diagnosis import Diagnosis, SensorCheck, diagnosis_of, is_proven
from agent.detection.sensor.measures import FEWEST_SAMPLES, Measures
from agent.detection.spans import Fault

BRIEF_S = 0.15  # a slow sensor's few frames last longer than this, and can hold more than an impulse
SHORTEST_STOP_S = 1.2  # no machine stops and starts again in less
LOUDEST_STOP = 0.5  # of the machine's RMS
CLEAR, CONVINCING = 1.5, 3.0  # times the scorers' threshold, to cut noise as loud as the machine, and a machine's like
GRADUAL = ("bias", "mains", "saturation")  # the causes that can fade in and out
MOST_PARTS = 3  # of a segment between blows; more are the pauses in a train of impacts
LOUDER = 1.25  # times the machine's RMS

BURST = (
    "Something that this machine has not done before was added to its signal for a moment, at {:.1f} times its RMS. "
    "Look for a drive or a relay near the cable, or for work on the machine."
)


class ShortFaults:
    def __init__(self, settings: DetectionSettings, check: SensorCheck, history: MachineHistory) -> None:
        self._settings, self._check, self._history = settings, check, history

    def judge(self, segment: Segment, reference: RecentReference) -> list[Fault]:
        """A stroke of the machine can hide a fault that it falls into, so the parts beside it are judged too."""
        is_brief = len(segment.numbers) <= EDGE_FRAMES and segment.seconds < BRIEF_S
        if is_brief and not segment.profile.is_floor_beside(reference.profile):
            return []  # the impulse finder sees to it
        usual, odds = self._check.comparison_for(segment, reference)
        if fault := self._fault_in(segment, reference, usual, odds, is_whole=True):
            return [fault]
        if len(parts := segment.parts_between_blows()) > MOST_PARTS:
            return []
        return [fault for part in parts if (fault := self._fault_in(part, reference, usual, odds))]

    def _fault_in(
        self, segment: Segment, reference: RecentReference, usual: Measures | None, odds: float, is_whole: bool = False
    ) -> Fault | None:
        start, end = segment.inner
        if end - start < FEWEST_SAMPLES:
            start, end = segment.start, segment.end
        found = self._check.examine(start, end, usual, odds, is_short=True)
        profile, machine = segment.profile, reference.profile
        if found and found.cause != "no_machine":
            if found.cause not in GRADUAL and segment.score < CONVINCING and not segment.has_abrupt_edge():
                return None
            in_doubt = not is_proven(found.cause, self._check.latest, usual)
            is_habit = in_doubt and self._history.is_habit("bursts", segment.rows, machine, strictly=True)
            return None if is_habit else placed(found, segment, reference)
        is_noise = found is not None or _is_replaced_by_noise(segment, machine)
        if not is_noise and not profile.is_floor_beside(machine):
            return self._lone_burst(segment, reference)
        if not is_noise and not is_whole:
            return None  # it may just be the calm between two blows
        return (
            placed(diagnosis_of("no_machine"), segment, reference)
            if self._is_break(segment, machine, is_noise)
            else None
        )

    def _is_break(self, segment: Segment, machine: Profile, is_noise: bool) -> bool:
        """Rather than a short stop, or a pause in which the machine idles."""
        profile, standstill = segment.profile, self._history.standstill
        if "dropout" in self._settings.keep or standstill.verdict_by_speed() is False:
            return False
        if standstill.is_floor(machine) and not (is_noise and profile.is_floor_beside(machine)):
            return False
        seen_before, as_loud = self._history.states.knows(profile), profile.sigma > LOUDEST_STOP * machine.sigma
        if as_loud and _is_replaced_by_noise(segment, machine) and segment.has_abrupt_edge():
            return True  # no machine turns into white noise and stays about as loud
        if as_loud and segment.score < CLEAR:
            return False
        if (seen_before and not profile.is_white) or not segment.is_level_drop(machine):
            return False
        if segment.start <= segment.buffer.origin:
            return segment.has_entry and segment.leaves_abruptly()  # since a restart
        if seen_before or not is_noise:
            return segment.enters_abruptly() and segment.leaves_abruptly()
        if as_loud and (profile.colour < machine.colour or segment.turns_white):
            return True
        return segment.enters_abruptly() or (segment.seconds < SHORTEST_STOP_S and segment.leaves_abruptly())

    def _lone_burst(self, segment: Segment, reference: RecentReference) -> Fault | None:
        """What could be mechanical is cut only if it is switched on and off, sounds different, and is new."""
        profile, usual = segment.profile, reference.profile
        if "interference" in self._settings.keep or profile.typical_sigma < LOUDER * usual.typical_sigma:
            return None
        if self._history.is_habit("bursts", segment.rows, usual) or self._history.states.knows(profile):
            return None
        if segment.score < CONVINCING or profile.holds_impacts or not profile.is_reshaped(usual):
            return None
        if not (segment.enters_abruptly() and segment.leaves_abruptly()):
            return None
        return Fault(
            "interference", segment.entry, segment.exit, BURST.format(profile.sigma / usual.sigma), segment.scores
        )


def _is_replaced_by_noise(segment: Segment, machine: Profile) -> bool:
    """Louder noise may only mask the machine, as when a pump draws air."""
    return segment.profile.sigma < LOUDER * machine.sigma and segment.turns_white


def placed(found: Diagnosis, segment: Segment, reference: RecentReference) -> Fault | None:
    """The fault with its exact edges. None where the samples leave less than a frame of it."""
    buffer = segment.buffer
    if found.cause == "bias":
        start, end = bias_span(buffer, segment.start, segment.end, reference.bias, reference.rms, segment.earliest)
    else:
        start, end = segment.entry, segment.exit
    return found.fault(start, end, segment.scores) if end - start >= buffer.length else None
