"""Installs Volary as a user would, and flies it far from the checkout.

    python -m benchmarks.install [--python PATH] [wheel] [git] [read-only] [editable] [oldest]

It needs the package index. `git` installs the last commit, and the others the files as they are.
As root, `read-only` runs as the user nobody, who must be able to run that Python.
"""

import argparse
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarks.common import print_machine, print_table
from missions.common.namesakes import IMPORTED, PACKAGES

ROOT = Path(__file__).parent.parent
NOBODY = 65534

SCRIPT = """
from volary import fly
with fly({"vehicles": [{"name": "a", "start": [0, 0, 0]}]}) as drone:
    drone.take_off()
    drone.land()
"""


def copy_source(folder: Path) -> Path:
    """A build writes beside the source, and would pack what an earlier one left there."""
    for name in (*PACKAGES, "benchmarks", "examples", "tests"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for path in (ROOT / "pyproject.toml", ROOT / "README.md", *ROOT.glob("LICEN*")):
        shutil.copy2(path, folder)
    return folder


def pip(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *map(str, arguments)], check=True)


def build_wheel(folder: Path, *options: str) -> Path:
    pip("wheel", "--no-deps", *options, "--wheel-dir", folder, copy_source(folder / "source"))
    return next(folder.glob("volary-*.whl"))


def lower_bounds() -> list[str]:
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    return [each.split(",")[0].replace(">=", "==") for each in needed]


@dataclass
class User:
    """Has a new environment, and a home of their own to work in."""

    venv: Path
    home: Path
    identity: dict[str, Any] = field(default_factory=dict)
    commands: int = 0

    @classmethod
    def new(cls, folder: Path, python: str) -> "User":
        subprocess.run([python, "-m", "venv", "--without-pip", folder / "venv"], check=True)
        (folder / "home").mkdir()
        return cls(folder / "venv", folder / "home")

    def install(self, *arguments: str | Path) -> None:
        pip("--python", self.venv / "bin" / "python", "install", *arguments)

    def run(
        self, program: str, *arguments: str | Path, status: int = 0, folder: str = "", **more: str
    ) -> subprocess.CompletedProcess[str]:
        command = [str(self.venv / "bin" / program), *map(str, arguments)]
        environment = {"HOME": str(self.home), "OPENBLAS_NUM_THREADS": "1"} | more
        done = subprocess.run(
            command,
            cwd=self.home / folder,
            env=environment,
            capture_output=True,
            text=True,
            **self.identity,
        )
        if done.returncode != status:
            raise RuntimeError(f"{command} gave {done.returncode}:\n{done.stdout}{done.stderr}")
        self.commands += 1
        return done


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise RuntimeError(otherwise)


def fly_everything(user: User) -> None:
    for line in user.run("volary", "missions").stdout.splitlines():
        name = line.split()[0]
        flown = user.run("volary", "fly", name, "--json", "--out", name)
        require(json.loads(flown.stdout)["success"], f"{name} failed")
        require((user.home / name / "report.html").exists(), f"{name} has no report")
    for example in sorted((ROOT / "examples").glob("*.py")):
        if not example.name.startswith("test_"):  # that one needs pytest
            user.run("volary", "fly", shutil.copy(example, user.home))
    user.run("python", "first_flight.py")
    user.run("volary", "identify", "--out", "frame.yaml")
    user.run("volary", "fly", "goto", "--set", "vehicles.a.model=frame.yaml")
    for command in ("export", "report", "replay"):
        user.run("volary", command, "cargo")
    user.run("volary", "train", "cargo")
    user.run("volary", "campaign", "goto", "--seeds", "2")
    user.run("volary", "schema", "mission")


def miss_the_extras(user: User) -> None:
    with socket.socket() as stream, socket.socket(type=socket.SOCK_DGRAM) as datagrams:
        for ours in (stream, datagrams):  # in case a command does go on to connect
            ours.bind(("127.0.0.1", 0))
        server, link = (f"127.0.0.1:{ours.getsockname()[1]}" for ours in (stream, datagrams))
        vehicles = [{"name": "a", "link": f"udp://{link}"}]
        lab = {"tracker": {"kind": "vicon", "host": server}, "vehicles": vehicles}
        (user.home / "lab.yaml").write_text(json.dumps(lab))
        for extra, command in {
            "view": ("fly", "goto", "--view"),
            "train": ("train", "masac"),
            "mocap": ("check", "--lab", "lab.yaml"),
            "cluster": ("campaign", "goto", "--scheduler", server),
        }.items():
            said = user.run("volary", *command, status=2).stderr
            require(said.count("\n") == 1 and f"[{extra}]" in said, f"without {extra}: {said}")


def work_beside_namesakes(user: User) -> None:
    """A lab has its own `missions` and `sim`: folders of files, or Python packages."""
    for kind in ("folders", "packages"):
        for name in IMPORTED:
            (user.home / kind / name).mkdir(parents=True)
            (user.home / kind / name / "mine.py").write_text("HEIGHT = 1\n")
            if kind == "packages":
                (user.home / kind / name / "__init__.py").touch()
        (user.home / kind / "plain.py").write_text(SCRIPT)
        (user.home / kind / "own.py").write_text(f"from sim.mine import HEIGHT\n{SCRIPT}")
        user.run("volary", "fly", "goto", folder=kind)
        user.run("python", "-m", "volary", "fly", "goto", folder=kind)
        user.run("volary", "campaign", "goto", "--seeds", "2", folder=kind)
        user.run("volary", "fly", "own.py", "--realtime", folder=kind)
        user.run("volary", "fly", f"{kind}/own.py")
    user.run("python", "folders/plain.py")
    said = user.run("python", "packages/plain.py", status=1).stderr
    require("hides Volary's package" in said, said)


def from_wheel(user: User, folder: Path) -> None:
    user.install(build_wheel(folder))
    fly_everything(user)
    miss_the_extras(user)
    work_beside_namesakes(user)


def from_git(user: User, folder: Path) -> None:
    head = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=ROOT, text=True).strip()
    user.install(f"git+{ROOT.resolve().as_uri()}@{head}")
    fly_everything(user)
    miss_the_extras(user)


def read_only(user: User, folder: Path) -> None:
    user.install(build_wheel(folder))
    subprocess.run(["chmod", "-R", "a-w", user.venv], check=True)
    if os.geteuid() == 0:  # whom no mode stops
        folder.chmod(0o755)
        os.chown(user.home, NOBODY, NOBODY)
        user.identity = {"user": NOBODY, "group": NOBODY, "extra_groups": []}
    user.run("volary", "fly", "goto")
    require(any(user.home.rglob("*.nbi")), "no kernel was cached in the user's home")
    said = user.run("volary", "fly", "goto", HOME=str(user.venv)).stderr
    require("NUMBA_CACHE_DIR" in said, f"with nowhere to cache: {said}")


def editable(user: User, folder: Path) -> None:
    user.install("--editable", copy_source(folder / "source"))
    work_beside_namesakes(user)


def oldest(user: User, folder: Path) -> None:
    """With each dependency at its lower bound, which wants the oldest Python too."""
    user.install(build_wheel(folder), *lower_bounds())
    fly_everything(user)


CHECKS: dict[str, Callable[[User, Path], None]] = {
    "wheel": from_wheel,
    "git": from_git,
    "read-only": read_only,
    "editable": editable,
    "oldest": oldest,
}


def checked(names: list[str], python: str) -> Iterator[list[object]]:
    for name in names:
        began = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            user = User.new(Path(folder), python)
            CHECKS[name](user, Path(folder))
        print(f"{name}: passed", file=sys.stderr, flush=True)
        yield [name, user.commands, f"{time.perf_counter() - began:.0f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("checks", nargs="*")
    parser.add_argument("--python", default=sys.executable)
    given = parser.parse_args()
    if unknown := set(given.checks) - set(CHECKS):
        parser.error(f"no such check: {', '.join(unknown)}")
    print_machine()
    rows = checked(given.checks or list(CHECKS), given.python)
    print_table(["Install", "Commands that passed", "Seconds"], rows)
