"""How long work reports its progress. The base class reports nothing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Protocol


class Tick(Protocol):
    def __call__(self, done: int, total: int | None = None, /) -> None:
        """The number of steps done so far, and their total if that has changed."""


def _unheeded(done: int, total: int | None = None, /) -> None:
    pass


class Progress:
    def say(self, message: str) -> None:
        """A line that stays."""

    @cached_property
    def _said(self) -> set[str]:
        return set()

    def say_once(self, *messages: str) -> None:
        for message in messages:
            if message not in self._said:
                self._said.add(message)
                self.say(message)

    @contextmanager
    def stage(self, description: str, total: int | None = None) -> Iterator[Tick]:
        """A piece of work."""
        yield _unheeded

    @contextmanager
    def transfer(self, description: str) -> Iterator[Callable[[int, int | None], None]]:
        """A download. The function that it gives takes the bytes so far, and the total if it is known."""
        yield lambda done, total: None


class ConsoleProgress(Progress):
    """Messages and bars on standard error."""

    def __init__(self) -> None:
        from rich.console import Console

        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def say(self, message: str) -> None:
        self._console.print(message)

    @contextmanager
    def stage(self, description: str, total: int | None = None) -> Iterator[Tick]:
        from rich import progress

        if not self._console.is_terminal:
            self.say_once(f"{description}...")
            yield _unheeded
            return
        text = progress.TextColumn("{task.description}", markup=False)
        columns = [text, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()]
        columns += [progress.TextColumn("left:"), progress.TimeRemainingColumn(compact=True)] if total else []
        with progress.Progress(*columns, console=self._console, refresh_per_second=4, redirect_stdout=False) as bar:
            task = bar.add_task(description, total=total)
            yield lambda done, total=None: bar.update(task, completed=done, total=total)
            bar.update(task, total=1, completed=1)

    @contextmanager
    def transfer(self, description: str) -> Iterator[Callable[[int, int | None], None]]:
        from rich import progress

        columns = (progress.TextColumn("{task.description}"), progress.BarColumn(), progress.DownloadColumn())
        with progress.Progress(*columns, console=self._console, disable=not self._console.is_terminal) as bar:
            task = bar.add_task(description, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)


SILENT = Progress()


def as_progress(progress: bool | Progress) -> Progress:
    return progress if isinstance(progress, Progress) else ConsoleProgress() if progress else Progress()
