"""Sweeps and `--set` that reach into the policies, the baseline and the benchmark."""

import json
from pathlib import Path

import pytest

from rabbi_cli import Allocator, InputError, load_spec, run
from tests import helpers
from tests.helpers import rabbi, spec, write_spec

pytestmark = pytest.mark.usefixtures("rough_figures")


class Threshold:
    def __init__(self, problem, history, rng, cut=0, spare=0):
        self.problem, self.cut = problem, cut

    def decide(self, period, type, stock):
        return 0 if stock[0] and self.problem.options[type][0].reward >= self.cut else None


def labels(given, *settings):
    return {tuple(variant.entries) for variant in load_spec(given, settings).variants}


def test_a_swept_parameter_makes_one_policy_with_a_curve():
    given = spec(policies=["bid_price", "rabbi"], sweep={"policies.bid_price.resolves": [1, 12]})
    results = run(given)
    assert (results.run["policies"], results.run["baseline"]) == (
        ["bid_price", "rabbi"],
        "bid_price",
    )
    curve = results.regret.query("policy == 'bid_price'").reward.tolist()
    alone = [run(spec(policies={"kind": "bid_price", "resolves": n})).regret for n in (1, 12)]
    assert curve == [table.reward[0] for table in alone] and curve[0] != curve[1]


def test_a_label_leaves_out_only_what_is_swept_however_the_sweep_is_written():
    policy = {"kind": "bid_price", "resolves": 3, "scenarios": 2}
    named = spec(policies=[policy], sweep={"a": {"as is": {}, "more": {"policies.0.resolves": 9}}})
    assert labels(named) == labels(named, "a=as is") == {("bid_price(scenarios=2)",)}
    own = {"kind": "python", "class": Threshold, "params": {"spare": 1}}
    swept = spec(policies=own, sweep={"policies.python.params.cut": [1, 7]})
    assert labels(swept) == {("python(class=Threshold, params={spare: 1})",)}
    twins = spec(policies=["bid_price", "bid_price"], sweep={"policies.1.resolves": [1, 2]})
    assert labels(twins) == {("bid_price", "bid_price [1]")}


def test_the_label_with_the_swept_value_still_names_the_policy_and_its_journal():
    given = spec(policies=["bid_price", "greedy"], sweep={"policies.bid_price.resolves": [1, 2]})
    point = load_spec(given, ["policies.bid_price.resolves=2"])
    for label in ("bid_price(resolves=2)", "bid_price"):
        Allocator(point, label, journal="journal").close()
    assert json.loads(Path("journal").read_text())["policy"] == "bid_price(resolves=2)"


@pytest.mark.parametrize(
    ("policies", "key"),
    [
        (["greedy", {"kind": "bid_price", "label": "prices"}], "bid_price"),
        (["greedy", {"kind": "bid_price", "label": "prices"}], "prices"),
        (["bid_price", {"kind": "bid_price", "label": "v1.2"}], "v1.2"),
        ([{"kind": "bid_price", "scenarios": 2}, "bid_price"], "bid_price"),
        ({"kind": "bid_price", "label": "prices"}, "bid_price"),
        ("bid_price", "0"),
    ],
)
def test_set_finds_a_policy_by_its_index_label_or_kind(policies, key):
    (variant,) = load_spec(spec(policies=policies), [f"policies.{key}.resolves=2"]).variants
    *others, last = variant.experiment.policies
    assert last.resolves == 2 and all(
        "resolves" not in other.given_parameters() for other in others
    )


def test_set_does_not_guess_between_policies_of_one_kind():
    policies = [{"kind": "dp", "label": label} for label in "ab"]
    with pytest.raises(InputError, match="'dp' matches several entries"):
        load_spec(spec(policies=policies), ["policies.dp.ties=random"])


@pytest.mark.parametrize("key", ["label", "kind", "tune", "resolve"])
def test_only_a_parameter_can_be_tuned(key):
    with pytest.raises(InputError, match=rf"policies\[0\].tune.{key}: unknown key"):
        load_spec(spec(policies=[{"kind": "bid_price", "tune": {key: ["a"]}}]))


def test_run_json_and_the_report_have_the_values_that_a_sweep_used(tmp_path):
    arrivals = helpers.log_arrivals(tmp_path, [[(0, 2, 1000), (1, 0, 7000)]] * 4)
    policies = ["greedy", {"kind": "rabbi", "count_current": True, "label": "mine"}]
    other = {"baseline": "mine", "benchmark": "integer", "solver": "highs"}
    problem, sweep = helpers.SECRETARY | {"capacity": 1}, {"way": {"a": {}, "b": other}}
    path = write_spec(tmp_path, problem, policies, arrivals=arrivals, sweep=sweep)
    record = run(path, out="out").run
    assert [record[key] for key in other] == [
        ["greedy", "mine"],
        ["lp", "integer"],
        ["auto", "highs"],
    ]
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


@pytest.mark.parametrize("name", ["prices", "0"])
def test_set_narrows_an_axis_that_names_the_policy_in_another_way(name):
    policies = [{"kind": "bid_price", "label": "prices"}]
    given = spec(policies=policies, sweep={"policies.bid_price.resolves": [1, 2]})
    (variant,) = load_spec(given, [f"policies.{name}.resolves=7"]).variants
    assert variant.experiment.policies[0].resolves == 7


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
