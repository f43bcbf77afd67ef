"""What a user sees while waiting. A bar appears only once a job has proved to be long."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TypeVar

from numba.core import event

DELAY = 2.0
_Found = TypeVar("_Found")


@contextmanager
def progress(label: str, total: int | None, enabled: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts finished steps. The bar closes on Ctrl-C too."""
    started, done = time.monotonic(), 0
    bar: _NotebookBar | _TerminalBar | None = None

    def advance(steps: int) -> None:
        nonlocal bar, done
        done += steps
        if bar is None and enabled and time.monotonic() - started >= DELAY:
            bar = (_NotebookBar if _in_notebook() else _TerminalBar)(label, total)
        if bar is not None:
            bar.show(done)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close(done)


def tell(news: str) -> None:
    print(news, file=sys.stderr)


def run_jobs(
    label: str,
    work: Callable[..., _Found],
    jobs: Sequence[object],
    executor: Executor | None,
    enabled: bool,
) -> list[_Found]:
    """Each job's result, in order. After an error or Ctrl-C, an executor starts no more of them."""
    futures, results = [], []
    try:
        # pandas and xarray change the warning filters in each thread, and may not put them back.
        with warnings.catch_warnings(), progress(label, len(jobs), enabled) as advance:
            futures = [executor.submit(work, job) for job in jobs] if executor else []
            for result in (f.result() for f in futures) if executor else map(work, jobs):
                results.append(result)
                advance(1)
    finally:
        for future in futures:
            future.cancel()
    return results


def _in_notebook() -> bool:
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    return hasattr(shell, "kernel")


class _TerminalBar:
    """It writes to stderr, and replaces neither stream, since threads would not put them back."""

    def __init__(self, label: str, total: int | None) -> None:
        from rich import progress as rich
        from rich.console import Console

        self._bar = rich.Progress(
            label, rich.BarColumn(), rich.MofNCompleteColumn(), rich.TimeElapsedColumn(),
            console=Console(stderr=True), redirect_stdout=False, redirect_stderr=False,
        )  # fmt: skip
        self._task = self._bar.add_task(label, total=total)
        self._bar.start()

    def show(self, done: int) -> None:
        self._bar.update(self._task, completed=done)

    def close(self, done: int) -> None:
        self._bar.stop()


class _NotebookBar:
    """Plain HTML, which needs no widgets and stays in a saved notebook."""

    def __init__(self, label: str, total: int | None) -> None:
        self._label, self._total, self._shown = label, total, time.monotonic()
        display = sys.modules["IPython"].display.display
        self._handle = display(self._bundle(0), raw=True, display_id=True)

    def _bundle(self, done: int) -> dict[str, str]:
        count = f"{done:,}/{self._total:,}" if self._total else f"{done:,}"
        extent = f' value="{done}" max="{self._total}"' if self._total else ""
        html = f"{self._label} <progress{extent}></progress> {count}"
        return {"text/html": html, "text/plain": f"{self._label} {count}"}

    def show(self, done: int) -> None:
        if time.monotonic() - self._shown > 0.2:
            self._shown = time.monotonic()
            self._handle.update(self._bundle(done), raw=True)

    def close(self, done: int) -> None:
        self._total = self._total or done
        self._handle.update(self._bundle(done), raw=True)


class _CompileNotice(event.Listener):
    told = False

    def on_start(self, started: event.Event) -> None:
        if not _CompileNotice.told:
            _CompileNotice.told = True
            tell("Compiling, which takes a while the first time.")

    def on_end(self, ended: event.Event) -> None:
        pass


def compile_notice(enabled: bool) -> AbstractContextManager[object]:
    """Explain the silence, once a process, if a kernel is not in the cache."""
    return event.install_listener("numba:compile", _CompileNotice()) if enabled else nullcontext()
