"""What a user sees while waiting. A bar appears only once a job has proved to be long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from numba.core import event
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

DELAY = 2.0


@contextmanager
def progress(label: str, total: int | None, enabled: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts finished steps. The bar closes on Ctrl-C too."""
    started, done = time.monotonic(), 0
    bar: Progress | None = None

    def advance(steps: int) -> None:
        nonlocal bar, done
        done += steps
        if bar is None and enabled and time.monotonic() - started >= DELAY:
            columns = TextColumn(label), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
            bar = Progress(*columns, console=Console(stderr=True), redirect_stdout=False)
            bar.add_task(label, total=total)
            bar.start()
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.stop()


class _CompileNotice(event.Listener):
    told = False

    def on_start(self, started: Any) -> None:
        if not _CompileNotice.told:
            _CompileNotice.told = True
            print("Compiling, which takes a while the first time.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


def compile_notice(enabled: bool) -> AbstractContextManager[Any]:
    """Explain the silence, once a process, if a kernel is not in the cache."""
    return event.install_listener("numba:compile", _CompileNotice()) if enabled else nullcontext()
