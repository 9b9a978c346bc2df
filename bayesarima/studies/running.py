"""Run many fits, so that none depends on another, on the workers or on the order of work."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesarima.data.checks import Seed, check_flag, check_jobs, seed_sequence
from bayesarima.interrupts import interruptible
from bayesarima.messages import (
    ModelWarning,
    Notice,
    recording,
    warn,
)
from bayesarima.workers import (
    configured_jobs,
    one_thread,
    progress,
    run_tasks,
    start_workers,
)


class Outcome(NamedTuple):
    """A task's value or the reason that it has none, and its warnings."""

    value: Any
    error: str | None
    warnings: Sequence[Notice]


def attempt(function: Callable[..., Any], task: tuple[Any, ...]) -> Outcome:
    """Run one task on one thread, keeping its failure and its warnings for the caller."""
    value = error = None
    with one_thread(), recording() as caught:
        try:
            value = interruptible(function)(*task)
        except Exception as failure:  # whatever goes wrong must cost no other task its result
            error = f"{type(failure).__name__}: {failure}"
    return Outcome(value, error, caught)


@dataclass(frozen=True)
class Runner:
    """The checked ``random_seed``, ``progressbar`` and ``n_jobs`` of a study."""

    seed: np.random.SeedSequence
    progressbar: bool
    n_jobs: int

    @classmethod
    def checked(cls, random_seed: Seed, progressbar: Any, n_jobs: Any) -> "Runner":
        """Check the arguments."""
        jobs = configured_jobs() if n_jobs is None else check_jobs(n_jobs)
        return cls(seed_sequence(random_seed), check_flag("progressbar", progressbar), jobs)

    def seed_of(self, identity: str) -> np.random.SeedSequence:
        """Derive a task's seed from the study's, and from what the task is."""
        words = np.frombuffer(hashlib.sha256(identity.encode()).digest()[:16], "<u4").tolist()
        return np.random.SeedSequence(self.seed.entropy, spawn_key=(*self.seed.spawn_key, *words))

    def run(
        self,
        description: str,
        function: Callable[..., Any],
        tasks: Iterable[tuple[Any, ...]],
        total: int,
        warm_up: int = 1,
    ) -> Iterator[Outcome]:
        """Yield the outcome of each task in order.

        The first ``warm_up`` tasks run here while the workers start. That fills the disk caches,
        so that they do not each compile the same code. A few that fail do not count.
        """
        tasks = iter(tasks)
        warmed = 0
        jobs = self.n_jobs if total > warm_up + 1 else 1
        with progress(description, total, self.progressbar) as advance:
            starting = start_workers(jobs)
            for task in islice(tasks, warm_up + 3):
                outcome = attempt(function, task)
                if outcome.error is None:
                    warmed += 1
                advance(1)
                yield outcome
                if warmed == warm_up:
                    break
            list(starting)
            for outcome in run_tasks(partial(attempt, function), zip(tasks), jobs):
                advance(1)
                yield outcome


def report(outcomes: Mapping[str, Outcome], units: str, where: str) -> None:
    """Warn once of the failures, and once of each kind of warning, with its first instance."""
    kinds: dict[str, dict[str, Notice]] = {}
    for name, outcome in outcomes.items():
        for notice in outcome.warnings:
            kinds.setdefault(notice.key, {}).setdefault(name, notice)
    failed = [f"{name} ({x.error})" for name, x in outcomes.items() if x.error is not None]
    if failed:
        examples = "; ".join(failed[:3])
        if len(failed) > 3:
            examples += "; and others"
        warn(
            f"{len(failed)} of {len(outcomes)} {units} failed and are left out: {examples}.",
            ModelWarning,
            key="failed_tasks",
            remedy=f"See {where} for each reason.",
        )
    for notices in kinds.values():
        name, first = next(iter(notices.items()))
        source = "" if first.is_ours else f"{first.category}: "
        count = f"In {len(notices)} of {len(outcomes)} {units}"
        first._replace(cause=f"{count}, first {name}: {source}{first.cause}").give()


def incidents(keys: pd.DataFrame, outcomes: Sequence[Outcome]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tabulate the failures and the warnings. ``keys`` has a row that names each task."""

    def table(rows: Sequence[tuple[Any, ...]], columns: list[str]) -> pd.DataFrame:
        named = keys.iloc[[row[0] for row in rows]].reset_index(drop=True)
        return named.join(pd.DataFrame([row[1:] for row in rows], columns=columns, dtype=str))

    failures = [(i, x.error) for i, x in enumerate(outcomes) if x.error is not None]
    warned = [
        (i, notice.category, notice.message)
        for i, x in enumerate(outcomes)
        for notice in x.warnings
    ]
    return table(failures, ["reason"]), table(warned, ["category", "message"])
