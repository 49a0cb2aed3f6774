"""The wheel, in an environment that holds it and what it declares, and nothing else.

Dependencies are linked from this environment and compiled kernels are copied from the checkout,
which saves minutes. `python -m benchmarks.install` does it all for real.
"""

import ast
import json
import shutil
import sys
import sysconfig
import tomllib
import zipfile
from importlib.metadata import distribution, distributions, packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from benchmarks.install import User, build_wheel, miss_the_extras
from missions.common.namesakes import PACKAGES
from missions.files.catalogue import built_in_missions
from tests.helpers import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = {name: each for name, each in PROJECT["optional-dependencies"].items() if name != "dev"}
PEERS = {"pyrvo"}  # compared with if it happens to be there

FLY_ALL = """
import json, sys, volary
assert volary.__file__.startswith(sys.prefix)
print(json.dumps({name: volary.simulate(name)["reason"] for name in sys.argv[1:]}))
"""
IMPORT_ALL = """
import importlib, sys
for name in sys.argv[1:]:
    try:
        importlib.import_module(name)
    except ModuleNotFoundError as error:
        print(error.name)
"""


def source_files():
    files = (path for name in PACKAGES for path in (ROOT / name).rglob("*") if path.is_file())
    paths = (path.relative_to(ROOT) for path in files)
    return [path for path in paths if "__pycache__" not in path.parts and path.name[0] != "."]


def names(requirements):
    return {canonicalize_name(Requirement(each).name) for each in requirements}


def closure(package, extras=(), found=None):
    """The installed distributions that it needs, by name."""
    found = {} if found is None else found
    for needed in map(Requirement, package.requires or ()):
        wanted = any(
            not needed.marker or needed.marker.evaluate({"extra": e}) for e in ("", *extras)
        )
        if wanted and (needed.extras or needed.name not in found):
            found[needed.name] = distribution(needed.name)
            closure(found[needed.name], needed.extras, found)
    return found


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build_wheel(tmp_path_factory.mktemp("wheel"), "--no-index", "--no-build-isolation")


@pytest.fixture(scope="module")
def user(wheel, tmp_path_factory):
    user = User.new(tmp_path_factory.mktemp("user"), sys.executable)
    user.install("--no-index", "--no-deps", "--no-compile", wheel)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": user.venv}))
    for needed in closure(next(iter(distributions(name="volary", path=[str(site)])))).values():
        for top in {file.parts[0] for file in needed.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(needed.locate_file(top))
    for kernel in (each for name in PACKAGES for each in (ROOT / name).rglob("*.nb[ic]")):
        if (copy := site / kernel.relative_to(ROOT)).parent.parent.is_dir():
            copy.parent.mkdir(exist_ok=True)
            shutil.copy(kernel, copy)
    return user


@pytest.mark.wheel
def test_it_holds_the_packages_whole_and_nothing_else(wheel):
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed == {path.as_posix() for path in source_files()}


@pytest.mark.wheel
def test_every_module_imports_or_lacks_only_an_extra(user):
    modules = [
        ".".join(path.with_suffix("").parts) for path in source_files() if path.suffix == ".py"
    ]
    modules = [name.removesuffix(".__init__") for name in modules]
    missing = user.run("python", "-c", IMPORT_ALL, *modules).stdout.split()
    assert {"jax", "viser"} <= set(missing)  # so this environment's packages are out of reach
    assert names(missing) <= names(each for extra in EXTRAS.values() for each in extra)


@pytest.mark.wheel
def test_it_knows_its_version(user):
    assert user.run("python", "-m", "volary", "--version").stdout.split()[1] == PROJECT["version"]


@pytest.mark.wheel
def test_it_flies_every_built_in_mission(user):
    flown = json.loads(user.run("python", "-c", FLY_ALL, *built_in_missions()).stdout)
    assert flown == dict.fromkeys(built_in_missions())


@pytest.mark.wheel
def test_the_command_draws_a_report_and_names_a_missing_extra(user):
    user.run("volary", "fly", "goto", "--out", "run")
    assert "<img" in (user.home / "run" / "report.html").read_text()
    miss_the_extras(user)


def test_every_import_is_declared_and_every_dependency_is_imported():
    imported = set()
    for path in source_files():
        for node in ast.walk(ast.parse((ROOT / path).read_bytes())) if path.suffix == ".py" else ():
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    foreign = imported - {*sys.stdlib_module_names, *PACKAGES, *PEERS}
    owners = packages_distributions() | {"mujoco": ["mujoco"]}  # which installs several
    declared = [*PROJECT["dependencies"], *(each for extra in EXTRAS.values() for each in extra)]
    used = names(owners.get(module, [module])[0] for module in foreign)
    assert names(PROJECT["dependencies"]) <= used <= names(declared)
