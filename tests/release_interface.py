"""Describes the public interface. That of a release is in formats/release-*/interface.json.

With a checkout of the release first on the path, ``python release_interface.py FILE`` writes it
beside the release's saved results.
"""

import contextlib
import importlib
import inspect
import io
import json
import pickle
import pkgutil
import re
import sys
from pathlib import Path

import sbstats as sb
from sbstats.cli import main


def arguments(function):
    """Each argument as [name, whether it can go by position, its default or None if required]."""
    return [
        [
            p.name,
            p.kind is p.POSITIONAL_OR_KEYWORD,
            None if p.default is p.empty else repr(p.default),
        ]
        for p in inspect.signature(function).parameters.values()
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD) and p.name != "self"
    ]


def is_ours(value):
    return str(getattr(value, "__module__", "")).startswith("sbstats")


def describe(value):
    """The arguments of a function, or the arguments, bases and public members of a class."""
    if inspect.isroutine(value):
        return {"arguments": arguments(value)} if callable(value) and is_ours(value) else {}
    if not (inspect.isclass(value) and is_ours(value)):
        return {}
    found = {"bases": [base.__name__ for base in value.__mro__ if base.__name__ in PUBLIC_BASES]}
    if inspect.isfunction(value.__init__):
        found["arguments"] = arguments(value.__init__)
    fields = getattr(value, "__dataclass_fields__", {})
    names = [name for name in sorted({*dir(value), *fields}) if name[0] != "_"]
    names = [name for name in names if not hasattr(BaseException, name)]
    return found | {"members": {name: describe(getattr(value, name, None)) for name in names}}


PUBLIC_BASES = {*sb.__all__, "Model", "ValueError", "RuntimeError", "ImportError", "UserWarning"}


def help_text(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main([*words, "--help"])
    return out.getvalue()


def flags(command):
    """A command's flags, and each choice of a flag as ``--flag=choice``."""
    text = help_text(command)
    found = set(re.findall(r"(?:^  |, )(--?[a-z][\w-]*)", text, re.MULTILINE))
    for flag, choices in re.findall(r"(--[\w-]+) \{(.*?)\}", text):
        found |= {f"{flag}={choice}" for choice in choices.split(",")}
    return sorted(found)


def write(path):
    modules = [m.name for m in pkgutil.walk_packages(sb.__path__, "sbstats.") if m.ispkg]
    exports, objects = {}, {}
    for name in ["sbstats", "sbstats.exceptions", "sbstats.planning", *modules]:
        module = importlib.import_module(name)
        public = [entry for entry in vars(module) if entry.endswith(("Error", "Warning", "rupted"))]
        exports[name] = list(getattr(module, "__all__", public))
        for entry in exports[name]:
            objects.setdefault(entry, [name, describe(getattr(module, entry))])
    attributes = {}
    for file in sorted(path.parent.glob("*.pickle")):
        results = pickle.loads(file.read_bytes())
        for each in (results, getattr(results, "model", results)):
            attributes[type(each).__name__] = [name for name in vars(each) if name[0] != "_"]
    commands = re.findall(r"^    (\w+)  +\w", help_text(), re.MULTILINE)
    parts = {
        "exports": exports,
        "objects": objects,
        "attributes": attributes,
        "flags": {command: flags(command) for command in commands},
    }
    lines = [
        f'"{part}": {{\n' + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in rows.items()) + "\n}"
        for part, rows in parts.items()
    ]
    path.write_text("{" + ",\n".join(lines) + "}\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
