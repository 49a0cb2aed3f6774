"""The name `volary`, as a package and as a module to run, and the names of the source's classes."""

import ast
import subprocess
import sys
import tomllib
from collections import defaultdict

import pytest

import missions
import planning
import volary
from missions.common.namesakes import IMPORTED, PACKAGES
from tests.helpers import ROOT

VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
NOT_OURS = "raise RuntimeError('a file of the user was imported')\n"


def python(*arguments, cwd):
    return subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True)


def test_it_gives_the_names_of_missions_and_planning_and_no_others():
    homes = {name: package for package in (missions, planning) for name in package.__all__}
    assert set(volary.__all__) == {*homes, "__version__"}
    assert {name for name in dir(volary) if name[0] != "_"} == set(homes)
    for name, package in homes.items():
        assert getattr(volary, name) is getattr(package, name)
    assert not hasattr(volary, "flie")


def test_the_version_is_the_projects(tmp_path):
    assert volary.__version__ == VERSION
    assert python("-m", "volary", "--version", cwd=tmp_path).stdout == f"volary {VERSION}\n"


def test_importing_it_loads_no_other_package(tmp_path):
    code = f"import sys, volary; print(set({IMPORTED}) & set(sys.modules))"
    assert python("-c", code, cwd=tmp_path).stdout == "set()\n"


def test_folders_of_files_hide_nothing(tmp_path):
    for name in PACKAGES:
        (tmp_path / name).mkdir()
        (tmp_path / name / "mine.yaml").touch()
    done = python("-c", "from volary import Refusal", cwd=tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", IMPORTED)
def test_a_module_that_hides_one_of_ours_is_named_and_not_run(tmp_path, name):
    (tmp_path / f"{name}.py").write_text(NOT_OURS)
    said = python("-c", "from volary import minimum_snap", cwd=tmp_path).stderr
    assert f"{name}.py hides Volary's package {name}" in said


def test_a_script_named_volary_can_still_import_missions(tmp_path):
    (tmp_path / "volary.py").write_text("from missions import Refusal\n")
    assert python("volary.py", cwd=tmp_path).returncode == 0


def test_as_a_module_it_runs_among_namesakes(tmp_path):
    for name in (*IMPORTED, "yaml"):
        (tmp_path / f"{name}.py").write_text(NOT_OURS)
    done = python("-m", "volary", "trajectory", "goto", cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.startswith("error: goto: the goto task plans no polynomials")


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path in (path for name in PACKAGES for path in (ROOT / name).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(f"{path.relative_to(ROOT)}:{node.lineno}")
    assert {name: places for name, places in homes.items() if len(places) > 1} == {}
