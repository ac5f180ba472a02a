"""Score detection and cleaning against their targets.

With no PART and no --seed, prints the docs' tables: three seeds, each choice of scorers, and each sensitivity.
Otherwise runs those parts once, and exits 1 if a figure misses its target.
"""

import os
import sys
from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # read when numpy loads

from agent.config.loader import load_config
from agent.errors import UsageError
from benchmarks.scorecard.parts import PARTS
from benchmarks.scorecard.tables import Runs, print_curve, print_once, print_scorers, print_seeds


def main():
    parser = ArgumentParser(prog="python -m benchmarks.scorecard", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument(
        "--data",
        type=Path,
        metavar="DIR",
        help="holds steady/, changing/, natural/, field/, saturated/, cheap/ and life/",
    )
    parser.add_argument("--seed", type=int, help="draws other sizes and places of the faults")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="change one setting")
    parser.add_argument("--verbose", action="store_true", help="list the cases that went wrong")
    args = parser.parse_args()
    once = args.parts or args.seed is not None
    if unknown := [part for part in args.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]}; choose from {', '.join(PARTS)}")
    try:
        load_config(None, args.set)
    except UsageError as error:
        parser.error(str(error))
    if not args.data:
        print("On simulated machines, so without natural bad data. --data DIR takes public recordings.\n")
    with ProcessPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        runs = Runs(pool, args.data, args.set)
        if once:
            return 0 if print_once(runs, args.parts or list(PARTS), args.seed or 0, args.verbose) else 1
        print_seeds(runs, args.verbose)
        print_scorers(runs)
        print_curve(runs)
    return 0


if __name__ == "__main__":
    sys.exit(main())
