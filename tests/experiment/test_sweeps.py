"""Sweeps, and the labels and results of their points."""

import json
from pathlib import Path

import pytest

from rabbi_cli import Allocator, InputError, load_spec, run
from tests import helpers
from tests.helpers import rabbi, spec, write_spec

pytestmark = pytest.mark.usefixtures("rough_figures")


class Threshold:
    def __init__(self, problem, history, rng, cut=0, spare=0):
        self.problem = problem
        self.cut = cut

    def decide(self, period, type, stock):
        return 0 if stock[0] and self.problem.options[type][0].reward >= self.cut else None


def labels(given, *settings):
    return {tuple(variant.entries) for variant in load_spec(given, settings).variants}


def test_a_sweep_adds_last_columns_and_stays_paired():
    mix = {"even": {}, "-x": {"arrivals.probabilities": [0, 0, 1]}}
    results = run(spec(sweep={"problem.capacity": [9, 3], "mix": mix}))
    for table in (results.episodes, results.regret):
        assert list(table.columns[-2:]) == ["problem.capacity", "mix"]
    even = results.episodes[results.episodes.mix == "even"].set_index("problem.capacity")
    assert even.reward[9].tolist() == run(spec()).episodes.reward.tolist()
    assert even.requests[9].tolist() == even.requests[3].tolist()
    assert results.regret[results.regret.mix == "-x"].reward.tolist() == [6, 18]


def test_a_swept_parameter_makes_one_policy_with_a_curve():
    given = spec(policies=["bid_price", "rabbi"], sweep={"policies.bid_price.resolves": [1, 12]})
    results = run(given)
    assert results.run["policies"] == ["bid_price", "rabbi"]
    assert results.run["baseline"] == "bid_price"
    curve = results.regret.query("policy == 'bid_price'").reward.tolist()
    alone = [run(spec(policies={"kind": "bid_price", "resolves": n})).regret for n in (1, 12)]
    assert curve == [table.reward[0] for table in alone]
    assert curve[0] != curve[1]


def test_a_label_leaves_out_what_any_point_sets_even_if_that_point_is_not_run():
    policy = {"kind": "bid_price", "resolves": 3, "scenarios": 2}
    given = spec(policies=[policy], sweep={"a": {"as is": {}, "more": {"policies.0.resolves": 9}}})
    assert labels(given) == labels(given, "a=as is") == {("bid_price(scenarios=2)",)}


def test_a_label_keeps_those_of_the_params_that_are_not_swept():
    policy = {"kind": "python", "class": Threshold, "params": {"spare": 1}}
    given = spec(policies=policy, sweep={"policies.python.params.cut": [1, 7]})
    assert labels(given) == {("python(class=Threshold, params={spare: 1})",)}


def test_a_policy_that_differs_from_another_only_by_a_sweep_is_labelled_with_its_index():
    given = spec(policies=["bid_price", "bid_price"], sweep={"policies.1.resolves": [1, 2]})
    assert labels(given) == {("bid_price", "bid_price [1]")}


def test_the_label_with_the_swept_value_still_names_the_policy_and_its_journal():
    given = spec(policies=["bid_price", "greedy"], sweep={"policies.bid_price.resolves": [1, 2]})
    point = load_spec(given, ["policies.bid_price.resolves=2"])
    for label in ("bid_price(resolves=2)", "bid_price"):
        Allocator(point, label, journal="journal").close()
    assert json.loads(Path("journal").read_text())["policy"] == "bid_price(resolves=2)"


def test_run_json_and_the_report_have_the_values_that_a_sweep_used(tmp_path):
    arrivals = helpers.log_arrivals(tmp_path, [[(0, 2, 1000), (1, 0, 7000)]] * 4)
    policies = ["greedy", {"kind": "rabbi", "count_current": True, "label": "mine"}]
    other = {"baseline": "mine", "benchmark": "integer", "solver": "highs"}
    problem = helpers.SECRETARY | {"capacity": 1}
    sweep = {"way": {"a": {}, "b": other}}
    path = write_spec(tmp_path, problem, policies, arrivals=arrivals, sweep=sweep)
    record = run(path, out="out").run
    assert record["baseline"] == ["greedy", "mine"]
    assert record["benchmark"] == ["lp", "integer"]
    assert record["solver"] == ["auto", "highs"]
    assert [cell["baseline"] for cell in record["cells"]] == ["greedy", "greedy", "mine", "mine"]
    assert "baseline: greedy; mine" in rabbi("check", path).stdout
    rabbi("report", "out")
    page = Path("out/test/report.html").read_text(encoding="utf-8")
    for text in (
        "way = a, 3 episodes, with gains over first come",
        "way = b, 3 episodes, with gains over mine",
        "Benchmark: lp and integer",
        "<th>Baseline</th>",
    ):
        assert text in page


def test_a_journal_opens_whichever_way_its_label_wrote_a_key_of_the_params():
    given = spec(policies={"kind": "python", "class": Threshold, "params": {"spare": {1.0: 2}}})
    Allocator(given, journal="journal").close()
    header = Path("journal").read_text()
    assert "{1: 2}" in header
    Path("journal").write_text(header.replace("{1: 2}", "{1.0: 2}"))
    Allocator(given, journal="journal").close()
    given["policies"]["params"]["spare"] = {1.0: 3}
    with pytest.raises(InputError, match="another spec"):
        Allocator(given, journal="journal")
