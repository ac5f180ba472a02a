"""Says what was expected of abnormal readings, and where in the lattice of contexts they would be normal."""

from typing import Any

import numpy as np

from agent.messages.conformity import Range
from agent.patterns.columns import MIDDLE, topic_level
from agent.patterns.fragments import context_names
from agent.patterns.judge import ABNORMAL, Reading
from agent.patterns.knowledge import Knowledge
from agent.patterns.lattice import Context, generalisations
from agent.patterns.model import Model

EXPECTED_WITHIN = 3.0  # standard deviations


class Explainer:
    def __init__(self, model: Model, knowledge: Knowledge) -> None:
        self._sensors, self._components, self._knowledge = model.sensors, model.components, knowledge
        self._names = context_names(model.dimensions)

    def __call__(self, cause: str, sensors: list[int], reading: Reading) -> dict[str, Any]:
        """The fields of a message that describe its worst row. The first of `sensors` is abnormal in it."""
        sensors = [sensor for sensor in sensors if not np.isnan(reading.moment.values[sensor])]
        first, fits = self._sensors[sensors[0]], self._fitting_context(sensors, reading)
        sentences = [self._finding(sensors[0], reading), self._blame(cause, first.component)]
        if not reading.blocked[sensors[0]]:
            sentences.append(self._elsewhere(fits, reading.compared_with))
        return {
            "channel": first.component if cause == "component" else topic_level(first.name),
            "context": dict(zip(self._names, reading.moment.context, strict=True)),
            "compared_with": self._labelled(reading.compared_with),
            "fits_context": None if fits is None else self._labelled(fits),
            "observed": {self._sensors[sensor].name: float(reading.moment.values[sensor]) for sensor in sensors},
            "expected": {self._sensors[sensor].name: self._expected(sensor, reading) for sensor in sensors},
            "reason": " ".join(filter(None, sentences)),
        }

    def _expected(self, sensor: int, reading: Reading) -> Range:
        """The estimate's range; or, where only the level is wrong, the levels that the patterns ask for."""
        estimate = reading.moment.values[sensor] - reading.offsets[sensor]
        bounds = estimate + np.array([-1, 1]) * EXPECTED_WITHIN * reading.spreads[sensor]
        if reading.level_scores[sensor] < ABNORMAL and reading.misfits[sensor] <= EXPECTED_WITHIN:
            low, high = self._knowledge.patterns(reading.compared_with).expected(reading.fragment, reading.row, sensor)
            scale = self._sensors[sensor]
            bounds = scale.middle + (np.array([low - 0.5, high + 0.5]) - MIDDLE) * scale.width
        decimals = 1 - int(np.floor(np.log10(reading.spreads[sensor])))
        return Range(*bounds.round(decimals).tolist())

    def _fitting_context(self, sensors: list[int], reading: Reading) -> Context | None:
        if reading.blocked[sensors[0]]:
            return None
        for context in generalisations(reading.compared_with):
            if (self._knowledge.scores(context, reading.fragment)[reading.row, sensors] > 0).all():
                return context
        return None

    def _finding(self, sensor: int, reading: Reading) -> str:
        name, value = self._sensors[sensor].name, reading.moment.values[sensor]
        if reading.blocked[sensor]:
            return f"{name} is stuck at {value:g}, for longer than it ever was in the history."
        expected = self._expected(sensor, reading)
        context = ", ".join(f"{column} {label}" for column, label in self._labelled(reading.compared_with).items())
        where = f" with {context}" if context else ""
        return f"{name} reads {value:g} where {expected.low:g} to {expected.high:g} was expected{where}."

    def _blame(self, cause: str, component: str) -> str:
        if cause == "component":
            return f"Other sensors on {component} are off too: check {component} itself."
        if len(self._components[component]) > 1:
            return f"The rest of {component} reads as expected: check the sensor."
        return "It has no second sensor beside it: check the sensor, then the machine."

    def _elsewhere(self, fits: Context | None, own: Context) -> str:
        if fits is None:
            return "The level is normal in no more general context either." if any(own) else ""
        if fits == own:
            return "The level occurs in this context, but not with the other readings as they are."
        dropped = [name for name, label, kept in zip(self._names, own, fits, strict=True) if label != kept]
        return f"The level would be normal with another {' and '.join(dropped)}."

    def _labelled(self, context: Context) -> dict[str, str]:
        return {name: label for name, label in zip(self._names, context, strict=True) if label is not None}
