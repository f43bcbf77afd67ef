"""Run the benchmarks, or those that are named, and print rows of a Markdown table."""

import argparse
import importlib
import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

SUITES = (
    "gradients",
    "em",
    "sampling",
    "startup",
    "growth",
    "long",
    "wide",
    "classes",
    "mixing",
    "cores",
    "counts",
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", help=f"any of {', '.join(SUITES)}; by default all")
parser.add_argument(
    "--against",
    metavar="COMMIT",
    help="install this commit, and time it beside the checkout; the names are then those of jobs",
)
arguments = parser.parse_args()
if not arguments.against and (unknown := set(arguments.names) - set(SUITES)):
    parser.error(f"there is no suite {unknown.pop()!r}")
for suite in ["versions"] if arguments.against else arguments.names or SUITES:
    print(f"\n{suite}")
    given = [arguments.against, *arguments.names] if arguments.against else []
    for row in importlib.import_module(f"tests.benchmarks.{suite}").run(*given):
        print("|", " | ".join(row), "|", flush=True)
