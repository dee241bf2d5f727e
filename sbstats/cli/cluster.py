"""The executor that ``--slurm`` or ``--dask`` asks for."""

from __future__ import annotations

import argparse
import re
import shutil
from contextlib import ExitStack
from typing import Any

from sbstats.exceptions import InputError, import_extra

_CONNECT_SECONDS = 10


def open_executor(args: argparse.Namespace, stack: ExitStack) -> Any:
    """The executor, if the flags name one. A connection lasts as long as the stack."""
    if sum([bool(args.slurm), args.dask is not None, args.jobs != 1]) > 1:
        raise InputError(
            "Give only one of --jobs, --slurm and --dask. On a cluster, --batch-size is the most "
            "runs at once."
        )
    if args.dask is None:
        return _slurm(args.slurm, f"{args.runs or 'sbstats'}.jobs") if args.slurm else None
    distributed = import_extra("distributed", "dask", "--dask")
    try:
        return stack.enter_context(distributed.Client(args.dask, timeout=_CONNECT_SECONDS))
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {args.dask} ({error}). Give the address that "
            "'dask scheduler' printed, such as tcp://HOST:8786."
        ) from None


def _slurm(settings: list[str], folder: str) -> Any:
    submitit = import_extra("submitit", "slurm", "--slurm")
    if not shutil.which("sbatch") or not shutil.which("srun"):
        raise InputError("Slurm's commands were not found. Use --slurm on a cluster's login node.")
    options: dict[str, Any] = {}
    setup = []
    for setting in settings:
        key, has_value, value = setting.partition("=")
        if not re.fullmatch(r"[a-z][-a-z_]+", key) or not value.isprintable():
            raise InputError(
                f"--slurm is {setting!r}. Give one of sbatch's long options on one line, without "
                "its dashes, as in --slurm time=120 --slurm mem=4G."
            )
        if key in ("array", "wrap", "wait"):
            raise InputError(f"sbstats makes the job arrays itself. Leave out --slurm {key}.")
        if key == "setup":
            setup.append(value)
        else:
            options[key.replace("-", "_")] = value if has_value else True
    executor = submitit.SlurmExecutor(folder)
    # The site's defaults hold, not submitit's five minutes. Without srun, a program may call it.
    executor.update_parameters(job_name="sbstats", time=None, wckey=None, signal_delay_s=0)
    executor.update_parameters(use_srun=False, setup=setup, additional_parameters=options)
    return executor
