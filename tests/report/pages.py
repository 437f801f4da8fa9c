"""Reports to look into, on real runs and on made-up regrets."""

import html
import re
from contextlib import chdir, contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from matplotlib import rc_context

from rabbi_cli import run
from rabbi_cli.plotting.report_charts import Charts, report_charts
from rabbi_cli.results.study import study_of
from tests.helpers import rabbi, rows_of

FOLDER = Path("out/test")
#: Labels that mean something in HTML, in a terminal, in a figure, in LaTeX or in a path.
LABELS = [
    "<script>alert(1)</script>",
    "[bold]x[/bold]",
    "$x_{$",
    "_first",
    "a&b%#~^\\ε 日",
    "../=up",
]
LABELLED_POLICIES = [
    {"kind": "bid_price", "resolves": number, "label": label}
    for number, label in enumerate(LABELS, start=1)
]


@contextmanager
def rough_layout(figure):
    """Stands in for `laid_out`, so that a figure is drawn small and without a layout."""
    figure.set_layout_engine(None)
    with rc_context({"savefig.dpi": 20}):
        yield


def drawing_only(*prefixes):
    """Return a patch under which a report draws only the figures whose names start like this."""

    def chosen_charts(study, settings):
        sections = []
        for charts in report_charts(study, settings):
            sections.append([chart for chart in charts if chart.name.startswith(prefixes)])
        return Charts(*sections)

    return patch("rabbi_cli.report.write.report_charts", chosen_charts)


def reported(given, *flags):
    """Run a spec into `FOLDER`, report on it, and return the page."""
    run(given, out="out")
    rabbi("report", "out", *flags)
    return page_in(FOLDER)


def reported_folder(given, tmp_path_factory):
    """Return a new result folder with a report, for several tests to share."""
    parent = tmp_path_factory.mktemp("report")
    with chdir(parent), patch("rabbi_cli.report.write.laid_out", rough_layout):
        reported(given)
    return parent / FOLDER


def page_in(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


def figures(folder=FOLDER):
    return {path.name for path in (folder / "figures").glob("[!.]*")}


def written(name, folder=FOLDER):
    return rows_of((folder / f"{name}.csv").read_text(encoding="utf-8"))


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def study(results, *policies):
    return study_of(results.run, results.tables, policies)


def made_up_study(regrets, confidence=0.95):
    """From regrets [instances, episodes, policies], against a hindsight of 100.

    With a further axis in front, each of its entries is a scale.
    """
    by_scale = regrets.reshape(-1, *regrets.shape[-3:])
    names = ["scale", "instance", "episode", "policy"]
    index = pd.MultiIndex.from_product(map(range, by_scale.shape), names=names)
    episodes = pd.DataFrame({"regret": by_scale.ravel()}, index).reset_index()
    episodes = episodes.astype({"instance": str, "policy": str})
    episodes = episodes.assign(scale=episodes.scale + 1, horizon=1, traces=1)
    episodes = episodes.assign(hindsight=100, reward=100 - episodes.regret)
    regret = episodes.groupby(["scale", "instance", "policy"], as_index=False).mean()
    regret = regret.assign(gain=np.nan)
    cells = [{"instance": name, "sweep": {}} for name in regret.instance.unique()]
    regret = regret.assign(ratio=regret.reward / 100)
    record = {
        "complete": True,
        "log": False,
        "confidence": confidence,
        "baseline": "0",
        "policies": list(map(str, range(regrets.shape[-1]))),
        "sweep": {},
        "cells": cells,
    }
    return study_of(record, {"episodes": episodes, "regret": regret}, ())


def commands_on(page):
    """The commands that replay the worst episodes, as a reader would copy them."""
    escaped = re.findall(r"<code>(rabbi replay .*?)</code>", page, re.S)
    return [html.unescape(text) for text in escaped]
