"""The sample rates that sensors and loggers are usually set to."""

_USUAL_HZ = (
    *(base * 2**power for base in (50, 52, 62.5) for power in range(11)),
    *(1500, 2500, 3000, 5000, 6000, 10_000, 12_000, 20_000, 24_000, 44_100, 48_000, 96_000),
)


def usual_rate(rate_hz: float, tolerance: float) -> float | None:
    """The nearest, if it is within this share of the rate."""
    nearest = min(_USUAL_HZ, key=lambda usual_hz: abs(usual_hz / rate_hz - 1))
    return nearest if abs(nearest / rate_hz - 1) < tolerance else None
