"""Progress bars, and work shared out through joblib."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

_Result = TypeVar("_Result")


@contextmanager
def progress(description: str, total: int, show: bool) -> Iterator[Callable[[float], None]]:
    """Show a bar in terminals and notebooks, and give the function that advances it."""
    if not show:
        yield lambda steps: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    visible = console.is_terminal or console.is_jupyter
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, disable=not visible) as bar:
        task = bar.add_task(description, total=total)
        yield lambda steps: bar.advance(task, steps)


def run_tasks(
    function: Callable[..., _Result], tasks: Sequence[tuple[Any, ...]], n_jobs: int
) -> Iterator[_Result]:
    """Yield ``function(*task)`` for each task in order, from the active joblib back end."""
    if n_jobs == 1:
        return (function(*task) for task in tasks)
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    lazily = getattr(get_active_backend()[0], "supports_return_generator", False)
    parallel = Parallel(n_jobs=n_jobs, return_as="generator" if lazily else "list")
    return iter(parallel(delayed(function)(*task) for task in tasks))
