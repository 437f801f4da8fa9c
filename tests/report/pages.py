"""Reports to look into, on real runs and on made-up regrets."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd

from rabbi_cli import run
from rabbi_cli.results.study import study_of
from tests.helpers import rabbi, rows_of


def reported(given, *flags):
    run(given, out="out")
    rabbi("report", "out", *flags)
    return Path("out/test/report.html").read_text(encoding="utf-8")


def figures():
    return {path.name for path in Path("out/test/figures").glob("[!.]*")}


def written(name):
    return rows_of(Path(f"out/test/{name}.csv").read_text(encoding="utf-8"))


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def study(results, *policies):
    return study_of(results.run, results.tables, policies)


def made_up_study(regrets, confidence=0.95):
    """From regrets [instances, episodes, policies], against a hindsight of 100."""
    names = ["instance", "episode", "policy"]
    index = pd.MultiIndex.from_product(map(range, regrets.shape), names=names)
    episodes = pd.DataFrame({"regret": regrets.ravel()}, index).reset_index()
    episodes = episodes.astype({"instance": str, "policy": str}).assign(scale=1, traces=1)
    episodes = episodes.assign(hindsight=100, reward=100 - episodes.regret)
    regret = episodes.groupby(["instance", "policy"], as_index=False).mean()
    regret = regret.assign(horizon=1, gain=np.nan)
    cells = [{"instance": name, "sweep": {}} for name in regret.instance.unique()]
    record = {"sweep": {}, "cells": cells, "confidence": confidence, "baseline": "0"}
    record["policies"] = list(map(str, range(regrets.shape[2])))
    tables = {"episodes": episodes, "regret": regret.assign(ratio=regret.reward / 100)}
    return study_of(record, tables, ())
