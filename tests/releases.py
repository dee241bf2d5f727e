"""What each earlier release wrote, for the tests that hold today's code to it."""

import json
from functools import cache

import release_samples
import release_samples_2

STUDIES = {"0.1.0": release_samples, "0.2.0": release_samples_2}


@cache
def written(release, name):
    """The content of a release's values.json or interface.json."""
    return json.loads((STUDIES[release].FOLDER / f"{name}.json").read_text())


def sample(release, name):
    return STUDIES[release].FOLDER / name


def one_of_each_class(release):
    """The name of the first sample of each results class."""
    entries = reversed(written(release, "values").items())
    return list({entry["class"]: name for name, entry in entries}.values())


def each(names_in):
    """Parameters for a test: each release with each of the names that a function finds in it."""
    return [(release, name) for release in STUDIES for name in names_in(release)]
