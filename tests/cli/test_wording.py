"""Messages on the command line name flags, and leave the user's own text alone."""

import re

import pytest

import sbstats as sb
from sbstats.cli import wording
from sbstats.cli.arguments import parse
from sbstats.cli.wording import in_flags


@pytest.mark.parametrize(
    ("python", "flags"),
    [
        ("Pass on_failure='skip', or response=.", "Add --on-failure skip, or --response."),
        ("Give batch_size=16 or band=(0.5, 2).", "Give --batch-size 16 or --band 0.5 2."),
        ("n_jobs is 0. Raise max_runs.", "--jobs is 0. Raise --max-runs."),
        ("seed is -1. The seed is wrong.", "--seed is -1. The seed is wrong."),
        ("To test it, pass confirm=True.", "To test it, add --confirm."),
        ("Give failure_values=[-9, 1e+30].", "Give --failure-values=-9 --failure-values=1e+30."),
        ("Give it as folder=, or use pattern=.", "Give it as --folder, or use --pattern."),
        ("Use interactions=False.", "Use --no-interactions."),
        ("Use columns={'name': 1, 'type': None}.", "Use --columns name=1,type=."),
        ("Use screen() or AdaptiveScreening.", "Use --method auto."),
    ],
)
def test_python_becomes_flags(python, flags):
    assert in_flags(python) == flags


@pytest.mark.parametrize(
    "text",
    [
        "The factor's bounds: 'max_runs' and \"percent=5\" are constants.",
        "Cannot read /data/max_runs/seed=3/runs.csv or max_runs.csv. Raise --max-runs.",
        "The simulator failed on run 3: no\ntimeout=5.\nIts inputs were share=0.5, seed=2.",
    ],
)
def test_the_users_text_is_kept(text):
    assert in_flags(text) == text


def test_every_flag_that_a_message_can_name_exists(capsys):
    for command in ("screen", "validate", "compare"):
        with pytest.raises(SystemExit):
            parse([command, "--help"])
    offered = set(re.findall(r"--[\w-]+", capsys.readouterr().out))
    named = [*wording.FLAG_OF.values(), *(wording._PHRASES | wording._ABOUT_A_RUN).values()]
    assert set(re.findall(r"--[\w-]+", " ".join(map(str, named)))) <= offered


@pytest.mark.parametrize(
    ("settings", "argument", "opening"),
    [
        ({"seed": -1}, "seed", "--seed is -1."),
        ({"threshold": {"max_runs": -1}}, "threshold", "--threshold['max_runs'] is -1."),
        ({"order": ["a"]}, "order", "--order holds something"),
        ({"split": "thirds"}, "split", "split is 'thirds'."),
    ],
)
def test_a_refused_setting_carries_its_name(settings, argument, opening):
    with pytest.raises(sb.InputError) as refused:
        sb.SequentialBifurcation(sum, sb.Factors.coded(1, "+"), **settings)
    assert refused.value.argument == argument and in_flags(refused.value).startswith(opening)
