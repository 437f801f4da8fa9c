import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rabbi_cli
from tests.helpers import ROOT, rabbi, write_spec


def python(code, **options):
    return subprocess.check_output([sys.executable, "-c", code], text=True, **options)


def test_help_loads_no_numerical_package():
    loaded = python(
        "import atexit, sys; atexit.register(lambda: print(*sys.modules));"
        "sys.argv[1:] = ['--help']; from rabbi_cli.cli import main; main()"
    ).split()
    assert "typer" in loaded
    assert not {"numpy", "pandas", "pydantic", "scipy"} & set(loaded)


def test_each_public_name_can_be_imported():
    assert rabbi_cli.REJECT == -1
    for name in set(rabbi_cli.__all__) - {"REJECT"}:
        assert getattr(rabbi_cli, name).__name__ == name


def test_the_command_prints_the_packages_version():
    assert rabbi("--version").stdout == f"rabbi {rabbi_cli.__version__}\n"


def test_init_overwrites_nothing_and_its_configs_are_valid():
    Path("configs").mkdir()
    Path("configs/airline.yaml").write_text("mine")
    rabbi("init")
    assert Path("configs/airline.yaml").read_text() == "mine"
    need_data = ("airline", "graphs")
    specs = [path for path in Path("configs").glob("*.yaml") if path.stem not in need_data]
    assert rabbi("check", *specs).stdout.count(" is valid") == len(specs) > 9


def test_compiled_code_runs_with_one_notice_where_no_folder_can_hold_its_cache(tmp_path, capfd):
    """Files stand where the folders would go, which stops even root."""
    package = shutil.copytree(
        ROOT / "rabbi_cli", "rabbi_cli", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [Path(package), *filter(Path.is_dir, Path(package).rglob("*"))]:
        (folder / "__pycache__").touch()
    # Of the policies that are compiled, `dp` is the quickest to compile.
    path = write_spec(tmp_path, policies="dp", solver="highs")
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(path / "x"))
    code = "import rabbi_cli as r; print(r.__file__, r.run('test.yaml').run['complete'])"
    assert python(code, env=os.environ | nowhere).split() == [
        str(tmp_path / "rabbi_cli/__init__.py"),
        "True",
    ]
    assert capfd.readouterr().err.count("Compiling") == 1


def install(source):
    """Install the package into the folder `site`, without the network."""
    pip = [sys.executable, "-m", "pip", "--quiet", "install"]
    offline = ["--no-deps", "--no-build-isolation"]
    subprocess.check_call([*pip, *offline, "--no-compile", "--target", "site", source])


@pytest.mark.slow
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="it needs a git checkout")
def test_an_install_from_git_has_the_command_and_every_committed_file():
    install(f"git+{ROOT.as_uri()}")
    assert shutil.which("rabbi", path="site/bin")
    for source, target in (("rabbi_cli", "rabbi_cli"), ("configs", "rabbi_cli/configs")):
        listing = ["git", "ls-tree", "-r", "--name-only", f"HEAD:{source}"]
        committed = subprocess.check_output(listing, cwd=ROOT, text=True).splitlines()
        assert committed
        assert [name for name in committed if not Path("site", target, name).is_file()] == []


@pytest.mark.slow
def test_an_install_outside_the_checkout_runs_the_first_commands(tmp_path):
    """pip builds a wheel of the checkout, and installs that."""
    install(ROOT)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    assert str(tmp_path) in python("import rabbi_cli; print(rabbi_cli.__file__)", env=environment)
    for command in ("init", "run configs/smoke.yaml", "report results/"):
        subprocess.check_call(
            [shutil.which("rabbi", path="site/bin"), *command.split()], env=environment
        )
    assert Path("results/smoke/figures/regret_by_scale.png").exists()
