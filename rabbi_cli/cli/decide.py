"""`rabbi decide`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

from typer import Option

from rabbi_cli.cli.console import exit_status
from rabbi_cli.cli.options import (
    Instance,
    NoJournal,
    PolicyLabel,
    Scale,
    Settings,
    SpecFile,
    TraceCount,
    chosen_journal,
)


def decide(
    spec: SpecFile,
    policy: PolicyLabel = None,
    traces: TraceCount = None,
    journal: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Record each decision in this file, and resume from it. Default: journal.jsonl "
            "next to a spec from `rabbi import`.",
        ),
    ] = None,
    no_journal: NoJournal = False,
    instance: Instance = None,
    scale: Scale = None,
    settings: Settings = None,
) -> None:
    """Decide live requests, given as JSON lines on standard input.

    Each line gets one line of JSON as its answer. A line can be:

    \b
    {"id": "r1", ...}                                a request, with the columns of the raw export
    {"time": T, "start": S, "end": E, "reward": R}   a request on a calendar
    {"period": 3, "type": "single"}                  a request in an episode
    {"release": "r1"}                                a cancellation
    {"amend": "r1", "end": E, "reward": 180}         a change to a booking on a calendar
    {"show": "r1"}                                   what is known of a request
    {"observe": "r1", "outcome": "saver"}            the outcome of an offer or a probe

    A request may also have these keys:

    \b
    "episode": "2017-09-04"                          the episode that it belongs to
    "option": "upgrade"                              record a decision that was made elsewhere
    "commit": false                                  answer without changing anything
    """
    answers = sys.stdout
    # What a user's policy prints must not end up among the answers.
    with exit_status(), redirect_stdout(sys.stderr):
        from rabbi_cli.experiment.load import load_for_one_policy
        from rabbi_cli.live.allocator import Allocator
        from rabbi_cli.live.json_lines import answer_lines

        choice = chosen_journal(journal, no_journal)
        loaded = load_for_one_policy(spec, settings or [])
        with Allocator(loaded, policy, traces, choice, instance=instance, scale=scale) as allocator:
            for answer in answer_lines(allocator, sys.stdin.buffer):
                print(answer, file=answers, flush=True)
