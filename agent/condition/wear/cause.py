"""The probable cause of an alarm, from what rose over the healthy reference.

The rules are an analyst's first ones. Unbalance shakes a machine once a turn, and misalignment twice. Looseness cuts
the motion off, which makes many harmonics. A motor's magnetic pull comes at twice the mains frequency. Real machines
also break these rules, so a cause is named only where one sign makes most of the rise over all of their sensors.
"""

from collections import defaultdict
from collections.abc import Sequence

from agent.condition.wear.indicators import BACKGROUND
from agent.condition.wear.signs import Signs
from agent.messages.condition import ACCELERATION_INDICATORS, BAND_PREFIX, DEFECTS, Defect

CAUSE_OF_TONE = {"1x": "unbalance", "2x": "misalignment", "harmonics": "looseness", "2x_mains": "electrical"}
FIRST_ORDERS = ("1x", "2x", "3x")

RISEN = 1.5  # times the healthy level, beyond what the whole signal rose by
NEAR_LIMIT = 0.7
LINE = 1.5  # times the noise around it
MOST = 0.6  # of the power that was added to the velocity
MANY_HARMONICS, SOME = 0.12, 0.02  # likewise
FILLED = 0.05  # of the healthy RMS; an emptier band may hold only the sensor's own noise


def indicator_of(cause: str) -> str:
    """The one that shows it best, and so tells which sensor is nearest to it."""
    if cause in DEFECTS:
        return "envelope"
    return next(
        (tone for tone, its_cause in CAUSE_OF_TONE.items() if its_cause == cause), "rms" if cause == "noise" else cause
    )


def causes_of(own: Signs, neighbours: Sequence[Signs], new_defect: Defect | None) -> list[str]:
    """The surest first. A bearing and a rotor can fail together, as each has signs of its own.

    `new_defect` is one that the channel has named steadily, and that its reference did not have.
    """
    over = [name for name, level in own.levels.items() if level.over]
    shaken = any(name == "velocity" or name in own.tones for name in over)
    rotor = _rotor_cause([own, *neighbours]) if shaken or _risen_tones(own) else None
    rough = any(name in ACCELERATION_INDICATORS or name.startswith(BAND_PREFIX) for name in over)
    defect = new_defect or (own.defect if rough and not rotor else None)
    # A damaged bearing lifts the noise all over its machine.
    explained = defect or rotor or any(signs.any_defect for signs in (own, *neighbours))
    noise = "noise" if not explained and _is_broad_rise(own, over) else None
    return [cause for cause in (defect, rotor, noise) if cause]


def _rotor_cause(channels: Sequence[Signs]) -> str | None:
    added: dict[str, float] = defaultdict(float)
    net: dict[str, float] = defaultdict(float)
    near_limit, total = set(), 0.0
    for signs in channels:
        risen = _risen_tones(signs)
        for name in signs.tones:
            added[name] += risen.get(name, 0.0)
            net[name] += signs.levels[name].added_power
        near_limit |= {name for name in risen if signs.levels[name].value > NEAR_LIMIT * signs.levels[name].limit}
        velocity = signs.levels.get("velocity")
        total += max(sum(risen.values()), velocity.added_power if velocity and velocity.rise > RISEN else 0.0)
    # A tone that rose on one sensor and fell on the others has only moved.
    shares = {name: power / total for name, power in added.items() if power and net[name] > power / 2}
    if not near_limit & shares.keys():
        return None
    leader = max(shares, key=shares.__getitem__)
    if any(leader in pair for signs in channels for pair in signs.unresolved):
        return None
    # One high order alone is more often a vane's or a tooth's than a loose part's.
    loose = shares.get("harmonics", 0) > MANY_HARMONICS and sum(shares.get(name, 0) > SOME for name in FIRST_ORDERS) > 1
    if leader in ("harmonics", "3x") or shares[leader] < MOST:
        return "looseness" if loose else None
    return None if loose and leader != "1x" else CAUSE_OF_TONE.get(leader, leader)


def _risen_tones(signs: Signs) -> dict[str, float]:
    """The power that each tone has gained, where it is a line and has outgrown the rest of the signal."""
    common, levels = _common_rise(signs), {name: signs.levels[name] for name in signs.tones}
    return {
        name: level.value**2 - max(level.healthy, level.floor) ** 2
        for name, level in levels.items()
        if level.rise > RISEN * common and level.value > LINE * level.floor
    }


def _common_rise(signs: Signs) -> float:
    """The factor by which all of the signal has grown, as it does under a higher load. That points to no part."""
    if BACKGROUND not in signs.levels:
        return 1.0
    least = FILLED * signs.levels["rms"].healthy
    bands = [level for name, level in signs.levels.items() if name.startswith(BAND_PREFIX) and level.healthy > least]
    return max(1.0, min(level.rise for level in (signs.levels[BACKGROUND], *bands)))


def _is_broad_rise(signs: Signs, over: list[str]) -> bool:
    if not (signs.sound and signs.sound.form == "noise") or over in ([], ["kurtosis"]):
        return False
    highest = max(level.rise for name, level in signs.levels.items() if name.startswith(BAND_PREFIX))
    return highest > RISEN * _common_rise(signs)
