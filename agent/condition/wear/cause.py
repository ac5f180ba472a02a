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
HEAVY = 3.0  # times its limit
LINE = 1.5  # times the noise around it
MOST = 0.6  # of the power that was added to the velocity
MANY_HARMONICS, SOME = 0.1, 0.02  # likewise
SEVERAL_LINES = 3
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
    shaken = any(name == "velocity" or name in own.tones for name in own.over)
    rotor = _rotor_cause([own, *neighbours]) if shaken or _risen_tones(own) else None
    rough = any(name in ACCELERATION_INDICATORS or name.startswith(BAND_PREFIX) for name in own.over)
    defect = new_defect or (own.defect if rough and not rotor else None)
    if own.defect_on_order and any({"velocity", "1x"} <= signs.over for signs in (own, *neighbours)):
        defect = None  # the shaft's own harmonic is in the envelope then, and can pass for the defect's rate
    # A damaged bearing lifts the noise all over its machine.
    explained = defect or rotor or any(signs.any_defect for signs in (own, *neighbours))
    noise = "noise" if not explained and _is_broad_rise(own) else None
    return [cause for cause in (defect, rotor, noise) if cause]


def _rotor_cause(channels: Sequence[Signs]) -> str | None:
    shares = _shares_of_the_rise(channels)
    # How near each tone has come to its limit, on the channel where it is nearest.
    reach = {
        name: max(signs.levels[name].value / signs.levels[name].limit for signs in channels if name in signs.tones)
        for name in shares
    }
    if max(reach.values(), default=0.0) < NEAR_LIMIT:
        return None
    leader = max(shares, key=shares.__getitem__)
    if any(leader in pair for signs in channels for pair in signs.unresolved):
        return None
    # One high order alone is more often a vane's or a tooth's than a loose part's.
    several = max(signs.harmonics for signs in channels) >= SEVERAL_LINES
    with_first_orders = sum(shares.get(name, 0) > SOME for name in FIRST_ORDERS) > 1
    loose = shares.get("harmonics", 0) > MANY_HARMONICS and (several or with_first_orders)
    rules = shares[leader] > MOST and reach[leader] >= min(max(reach.values()), 1)
    # A heavy unbalance drives even a sound machine into harmonics.
    if loose and not (rules and leader == "1x" and reach[leader] > HEAVY):
        two_causes = rules and leader != "harmonics" and reach[leader] > 1
        return None if two_causes or _may_be_a_bearing(channels) else "looseness"
    return CAUSE_OF_TONE.get(leader, leader) if rules and leader not in ("harmonics", "3x") else None


def _shares_of_the_rise(channels: Sequence[Signs]) -> dict[str, float]:
    """For each tone that has risen, its part of the power that the velocity has gained on all channels together."""
    added: dict[str, float] = defaultdict(float)
    net: dict[str, float] = defaultdict(float)
    total = 0.0
    for signs in channels:
        risen, velocity = _risen_tones(signs), signs.levels.get("velocity")
        for name in signs.tones:
            added[name] += risen.get(name, 0.0)
            net[name] += signs.levels[name].added_power
        total += max(sum(risen.values()), velocity.added_power if velocity and velocity.rise > RISEN else 0.0)
    # A tone that rose on one sensor and fell on the others has only moved.
    return {name: power / total for name, power in added.items() if power and net[name] > power / 2}


def _may_be_a_bearing(channels: Sequence[Signs]) -> bool:
    """Its impacts have low harmonics too, of which some fall on the shaft's orders. They add little velocity."""
    over = {name for signs in channels for name in signs.over}
    return "velocity" not in over and ("envelope" in over or any(signs.any_defect for signs in channels))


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


def _is_broad_rise(signs: Signs) -> bool:
    if not (signs.sound and signs.sound.form == "noise") or signs.over <= {"kurtosis"}:
        return False
    highest = max(level.rise for name, level in signs.levels.items() if name.startswith(BAND_PREFIX))
    return highest > RISEN * _common_rise(signs)
