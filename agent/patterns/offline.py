"""Judges a table of readings from a file."""

import math
from collections.abc import Iterator
from pathlib import Path

from agent.config.root import Config
from agent.messages.conformity import Conformity
from agent.patterns.columns import Cell, Floats
from agent.patterns.model import Model, load_model
from agent.patterns.monitor import Monitor
from drivers.files.readings import read_readings
from drivers.source import SourceError


def scan_readings(model_path: Path, table_path: Path, config: Config) -> Iterator[Conformity]:
    """In a table without date-times, the rows are a second apart from the epoch on."""
    return judge_table(load_model(model_path), table_path, config.gateway)


def judge_table(model: Model, path: Path, gateway: str = "") -> Iterator[Conformity]:
    table = read_readings(path)
    columns: dict[str, Floats | list[str]] = {**table.numbers, **table.texts}
    folded = {name.casefold(): cells for name, cells in columns.items()}
    columns |= {
        name: folded[name.casefold()] for name in set(model.columns) - set(columns) if name.casefold() in folded
    }
    if missing := [name for name in model.columns if name not in columns]:
        raise SourceError(
            f"{path}: the patterns model was made for other columns: the table lacks {', '.join(missing)}; "
            f"it has {', '.join(columns)}"
        )
    monitor, time = Monitor(model, gateway), 0.0
    for place in range(table.rows):
        if table.times is None:
            time = float(place)
        elif not math.isnan(table.times[place]):
            time = float(table.times[place])
        row: dict[str, Cell] = {name: columns[name][place] for name in model.columns}
        yield from monitor.push(row, time)
    yield from monitor.finish()
