"""The file beside a log that says which runs are under way, for a restart and for a status."""

from __future__ import annotations

import json
import os
import socket
from dataclasses import asdict, dataclass, field
from pathlib import Path

from sbstats.exceptions import LogError
from sbstats.runs.programs.guard import is_alive
from sbstats.spreadsheets.writing import replace_file


@dataclass
class Pending:
    """What a study had asked for when its last batch began.

    Attributes
    ----------
    study : str
        A mark of the factors and the seed, which give the runs their meaning.
    runs : list of int
        The runs' numbers. Those that have ended since are in the log.
    job_folder : str or None
        Where the runs are kept, if they are jobs that outlive the study's process.
    """

    study: str = ""
    runs: list[int] = field(default_factory=list)
    job_folder: str | None = None
    host: str = field(default_factory=socket.gethostname)
    pid: int = field(default_factory=os.getpid)

    @staticmethod
    def file(log: Path) -> Path:
        """Where a log's pending runs are listed."""
        return Path(f"{log.resolve()}.pending")

    @classmethod
    def read(cls, log: Path) -> Pending:
        """What is pending for a log, which may be nothing."""
        try:
            return cls(**json.loads(cls.file(log).read_bytes()))
        except FileNotFoundError:
            return cls()
        except (ValueError, TypeError):
            raise LogError(
                f"{cls.file(log)} is damaged, or is not from this version of sbstats. Check that "
                "no job of the study is queued, and delete that file."
            ) from None

    def write(self, log: Path) -> None:
        """Replace the file, or remove it if nothing is pending."""
        if self.runs:
            replace_file(self.file(log), json.dumps(asdict(self)).encode())
        else:
            self.file(log).unlink(missing_ok=True)

    def is_unattended(self) -> bool:
        """Whether the study's process is known to have ended."""
        return self.host == socket.gethostname() and not is_alive(self.pid)
