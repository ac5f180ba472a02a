"""Rows in, `conformity` messages out: smooths the scores, and follows each component's stretches of misfit."""

from collections import deque
from collections.abc import Iterator
from typing import Literal

import numpy as np

from agent.messages.base import rfc3339
from agent.messages.conformity import Conformity
from agent.patterns.columns import Floats, Row
from agent.patterns.explain import Explainer
from agent.patterns.fragments import Fragmenter, Moment
from agent.patterns.judge import ABNORMAL, Reading, ReadingScorer
from agent.patterns.model import Model

SMOOTHING = 3  # rows
QUIET_ROWS = 5  # of good readings end a stretch
MAX_ROWS = 360  # in one message; a misfit that lasts is told again
OFF_TOO = 2.5  # standard deviations: enough for a sensor to share in a fault that another has shown


class Misfit:
    """Rows in which a component has abnormal readings. The arrays count rows, by sensor of the component."""

    def __init__(self, members: list[int], start: int, due: int) -> None:
        self.members, self.start, self.due = members, start, due
        self.end, self.time = start, 0.0
        self.present, self.abnormal, self.off, self.score_sums = np.zeros((4, len(members)))
        self.worst: dict[int, Reading] = {}

    def count(self, smoothed: Floats, reading: Reading) -> None:
        scores, misfits = smoothed[self.members], reading.misfits[self.members]
        abnormal = scores < ABNORMAL
        self.present += ~np.isnan(misfits)
        self.abnormal += abnormal
        self.off += misfits > OFF_TOO
        self.score_sums += scores * abnormal

    def remember(self, sensor: int, reading: Reading) -> None:
        if sensor not in self.worst or reading.misfits[sensor] > self.worst[sensor].misfits[sensor]:
            self.worst[sensor] = reading

    def causes(self) -> Iterator[tuple[Literal["sensor", "component"], list[int], float]]:
        """The cause, its sensors with the most abnormal first, and its score. Most of a component is the component."""
        ranked = np.argsort(-self.abnormal, kind="stable")
        named = self.abnormal >= self.abnormal.max() / 4
        off = named | (self.off > self.present / 2)
        if off.sum() > max(np.count_nonzero(self.present) / 2, 1):
            sensors = [self.members[place] for place in ranked if off[place]]
            yield "component", sensors, self.score_sums.sum() / self.abnormal.sum()
        else:
            for place in ranked[named[ranked]]:
                yield "sensor", [self.members[place]], self.score_sums[place] / self.abnormal[place]


class Monitor:
    """`notice_rows` is how long a new misfit may last before it is first told."""

    def __init__(self, model: Model, gateway: str, notice_rows: int = MAX_ROWS) -> None:
        self._model, self._components = model, model.components
        self._gateway, self._notice_rows = gateway, notice_rows
        self._fragmenter = Fragmenter(model.dimensions, [sensor.name for sensor in model.sensors])
        self._judge = ReadingScorer(model)
        self._explain = Explainer(model, self._judge.knowledge)
        self._window: deque[Reading | None] = deque([None] * SMOOTHING, SMOOTHING)
        self._position = 0
        self._open: dict[str, Misfit] = {}
        self._told_until = dict.fromkeys(self._components, -QUIET_ROWS)

    def push(self, row: Row, time: float) -> list[Conformity]:
        return list(self._score(self._fragmenter.push(row, time)))

    def finish(self) -> list[Conformity]:
        messages = list(self._score(self._fragmenter.finish()))
        for _ in range(SMOOTHING // 2):
            messages += self._smooth(None)
        return messages + [message for name in list(self._open) for message in self._tell(name)]

    def _score(self, fragments: list[list[Moment]]) -> Iterator[Conformity]:
        for fragment in fragments:
            for reading in self._judge(fragment):
                yield from self._smooth(reading)

    def _smooth(self, newest: Reading | None) -> Iterator[Conformity]:
        self._window.append(newest)
        if (reading := self._window[SMOOTHING // 2]) is None:
            return
        nearby = [each for each in self._window if each]
        # A good reading does not excuse a bad one beside it: random values land well now and then.
        smoothed = np.minimum([each.scores for each in nearby], 0.0).sum(axis=0) / SMOOTHING
        touched: dict[str, Misfit] = {}
        for sensor in np.flatnonzero(smoothed < ABNORMAL).tolist():
            name = self._model.sensors[sensor].component
            stretch = touched[name] = self._open.get(name) or self._begin(name, reading)
            stretch.remember(sensor, min([reading, *nearby], key=lambda each: each.scores[sensor]))
        self._position += 1
        for stretch in touched.values():
            stretch.end, stretch.time = self._position, reading.moment.time
            stretch.count(smoothed, reading)
        for name, stretch in list(self._open.items()):
            if self._position >= min(stretch.due, stretch.end + QUIET_ROWS):
                yield from self._tell(name)

    def _begin(self, name: str, reading: Reading) -> Misfit:
        members, told_until = self._components[name], self._told_until[name]
        blocked_for = int((reading.moment.repeats * reading.blocked)[members].max())
        start = max(self._position + 1 - max(blocked_for, 1), told_until)
        goes_on = self._position < told_until + QUIET_ROWS
        self._open[name] = Misfit(members, start, self._position + (MAX_ROWS if goes_on else self._notice_rows))
        return self._open[name]

    def _tell(self, name: str) -> Iterator[Conformity]:
        stretch = self._open.pop(name)
        self._told_until[name] = stretch.end
        for cause, sensors, score in stretch.causes():
            yield Conformity(
                gateway=self._gateway,
                time=rfc3339(stretch.time),
                start_sample=stretch.start,
                end_sample=stretch.end,
                score=round(float(score), 3),
                cause=cause,
                component=name,
                **self._explain(cause, sensors, stretch.worst[sensors[0]]),
            )
