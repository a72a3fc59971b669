"""Progress on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TimeElapsedColumn


@contextmanager
def track(description: str, shown: bool) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of (done, total). A terminal gets a bar, and a log gets one line."""
    console = Console(stderr=True)
    if shown and not console.is_terminal:
        console.print(f"{description}...", highlight=False)
    columns = (SpinnerColumn(), description, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not (shown and console.is_terminal)) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
