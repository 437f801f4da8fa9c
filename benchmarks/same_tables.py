"""Check that a change to the code leaves every result exactly as it was.

    python -m benchmarks.same_tables save FOLDER [NAME...]       before the change
    python -m benchmarks.same_tables compare FOLDER [NAME...]    after it

Each case is a few `rabbi` commands. What they print on standard output is kept, and so are the
tables, imported logs and journals that they write. Names choose some of the cases. PYTHONPATH
chooses another copy of the code than the installed one. Cases on real data need RABBI_DATA.
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from benchmarks.inputs import CANCELLATIONS, CHARGERS, CONFIGS, DATA, HOTEL, OWN_POLICIES, overrides

KEPT_SUFFIXES = (".csv", ".tex", ".txt", ".yaml", ".json", ".jsonl")


@dataclass(frozen=True)
class Command:
    """The arguments of one `rabbi` command, and the JSON lines for its standard input."""

    arguments: list
    lines: tuple = ()


def run(spec, *settings):
    """Return the command that runs a spec on one worker, into the folder `results`."""
    return Command(["run", spec, "--workers", 1, *overrides(settings)])


def run_small(name, *settings):
    """Return the command that runs a shipped config with few episodes, at its smallest scale."""
    return run(CONFIGS / f"{name}.yaml", "episodes=8", "solver=auto", "scaling=1", *settings)


def import_log(log, *flags):
    """Return the command that imports a log into the folder `log`."""
    return Command(["import", log, "--out", "log", *flags])


def decide(spec, policy, lines, *flags):
    """Return the command that answers some lines, with a journal for each policy."""
    journal = f"{policy}.jsonl"
    return Command(["decide", spec, "--policy", policy, "--journal", journal, *flags], lines)


REPORT = Command(["report", "results"])
IMPORTED = "log/spec.yaml"

STAYS = shlex.split("--time booked --start arrival --duration nights --reward revenue --period 1d")
INN = [CONFIGS / "made_up_hotel.csv", *STAYS, "--id", "ref", "--cancelled", "cancelled"]

CALENDAR_LINES = (
    {"ref": "N1", "booked": "2025-04-01", "arrival": "2025-04-08", "nights": 2, "revenue": 310},
    {"ref": "N2", "booked": "2025-04-01", "arrival": "2025-07-18", "nights": 3, "revenue": 15},
    {"ref": "N1", "booked": "2025-04-01", "arrival": "2025-04-08", "nights": 2, "revenue": 310},
    {"ref": "N3", "booked": "2025-04-01", "arrival": "2025-04-04", "nights": 1, "revenue": 900},
    {"time": "2025-04-02", "start": "2025-07-18", "end": "2025-07-21", "reward": 0,
     "quantity": 6, "commit": False},
    {"id": "N4", "time": "2025-04-09", "start": "2025-05-02", "end": "2025-05-04", "reward": 20,
     "option": "accept"},
    {"amend": "N4", "end": "2025-05-05", "reward": 440},
    {"release": "N4"},
    {"show": "N4"},
    {"release": "unknown"},
)  # fmt: skip
LINES_AFTER_RESTART = (
    {"show": "N1"},
    {"ref": "N5", "booked": "2025-04-10", "arrival": "2025-05-02", "nights": 4, "revenue": 380},
)
EPISODE_LINES = (
    {"id": "a", "period": 0, "type": "0"},
    {"id": "b", "period": 1, "type": "2"},
    {"id": "a", "period": 0, "type": "0"},
    {"id": "c", "period": 5, "type": "1", "commit": False},
    {"id": "d", "period": 6, "type": "2", "option": "accept"},
    {"id": "e", "period": 3, "type": "1", "episode": 1},
    {"release": "a"},
    {"show": "a"},
    {"release": "unknown"},
    {"id": "f", "period": 30, "type": "2"},
)
OFFER_LINES = (
    {"id": "a", "period": 0, "type": "0"},
    {"id": "b", "period": 1, "type": "0"},
    {"observe": "b", "outcome": True},
    {"observe": "a", "outcome": None},
    {"show": "b"},
)

#: The shipped configs that are quick enough with few episodes and the smallest scale.
QUICK_CONFIGS = (
    "adwords", "assignment", "choice", "five_fares", "markov", "matching", "mixture", "online_lp",
    "packing", "pricing", "probing", "probing_packing", "random_durations", "restocking",
    "uniform_secretary",
)  # fmt: skip


def cases_without_data():
    """Return the commands of each case that needs only the shipped configs, by its name."""
    smoke = CONFIGS / "smoke.yaml"
    every_policy = (
        "policies=[rabbi, {kind: rabbi, count_current: true}, decomposition, lookahead, dp, djsw,"
        " randomized, bid_price, {kind: bid_price, scenarios: 5}, dual_descent, emsr, greedy,"
        f" msvv, balance, {{kind: python, class: '{OWN_POLICIES}:OwnRabbi', label: own}},"
        f" {{kind: agent, function: '{OWN_POLICIES}:last_allowed', label: agent}}]"
    )
    with_durations = (
        "policies=[{kind: rabbi, label: RABBI}, {kind: rabbi, count_current: true},"
        " {kind: adp, label: ADP}, lookahead, msvv, balance, greedy]"
    )
    cases = {name: [run_small(name)] for name in QUICK_CONFIGS}
    return cases | {
        "smoke": [run(smoke), REPORT],
        "fig1": [run_small("fig1", "solver=cbc", "scaling=[1, 2]"), REPORT],
        "fig2": [run_small("fig2", "episodes=4", "problem.horizon=40", "traces=[1, inf]")],
        "fig2_scaling": [
            run_small("fig2_scaling", "episodes=4", "problem.horizon=30", "scaling=[1, 2]")
        ],
        "fig3": [run_small("fig3", "episodes=4", "problem.horizon=40", "traces=[1, 5, inf]")],
        "reusable": [
            run_small(
                "reusable",
                "episodes=2",
                "generate.count=2",
                "sweep={generate.params.units: [4], generate.params.load: [2]}",
                "traces=1",
            ),
            REPORT,
        ],
        "every_policy": [run_small("smoke", every_policy, "traces=[1, 3, inf]")],
        "durations": [run_small("fig2_scaling", with_durations, "problem.horizon=40", "traces=3")],
        "highs": [run_small("matching", "solver=highs", "traces=3")],
        "replay": [Command(["replay", smoke, "--policy", "rabbi", "--episode", 3, "--traces", 1])],
        "decide_episodes": [decide(smoke, "rabbi", EPISODE_LINES)],
        "decide_offers": [
            decide(CONFIGS / "pricing.yaml", "rabbi", OFFER_LINES, "--instance", "every period")
        ],
        "decide_calendar": [
            import_log(*INN, "--capacity", 17),
            decide(IMPORTED, "rabbi", CALENDAR_LINES),
            decide(IMPORTED, "bid_price", CALENDAR_LINES),
            decide(IMPORTED, "lookahead", CALENDAR_LINES),
            decide(IMPORTED, "lookahead", LINES_AFTER_RESTART),
            Command(["bid-prices", IMPORTED, "--journal", "lookahead.jsonl", "--periods", 120]),
        ],
    }


def cases_on_data(data):
    """Return the commands of each case that needs the data sets in a folder, by its name."""
    hotel = [data / "resort_hotel.csv", *HOTEL, *CANCELLATIONS]
    three_weeks = ["--from", "2016-09-05", "--until", "2016-09-26"]
    one_week = ["--from", "2017-04-10", "--until", "2017-04-17"]
    pools = shlex.split("""
        --column "room=CASE WHEN trim(ReservedRoomType) = 'A' THEN 'plain' ELSE 'better' END"
        --resource room --capacity plain=40 --capacity better=50 --upgrade plain=better
        --type CustomerType
    """)
    chargers = [data / "ev_charging.csv", *CHARGERS, "--capacity", 8]
    return {
        "airline": [run_small("airline", f"problem.path={data}/airline/rm_200_4_1.2_4.0.txt")],
        "hotel": [
            import_log(*hotel, *three_weeks, "--capacity", 100),
            run(IMPORTED),
            REPORT,
            Command(["replay", IMPORTED, "--policy", "lookahead"]),
        ],
        "hotel_overbooking": [
            import_log(*hotel, *one_week, "--capacity", 100, "--overbooking-cost", 400),
            run(IMPORTED),
        ],
        "hotel_pools": [import_log(*hotel, *one_week, *pools), run(IMPORTED)],
        "chargers": [
            import_log(*chargers, "--from", "0015-08-31", "--until", "0015-09-21"),
            run(IMPORTED, "traces=[1, 3]"),
        ],
        "chargers_episodes": [
            import_log(*chargers, "--episode", "day", "--where", "month(created) IN (8, 9)"),
            run(IMPORTED, "episodes=8", "traces=[1, 3]"),
        ],
    }


def python(arguments, folder, input=""):
    """Run Python in a folder, without that folder on its path, and return its standard output."""
    environment = dict(os.environ)
    if environment.get("PYTHONPATH"):
        # A relative entry would find nothing from the other folder.
        entries = environment["PYTHONPATH"].split(os.pathsep)
        environment["PYTHONPATH"] = os.pathsep.join(str(Path(entry).resolve()) for entry in entries)
    process = subprocess.run(
        [sys.executable, "-P", *map(str, arguments)],
        cwd=folder,
        env=environment,
        input=input.encode(),
        capture_output=True,
        check=True,
    )
    return process.stdout


def outputs_of(commands):
    """Run a case in an empty folder, and return the contents of each output by its name."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary).resolve()
        for number, command in enumerate(commands, start=1):
            input = "".join(json.dumps(line) + "\n" for line in command.lines)
            printed = python(["-m", "rabbi_cli", *command.arguments], folder, input)
            (folder / f"{number}-{command.arguments[0]}.txt").write_bytes(printed)
        files = read_files(folder)
    return {name: repeatable(name, contents, folder) for name, contents in files.items()}


def read_files(folder):
    """Return the contents of a folder's text files by their names, except for hidden ones."""
    files = {}
    for path in folder.rglob("*"):
        name = path.relative_to(folder)
        is_hidden = any(part.startswith(".") for part in name.parts)
        if path.suffix in KEPT_SUFFIXES and not is_hidden:
            files[name.as_posix()] = path.read_bytes()
    return files


def repeatable(name, contents, folder):
    """Return an output without the timings, versions and paths that differ between two runs."""
    if name.endswith("run.json"):
        record = json.loads(contents)
        del record["versions"]
        for cell in record["cells"]:
            del cell["seconds"]
        contents = json.dumps(record, indent=1).encode()
    for label, path in ((b"FOLDER", folder), (b"DATA", DATA), (b"CHECKOUT", CONFIGS.parent)):
        if path is not None:
            contents = contents.replace(bytes(path), label)
    return contents


def save(outputs, folder):
    """Write a case's outputs to its folder."""
    for name, contents in outputs.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(contents)


def differences(outputs, folder):
    """Return a message for each output that isn't as it was saved in a case's folder."""
    saved = read_files(folder)
    if not saved:
        return [f"{folder}: nothing was saved"]
    messages = []
    for name in sorted(saved.keys() | outputs.keys()):
        if name not in outputs:
            messages.append(f"{folder / name}: no longer written")
        elif name not in saved:
            messages.append(f"{folder / name}: new")
        elif saved[name] != outputs[name]:
            messages.append(f"{folder / name}, {first_difference(saved[name], outputs[name])}")
    return messages


def first_difference(saved, current):
    """Describe the first line in which two different files differ."""
    pairs = zip_longest(saved.splitlines(True), current.splitlines(True), fillvalue=b"")
    for number, (old, new) in enumerate(pairs, start=1):
        if old != new:
            return f"line {number}:\n  saved: {old.decode()!r}\n  now:   {new.decode()!r}"
    raise ValueError("the files are the same")


def check_case(action, commands, folder):
    """Run a case, save or compare its outputs, and return a message for each thing amiss."""
    if action == "save" and folder.exists():
        return [f"{folder} exists; delete it to save the case again"]
    try:
        outputs = outputs_of(commands)
    except subprocess.CalledProcessError as error:
        return [f"{shlex.join(error.cmd)} failed:\n{error.stderr.decode()}"]
    if action == "compare":
        return differences(outputs, folder)
    save(outputs, folder)
    return []


def cpu_seconds():
    """Return the CPU time of all the commands so far."""
    times = os.times()
    return times.children_user + times.children_system


def main():
    """Save or compare the chosen cases, and return the exit status."""
    on_data = cases_on_data(DATA or Path())
    cases = cases_without_data() | on_data
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.same_tables",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("action", choices=["save", "compare"])
    parser.add_argument("folder", type=Path, help="has a folder for each case")
    parser.add_argument("names", nargs="*", metavar="name", help=", ".join(cases))
    arguments = parser.parse_args()
    for name in arguments.names:
        if name not in cases:
            parser.error(f"there is no case {name!r}; the cases are {', '.join(cases)}")

    package = python(["-c", "import rabbi_cli; print(rabbi_cli.__path__[0])"], Path.cwd())
    print(f"The code is in {package.decode().strip()}", flush=True)
    success = "saved" if arguments.action == "save" else "the same"
    failed = []
    for name in arguments.names or cases:
        if name in on_data and DATA is None:
            print(f"{name}: skipped, since RABBI_DATA isn't set")
            continue
        started = cpu_seconds()
        messages = check_case(arguments.action, cases[name], arguments.folder / name)
        verdict = "FAILED" if messages else success
        seconds = cpu_seconds() - started
        print(f"{name}: {verdict} ({seconds:.1f} s of CPU)", *messages, sep="\n", flush=True)
        if messages:
            failed.append(name)
    if failed:
        print("These cases failed:", *failed)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
