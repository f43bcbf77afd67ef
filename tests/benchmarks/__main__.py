"""Run the benchmarks, or those that are named, and print rows of a Markdown table."""

import argparse
import importlib
import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

SUITES = "gradients", "em", "sampling", "startup", "growth", "wide"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("suites", nargs="*", help=f"any of {', '.join(SUITES)}; by default all")
for suite in parser.parse_args().suites or SUITES:
    if suite not in SUITES:
        parser.error(f"there is no suite {suite!r}")
    print(f"\n{suite}")
    for row in importlib.import_module(f"tests.benchmarks.{suite}").run():
        print("|", " | ".join(row), "|", flush=True)
