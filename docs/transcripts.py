"""Run the README and the tutorial as a reader would, and renew the output that they show.

python docs/transcripts.py
"""

from __future__ import annotations

import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "docs/tutorial.md"]
STEP = re.compile(
    r"^`(?P<file>[\w./]+)`:\n\n```text\n(?P<content>.*?)^```"
    r"|^```sh\n(?P<command>sbstats .*?)^```"
    r"|^```python\n(?P<code>.*?)^```(?:\s+```text\n(?P<shown>.*?)^```)?",
    re.DOTALL | re.MULTILINE,
)


def renewed(text: str) -> str:
    """A page's text, with what each script prints in the block below it."""
    names: dict[str, object] = {}

    def follow(step: re.Match[str]) -> str:
        if step["file"]:
            Path(step["file"]).parent.mkdir(exist_ok=True)
            Path(step["file"]).write_text(step["content"], "utf-8")
        elif step["command"]:
            subprocess.run(step["command"], shell=True, check=True, stdout=subprocess.DEVNULL)
        else:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(step["code"], names)
            shown = f"\n\n```text\n{printed.getvalue()}```" if printed.getvalue() else ""
            return f"```python\n{step['code']}```{shown}"
        return step[0]

    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),
        mock.patch.dict(os.environ, PATH=path),
    ):
        return STEP.sub(follow, text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(renewed(page.read_text("utf-8")), "utf-8")
