"""`vibgate train patterns`: learns normal behaviour from a history of readings."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from agent.cli.outputs import OutputKind
from agent.cli.progress import progress
from agent.errors import RunError, UsageError
from agent.patterns.columns import Bands, topic_level
from agent.patterns.model import FORMAT, Model, save_model
from agent.patterns.training.history import TrainingHistory
from agent.patterns.training.journeys import read_journeys
from agent.patterns.training.train import train

_MODEL = OutputKind("-o", "a patterns model", (".json",), FORMAT.encode())


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("tables", nargs="+", type=Path, metavar="CSV", help="healthy readings, a journey or shift each")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help="the model to write (JSON)")
    parser.add_argument(
        "--context",
        action="append",
        default=[],
        metavar="COL,…",
        help="columns that say what is asked of the machine, the most telling first; the others are sensors",
    )
    parser.add_argument(
        "--component",
        action="append",
        default=[],
        metavar="NAME=COL,…",
        help="sensors on one part, which tell a faulty sensor from a faulty part; may be repeated",
    )


def run(args: Namespace) -> int:
    context = _columns(",".join(args.context))
    components = _components(args.component, context)
    if args.output.is_dir() or not args.output.parent.is_dir():
        raise RunError(f"-o {args.output}: not a file in a folder that exists")
    _MODEL.check(args.output, args.tables)

    with progress("reading", len(args.tables)) as advance:
        journeys = read_journeys(
            args.tables, context, advance, [each for named in components.values() for each in named]
        )
    history, rows = TrainingHistory(journeys, context, components), sum(map(len, journeys))
    with progress("mining", 2 * rows) as advance:
        model = train(history, advance)
    save_model(model, args.output)

    _describe(model)
    patterns = sum(len(known.percents) for known in model.classes)
    print(f"{args.output}: {patterns:,} patterns in {len(model.classes)} contexts, from {rows:,} rows")
    return 0


def _columns(text: str) -> list[str]:
    return list(dict.fromkeys(column.strip() for column in text.split(",") if column.strip()))


def _components(options: list[str], context: list[str]) -> dict[str, list[str]]:
    components: dict[str, list[str]] = {}
    used = dict.fromkeys(context, "a context")
    for option in options:
        name, _, listed = (part.strip() for part in option.partition("="))
        if not name or not (columns := _columns(listed)):
            raise UsageError(f"--component {option}: write it as NAME=COL,COL")
        if topic_level(name) != name:
            raise UsageError(
                f"--component {name!r}: the name becomes a level of an MQTT topic, so it has at most 128 characters "
                "and no /, +, # or control character"
            )
        if name in components:
            raise UsageError(f"--component {name} is given twice")
        for column in columns:
            if column in used:
                raise UsageError(f"--component {name}: '{column}' is already {used[column]}")
            used[column] = f"a sensor of {name}"
        components[name] = columns
    return components


def _describe(model: Model) -> None:
    for dimension in model.dimensions:
        if isinstance(dimension, Bands):
            speed = "; its stops cut the fragments" if dimension.is_speed else ""
            print(f"context {dimension.name}: bands at {', '.join(f'{edge:g}' for edge in dimension.edges)}{speed}")
        else:
            print(f"context {dimension.name}: {', '.join(dimension.values)}")
    alone = []
    for component, members in model.components.items():
        names = [model.sensors[member].name for member in members]
        if list(map(topic_level, names)) == [component]:
            alone += names
        else:
            print(f"component {component}: {', '.join(names)}")
    if alone:
        print(f"sensors of no component: {', '.join(alone)}")
