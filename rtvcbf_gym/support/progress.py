"""The progress bar of long jobs."""

import contextlib
from collections.abc import Callable, Iterator

from rich import progress
from rich.console import Console


@contextlib.contextmanager
def progress_bar(
    label: str, total: int, done: int = 0, quiet: bool = False
) -> Iterator[Callable[..., None]]:
    """Yield `update(done, note="")`. The bar goes to standard error."""
    columns = (
        progress.TextColumn(label, markup=False),
        progress.BarColumn(bar_width=20),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("{task.description}", markup=False),
    )
    console = Console(stderr=True, quiet=quiet)
    with progress.Progress(*columns, console=console, refresh_per_second=2) as bar:
        task = bar.add_task("", total=total, completed=done)

        def update(completed: int, note: str = "") -> None:
            bar.update(task, completed=completed, description=note)

        yield update
