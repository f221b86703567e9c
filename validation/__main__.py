"""Run estimators against the flaws of the simulated lab. Exits 1 if a cell fails."""

import argparse
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from validation.cells import COLUMNS, Cell, judge
from validation.rows import all_rows
from validation.table import publish


def _judge(place: tuple[str, str], given: argparse.Namespace) -> tuple[Cell, float]:
    started = time.process_time()
    settings = dict(setting.split("=", 1) for setting in given.set)
    cell = judge(all_rows()[place[0]], place[1], given.seed, given.labs, **settings)
    return cell, time.process_time() - started


def main() -> int:
    rows = all_rows()
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(rows)}")
    parser.add_argument("--flaws", nargs="+", choices=list(COLUMNS), default=list(COLUMNS))
    parser.add_argument("--jobs", type=int, default=1, help="worker processes")
    parser.add_argument("--publish", action="store_true", help="write the cells into the manual")
    trial = parser.add_argument_group("for trials, which cannot be published")
    trial.add_argument("--labs", type=int, default=240, help="the most labs in a cell")
    trial.add_argument("--seed", type=int, default=0)
    trial.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    given = parser.parse_args()
    if unknown := set(given.rows) - set(rows):
        parser.error(f"there is no row {', '.join(unknown)}; choose from {', '.join(rows)}")
    if given.publish and (given.set or given.seed or given.labs != parser.get_default("labs")):
        parser.error("the published table keeps the default settings, seed and labs")
    places = [(n, c) for n in given.rows or rows for c in given.flaws if c not in rows[n].apart]
    failed = False
    if given.jobs > 1:
        os.environ["PROOFMASS_CORES"] = "1"
    with ProcessPoolExecutor(given.jobs) as pool:
        cells = (pool.map if given.jobs > 1 else map)(partial(_judge, given=given), places)
        for place, (cell, seconds) in zip(places, cells, strict=True):
            print(f"{' / '.join(place)} ({seconds:.0f} s): {cell.describe()}", flush=True)
            failed |= cell.kind == "fails"
            if given.publish:
                publish(rows, {place: cell})
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
