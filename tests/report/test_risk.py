"""risk.csv, and the page's worst episodes with the commands that replay them."""

import os
import shlex
import shutil
import subprocess
from contextlib import chdir
from pathlib import Path

import pytest

from rabbi_cli import load_results, run
from tests import helpers
from tests.calendars import calendar, random_bookings
from tests.helpers import PACKING, ROOT, SECRETARY, rabbi, rows_of, spec
from tests.report.pages import FOLDER, commands_on, page_in, reported, words, written

pytestmark = pytest.mark.usefixtures("no_figures")


def arguments_of(command):
    """What a shell passes to `rabbi` when the command is pasted into it."""
    if not shutil.which("sh"):
        return shlex.split(command)[1:]
    script = f"rabbi() {{ printf '%s\\0' \"$@\"; }}; {command}"
    printed = subprocess.run(["sh", "-c", script], capture_output=True, text=True, check=True)
    return printed.stdout.split("\0")[:-1]


def replayed_reward(command, folder):
    with chdir(folder):
        rows = rows_of(rabbi(*arguments_of(command)).stdout)
    return sum(float(row["reward"]) for row in rows)


def check_commands(folder=FOLDER):
    """Check that the page has a command for each cell, which earns what its worst episode did."""
    results = load_results(folder)
    cell = ["instance", "scale", "traces", "policy", *results.run["sweep"]]
    worst = results.episodes.loc[results.episodes.groupby(cell).regret.idxmax()]
    rewards = [replayed_reward(command, folder) for command in commands_on(page_in(folder))]
    assert sorted(rewards) == pytest.approx(sorted(worst.reward), rel=1e-8)


def test_risk_csv_has_a_row_for_each_shown_cell():
    given = spec(policies=["rabbi", "greedy"], sweep={"problem.capacity": [9, 3]}, episodes=10)
    reported(given, "--policy", "greedy")
    risk = written("risk")
    header = "instance,scale,horizon,traces,policy,median,p90,p99,tail_mean,worst,worst_episode"
    assert ",".join(risk[0]) == f"{header},problem.capacity"
    assert [row["problem.capacity"] for row in risk] == ["3", "9"]
    assert [row["p99"] for row in risk] == ["", ""]
    episodes = {
        (row["problem.capacity"], row["episode"], row["policy"]): row for row in written("episodes")
    }
    for row in risk:
        assert (
            episodes[row["problem.capacity"], row["worst_episode"], "greedy"]["regret"]
            == row["worst"]
        )


def test_a_users_own_risk_csv_is_kept_and_a_stale_one_is_removed():
    run(spec(policies="greedy"), out="out")
    (FOLDER / "risk.csv").write_text("mine")
    rabbi("report", "out")
    run(spec(policies="greedy", seed=5), out="out")
    assert (FOLDER / "risk.old.csv").read_text() == "mine"
    assert not (FOLDER / "risk.csv").exists()


def test_a_command_has_only_the_flags_that_the_spec_needs():
    page = reported(spec(policies="greedy", sweep={"seed": [4]}))
    episode = written("risk")[0]["worst_episode"]
    assert commands_on(page) == [f"rabbi replay spec.yaml --episode {episode} --losses"]


def test_a_command_names_its_policy_even_if_no_other_is_shown():
    page = reported(spec(policies=["greedy", "rabbi"]), "--policy", "greedy")
    assert "--policy greedy" in commands_on(page)[0]


def test_commands_replay_each_instance_scale_and_k_with_the_tuned_policy():
    problem = SECRETARY | {"horizon": 12, "rewards": [10.1, 6.37, 2.093]}
    policies = [{"kind": "djsw", "tune": {"epsilon": [0.5, 0.01]}}, "rabbi"]
    instances = {"-1  $HOME": {}, "=it's <b>": {"problem": {"capacity": 4}}}
    reported(spec(problem, policies, instances=instances, scaling=[1, 2], traces=[1, "inf"]))
    check_commands()


def test_commands_keep_a_labels_every_character():
    labels = ["--help", "-5 a&amp;b", "=x", "`x` \"$y\" 'z'!", "ε\\ *"]
    policies = [{"kind": "greedy", "label": label} for label in labels]
    page = reported(spec(policies=policies))
    assert [arguments_of(command)[3] for command in commands_on(page)] == labels
    check_commands()


@pytest.mark.parametrize(
    "sweep",
    [
        {
            "problem.rewards": [[9, 6, 2], ["100/3", 1, 0.5]],
            "problem.durations": [None, [3, 2, 1]],
        },
        {"arrivals": [helpers.IID, {"probabilities": [0.1, 0.1, 0.8], "kind": "iid"}]},
        {"policies.bid_price.resolves": [1, 24]},
        {"worst": {"a: b, #c": {"problem.capacity": 2}, "null": {}, "007": {"seed": 3}}},
        {"k=1": {"a": {"problem.capacity": 2}, "b": {}}, "seed": [1, 2]},
    ],
    ids=["lists and null", "mappings", "a parameter", "labels", "no dotted key"],
)
def test_commands_replay_each_point_of_a_sweep(sweep):
    reported(spec(policies=["bid_price"], sweep=sweep))
    check_commands()


def test_a_swept_value_keeps_the_digits_that_the_tables_lack():
    page = reported(spec(PACKING, "greedy", sweep={"problem.capacity.0": [5.999999999999, 7]}))
    assert "problem.capacity.0=5.999999999999" in arguments_of(commands_on(page)[0])


def test_a_logs_worst_episode_has_its_label(tmp_path):
    arrivals = helpers.log_arrivals(tmp_path, helpers.busy_episodes(4))
    log = Path("log.csv")
    log.write_text(log.read_text().replace("\ne", "\n-e "))
    reported(spec(policies="greedy", arrivals=arrivals))
    assert written("risk")[0]["worst_episode"].startswith("'-e ")
    check_commands()


def test_a_calendars_risk_is_that_of_its_weeks():
    page = reported(calendar(random_bookings(0, 150, 35), 3, ["greedy", "bid_price"], first=7))
    assert "The worst weeks" in page
    assert "A week's regret can be negative" in words(page)
    mondays = {row["episode"] for row in written("episodes")}
    assert {row["worst_episode"] for row in written("risk")} <= mondays
    check_commands()


def test_offers_are_replayed_without_losses():
    page = reported(spec(helpers.PRICING, "greedy"))
    assert "Each regret includes the control variate" in page
    assert "--losses" not in page
    check_commands()


@pytest.mark.parametrize("fixture", ["episodes_format_1", "types_and_stock_format_1"])
def test_an_old_folders_worst_episodes_are_replayed(fixture):
    shutil.copytree(ROOT / "tests/fixtures/result_folders" / fixture, FOLDER)
    rabbi("report", FOLDER)
    check_commands()


def test_a_spec_that_was_damaged_since_the_run_leaves_the_tables_values():
    run(spec(policies="greedy", sweep={"seed": [1, 2]}), out="out")
    (FOLDER / "spec.yaml").write_text("sweep: [")
    rabbi("report", FOLDER)
    assert "--set seed=2" in commands_on(page_in(FOLDER))[1]


def test_one_case_is_unfolded_and_most_of_many_are_left_to_risk_csv():
    page = reported(spec(policies="greedy", sweep={"seed": list(range(45))}, episodes=2))
    unfolded, folded = page.split("<summary>The first 40 of the 44 other cases")
    assert len(commands_on(unfolded)) == 1
    assert len(commands_on(folded)) == 40
    assert len(written("risk")) == 45


@pytest.mark.skipif(os.name != "posix", reason="other shells quote differently")
def test_a_leading_equals_sign_is_quoted_since_zsh_would_expand_it():
    page = reported(spec(policies=["greedy", {"kind": "greedy", "label": "=ls"}]))
    assert "--policy '=ls'" in commands_on(page)[1]
