"""What a run with `precision` says, while it lasts, of the cases that haven't stopped yet."""

import math
from collections.abc import Mapping

from rabbi_cli.results.precision_notes import MAX_NAMED_CASES, share_text
from rabbi_cli.runner.grid import Case
from rabbi_cli.runner.precision import Looks, rounded_up
from rabbi_cli.support.formatting import counted


def open_case_lines(looks_of: Mapping[Case, Looks]) -> list[str]:
    """Say how far these cases are from their precision. Those that need the most are named."""
    if not looks_of:
        return []
    measured = [case for case, looks in looks_of.items() if looks.looked_at > 0]
    measured.sort(key=lambda case: looks_of[case].episodes_needed, reverse=True)
    lines = [f"{counted(len(looks_of), 'case')} yet to reach the precision:"]
    lines += [f"  {case}: {_last_look(looks_of[case])}" for case in measured[:MAX_NAMED_CASES]]

    others = measured[MAX_NAMED_CASES:]
    if others:
        most = rounded_up(max(looks_of[case].expected_episodes for case in others))
        lines.append(f"  {len(others):,} more, with up to about {most:,} episodes each")
    unmeasured = len(looks_of) - len(measured)
    if unmeasured:
        lines.append(f"  {unmeasured:,} not measured yet, so the time left may grow")
    return lines


def _last_look(looks: Looks) -> str:
    """Describe the interval of the policy that needs the most episodes."""
    policy = looks.neediest
    share = looks.widths[policy].share
    if share == 0:
        state = "hasn't varied"
    elif math.isinf(share):
        state = "has a mean regret of 0 or less"
    else:
        state = f"is at {share_text(share)}"
    need = _need(looks.episodes_needed, limit=len(looks.all_episodes))
    return f"{policy} {state} after {looks.looked_at:,} episodes, and {need}"


def _need(episodes: float, limit: int) -> str:
    if math.isinf(episodes):
        return f"may need all {limit:,}"
    need = f"needs about {rounded_up(episodes):,}"
    return f"{need} but stops at {limit:,}" if episodes > limit else need
