"""Why a run's benchmark may be only an upper bound on what could be earned in hindsight."""

from collections.abc import Mapping
from typing import Any

SPLIT_REQUESTS, ADDED_STOCK, RANDOM_OUTCOMES = "split requests", "added stock", "random outcomes"
_SENTENCES = {
    SPLIT_REQUESTS: "The hindsight LP splits some requests, which no policy can do, so its value "
    "is an upper bound. `benchmark: integer` serves only whole requests.",
    ADDED_STOCK: "The hindsight LP may use stock before it is added, which no policy can do, so "
    "its value is an upper bound.",
    RANDOM_OUTCOMES: "The hindsight LP works with expected outcomes, so its value is an upper "
    "bound on the expected reward, and a lucky episode can exceed it.",
}


def upper_bound_notes(run: Mapping[str, Any]) -> list[str]:
    """Return a sentence for each reason that run.json gives."""
    reasons = [cell.get("upper_bound") for cell in run["cells"]]
    return [sentence for reason, sentence in _SENTENCES.items() if reason in reasons]
