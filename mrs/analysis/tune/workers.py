"""Running trials in several processes."""

import logging
import multiprocessing
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

import numpy as np

from mrs.analysis.tune.trials import OutageTrial
from mrs.nav.settings import EstimatorSettings
from mrs.table import Table

Task = tuple[int, EstimatorSettings]
"""The number of a trial, and the candidate to run it with."""


@contextmanager
def trial_runner(every: list[OutageTrial], jobs: int) -> Iterator[Callable[[list[Task]], Iterator[Table]]]:
    """Yield a function that runs tasks in `jobs` processes, and gives their errors in order."""
    if jobs == 1:
        yield lambda tasks: (_quietly(every[number], settings) for number, settings in tasks)
        return
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker, (every,))
    try:
        yield lambda tasks: pool.map(_work, tasks)
    finally:
        pool.shutdown(cancel_futures=True)


_worker_trials: list[OutageTrial] = []


def _start_worker(every: list[OutageTrial]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends the work
    _worker_trials.extend(every)


def _work(task: Task) -> Table:
    return _quietly(_worker_trials[task[0]], task[1])


def _quietly(trial: OutageTrial, settings: EstimatorSettings) -> Table:
    """A poor candidate's resets are no news."""
    logging.disable(logging.WARNING)
    try:
        with np.errstate(all="ignore"):
            return trial.errors(settings)
    finally:
        logging.disable(logging.NOTSET)
