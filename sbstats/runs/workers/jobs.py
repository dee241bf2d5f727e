"""Runs as the jobs of a submitit executor, which outlive the process that submitted them.

Each task is a file in one folder, and its name says how it stands: ``NAME.task`` before it has a
job, ``NAME.JOB.task`` after, and ``NAME.reply`` beside that once it has ended. The study and the
job both try the first renaming, so a study that is killed at any moment loses no job. A job whose
file has gone does nothing.
"""

from __future__ import annotations

import math
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
import uuid
from collections.abc import Sequence
from concurrent import futures
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

from sbstats.exceptions import SimulationError
from sbstats.runs.programs.guard import is_alive
from sbstats.runs.programs.processes import Programs
from sbstats.runs.sources.simulator import Outcome, Simulator
from sbstats.runs.workers import pickling
from sbstats.runs.workers.pool import Pool, Reply, Task, simulate
from sbstats.spreadsheets.writing import replace_file
from sbstats.text import plural

_FAILED = {
    *("BOOT_FAIL", "CANCELLED", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"),
}
_GONE = "COMPLETED"
# A shared file system may show a reply this long after its job has ended.
_REPLY_SECONDS = 60.0
# The scheduler and the file system are shared, so they are asked less often as a wait goes on.
_LOOK_SECONDS = 5.0
_ASK_SECONDS = 2.0, 60.0


@dataclass
class _Submitted:
    name: str
    job_id: str
    job: Any = None
    """submitit's handle, unless an earlier process submitted the job."""
    gone_since: float = math.inf
    called_off: bool = False


class JobArrays(Pool):
    """A submitit executor. The tasks that start together are one job array."""

    slack = 15.0

    def __init__(self, executor: Any, simulator: Simulator, folder: Path | None) -> None:
        self._executor = executor
        self._is_slurm = "slurm" in (executor.name(), getattr(executor, "cluster", None))
        shared = Path(*takewhile(lambda part: "%" not in part, executor.folder.parts))
        self.folder = folder or shared / f"sbstats-{uuid.uuid4().hex}"
        self._jobs: dict[futures.Future[Reply], _Submitted] = {}
        self._asked, self._looked, self._submitted = -math.inf, -math.inf, time.monotonic()
        self._file = self.folder / f"simulator-{uuid.uuid4().hex}"
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with open(self._file, "wb") as stream:
            pickling.pack(simulator, stream, ours=True)

    def submit_array(self, calls: Sequence[tuple[Task, Any, Any]]) -> list[futures.Future[Reply]]:
        """Start tasks, each with its inputs and seed."""
        files = [self.folder / f"{uuid.uuid4().hex}.task" for _ in calls]
        for file, call in zip(files, calls, strict=True):
            replace_file(file, pickle.dumps((*call, self._file, sys.path)))
        try:
            jobs = self._executor.map_array(_run_job, files)
        except RuntimeError as error:
            raise SimulationError(
                f"The jobs could not be submitted. Check their settings and your limits.\n{error}"
            ) from error
        self._submitted = time.monotonic()
        for file, job in zip(files, jobs, strict=True):
            _assign(file, job.job_id)
        return [self._watch(file.stem, j.job_id, j) for file, j in zip(files, jobs, strict=True)]

    def left_behind(self) -> dict[futures.Future[Reply], Task]:
        """The tasks that an earlier process submitted."""
        for file in self.folder.glob("*.task"):
            if "." not in file.stem:  # It may never have been submitted, and has not started.
                file.unlink(missing_ok=True)
        files = self.folder.glob("*.*.task")
        return {self._watch(*f.stem.split(".", 1)): pickle.loads(f.read_bytes())[0] for f in files}

    def look(self) -> None:
        """Give a result to the future of each job that has ended."""
        now, (soonest, latest) = time.monotonic(), _ASK_SECONDS
        waiting = {future: job for future, job in self._jobs.items() if not future.done()}
        if now - self._looked < min(_LOOK_SECONDS, (now - self._submitted) / 20):
            return
        self._looked, states = now, None
        if waiting and now - self._asked > min(latest, soonest + (now - self._submitted) / 10):
            self._asked, states = now, self._states(list(waiting.values()))
        files = set(os.listdir(self.folder))
        for future, job in waiting.items():
            state = "" if states is None else states.get(job.job_id, _GONE)
            if state:
                job.gone_since = min(job.gone_since, now) if state == _GONE else math.inf
            if f"{job.name}.reply" in files:
                future.set_result(pickle.loads((self.folder / f"{job.name}.reply").read_bytes()))
            elif state == "CANCELLED" and job.called_off:
                future.cancel()
            elif state in _FAILED or now - job.gone_since > _REPLY_SECONDS:
                how = f"ended as {state}" if state in _FAILED else "ended without a result"
                error = f"its job {job.job_id} {how}. The job's output is in {self.folder.parent}"
                future.set_result(Reply([Outcome(error=error)]))

    def forget(self, future: futures.Future[Reply]) -> None:
        """Remove the files of a task whose runs are in the log."""
        name = self._jobs.pop(future).name
        for file in [*self.folder.glob(f"{name}*.task"), self.folder / f"{name}.reply"]:
            file.unlink(missing_ok=True)

    def call_off(self) -> None:
        """Cancel the jobs that have not started."""
        if self._is_slurm and (jobs := [j for j in self._jobs.values() if not j.called_off]):
            for job in jobs:
                job.called_off = True
            _ask_slurm("scancel", "--state=PENDING", *(job.job_id for job in jobs))

    def still_queued(self) -> str:
        """What is left with the scheduler, and how to cancel it."""
        ids = [job.job_id for future, job in self._jobs.items() if not future.done()]
        if not ids:
            return ""
        arrays = " ".join(dict.fromkeys(job_id.split("_")[0] for job_id in ids))
        return (
            f"{plural(len(ids), 'job')} {'is' if len(ids) == 1 else 'are'} still queued or "
            f"running. To cancel: {'scancel' if self._is_slurm else 'kill'} {arrays}"
        )

    def any_left(self) -> bool:
        """Whether any job is queued or running, or has a result that is not in the log."""
        return any(self.folder.glob("*.*.task"))

    def close(self) -> None:
        """Remove the folder, unless jobs still need it."""
        if not self.any_left():
            shutil.rmtree(self.folder, ignore_errors=True)

    def _watch(self, name: str, job_id: str, job: Any = None) -> futures.Future[Reply]:
        self._jobs[future := futures.Future[Reply]()] = _Submitted(name, job_id, job)
        return future

    def _states(self, jobs: list[_Submitted]) -> dict[str, str] | None:
        """The state of each job that the scheduler knows; None if it does not answer."""
        if self._is_slurm:
            # submitit would ask sacct, which fails on a cluster without accounting.
            mine = f"--user={os.getuid()}"
            queue = _ask_slurm("squeue", "-h", "--array", "--all", "-t", "all", mine, "-o", "%i %T")
            return None if queue is None else dict(map(str.split, queue.splitlines()))
        return {job.job_id: "RUNNING" if _is_running(job) else "FAILED" for job in jobs}


def _is_running(job: _Submitted) -> bool:
    """The id of a job of submitit's local executor is that of its process."""
    return not job.job.done() if job.job else job.job_id.isdigit() and is_alive(int(job.job_id))


def _ask_slurm(*command: str) -> str | None:
    # A user's defaults, such as SQUEUE_PARTITION, would hide jobs.
    env = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}
    done = subprocess.run(command, capture_output=True, text=True, env=env, check=False)
    return None if done.returncode else done.stdout


def _assign(file: Path, job_id: str) -> None:
    with suppress(FileNotFoundError):
        file.rename(file.with_suffix(f".{job_id}.task"))


def _run_job(file: Path) -> None:
    """Make a task's runs, on a node of the cluster."""
    import submitit

    job = submitit.JobEnvironment()
    _assign(file, job.job_id)
    if job.global_rank or not (assigned := list(file.parent.glob(f"{file.stem}.*.task"))):
        return
    if job.cluster == "slurm":
        # submitit would ignore scancel, and end the run 90 seconds before its time limit.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(signal.SIGUSR2, signal.SIG_IGN)
    _, x, seed, simulator_file, folders = pickle.loads(assigned[0].read_bytes())
    sys.path[:0] = [folder for folder in folders if folder not in sys.path]
    try:
        with open(simulator_file, "rb") as stream:
            simulator, differences = pickling.unpack(stream)
        reply = simulate(simulator, Programs(), x, seed)._replace(differences=differences)
    except SimulationError as error:
        reply = Reply([Outcome(error=str(error), ends_study=True)])
    replace_file(file.with_suffix(".reply"), pickle.dumps(reply))
