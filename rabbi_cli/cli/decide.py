"""`rabbi decide`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

from typer import Option

from rabbi_cli.cli.console import exit_status
from rabbi_cli.cli.options import (
    Instance,
    PolicyLabel,
    Scale,
    Settings,
    SpecFile,
    TraceCount,
)


def decide(
    spec: SpecFile,
    policy: PolicyLabel = None,
    traces: TraceCount = None,
    journal: Annotated[
        Path | None, Option(metavar="FILE", help="Keep each decision here, and go on from it.")
    ] = None,
    instance: Instance = None,
    scale: Scale = None,
    settings: Settings = None,
) -> None:
    """Decide live requests: one JSON object a line in, and one out.

    \b
    {"id": "r1", ...}                               a request, with the raw log's own columns
    {..., "time": T, "start": S, "end": E, ...}     or so, on a calendar
    {..., "period": 3, "type": "single"}            or so, in episodes
    {..., "episode": "2017-09-04"}                  in this episode
    {..., "option": "upgrade"}                      record a decision made elsewhere
    {..., "commit": false}                          answer, and change nothing
    {"release": "r1"}                               a cancellation
    {"observe": "r1", "outcome": "saver"}           what an offer sold, or a probe showed
    {"amend": "r1", "end": E, "reward": 180}        on a calendar, a change to a booking
    """
    answers = sys.stdout
    # What a user's policy prints must not land among the answers.
    with exit_status(), redirect_stdout(sys.stderr):
        from rabbi_cli.experiment.load import load_for_one_policy
        from rabbi_cli.live.allocator import Allocator
        from rabbi_cli.live.json_lines import answer_lines

        loaded = load_for_one_policy(spec, settings or [])
        with Allocator(
            loaded, policy, traces, journal, instance=instance, scale=scale
        ) as allocator:
            for answer in answer_lines(allocator, sys.stdin.buffer):
                print(answer, file=answers, flush=True)
