"""``python -m benchmarks [NAME...]`` runs the benchmarks, and exits 1 if a target is missed."""

import compileall
import importlib
import pkgutil
import sys
import tempfile
from pathlib import Path

LEADING = ("jobs", "scaling", "startup")  # whole jobs, which are what users wait for
HELPERS = ("__main__", "experiments", "harness", "simulated")


def main() -> int:
    modules = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    known = [*LEADING, *(name for name in modules if name not in (*LEADING, *HELPERS))]
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"there is no benchmark {', '.join(unknown)}; choose from {', '.join(known)}")
    # As pip does on installing, but not for a checkout, where Python may be told to keep none.
    for package in ("proofmass", "proofmass_plugins"):
        compileall.compile_dir(importlib.import_module(package).__path__[0], quiet=1)
    print("| benchmark | measured | target | met | detail |\n| --- | --- | --- | --- | --- |")
    missed = False
    for name in sys.argv[1:] or known:
        with tempfile.TemporaryDirectory() as scratch:
            for figure in importlib.import_module(f"benchmarks.{name}").measure(Path(scratch)):
                value = f"{float(f'{figure.value:.3g}'):g} {figure.unit}"
                target = met = "–"
                if figure.target is not None:
                    target = f"{'≤' if figure.at_most else '≥'} {figure.target:g} {figure.unit}"
                    met = "**no**" if figure.missed else "yes"
                print(
                    f"| {figure.what} | {value} | {target} | {met} | {figure.detail} |", flush=True
                )
                missed |= figure.missed
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
