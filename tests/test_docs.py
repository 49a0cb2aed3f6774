"""The manual's snippets load or run, its commands parse, and its links lead somewhere."""

import re
import shlex
import shutil
from functools import cache
from importlib.metadata import EntryPoint, EntryPoints
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
import yaml
from markdown_it import MarkdownIt
from typer.main import get_command

from missions import fly
from missions.cli import app
from missions.files.loading import load_mission
from missions.lab.settings import load_lab
from missions.results.recordings import load_column_map
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUN_ELSEWHERE = ("pearl.md",)  # by test_preferences.py
LEAST_MISSION = {
    "vehicles": [{"name": "a", "start": [-3, -3, 0], "goal": [-3, -3, 1]}],
    "task": {"kind": "goto"},
}
COMMANDS = get_command(app).commands

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@cache
def blocks(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def inlines(page, *kinds):
    return [each for block in blocks(page) for each in block.children or () if each.type in kinds]


def snippets(language, but=()):
    return [
        pytest.param(block.content, id=f"{page.name}:{block.map[0] + 1}")
        for page in PAGES
        for block in blocks(page)
        if block.type == "fence" and block.info == language and page.name not in but
    ]


def anchors(page):
    """As GitHub names them."""
    tokens = blocks(page)
    titles = [tokens[i + 1].content for i, each in enumerate(tokens) if each.type == "heading_open"]
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def volary_commands(text):
    """The words after each `volary` in lines of shell."""
    for line in text.replace("\\\n", " ").splitlines():
        if re.search(r"(^|[\s/])volary \w", line):
            words = shlex.shlex(line, posix=True, punctuation_chars=True)
            words.whitespace_split = True
            for part in re.split(r"\0[;&|<>]+(?:\0|$)", "\0".join(words)):
                if found := re.search(r"(?:^|[\0/])volary\0(.*)", part):
                    yield found[1].split("\0")


def assert_names_exist(name, *words):
    assert name in COMMANDS
    flags = {flag for each in COMMANDS[name].params for flag in (*each.opts, *each.secondary_opts)}
    assert set(re.findall(r"--[a-z-]+", " ".join(words))) <= flags | {"--help"}, (name, *words)


@pytest.fixture
def _in_a_users_folder(tmp_path, monkeypatch):
    """With what the pages suppose that the reader has."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "tests" / "formats" / "v1" / "trajectory.csv", "figure8.csv")
    spring = EntryPoint("spring", "my_package:Spring", "volary.controllers")
    monkeypatch.setattr(
        "missions.tasks.controller.entry_points", lambda group: EntryPoints([spring])
    )


@pytest.mark.usefixtures("_in_a_users_folder")
@pytest.mark.parametrize("text", snippets("yaml"))
def test_yaml_loads(text):
    keys, path = set(yaml.safe_load(text) or ()), Path("snippet.yaml")
    path.write_text(text)
    if "distributed" in keys:
        assert_dask_knows(yaml.safe_load(text))
    elif "tracker" in keys:
        load_lab(path)
    elif "time" in keys:
        load_column_map(path)
    elif "base" in keys:
        load_mission("goto", [f"vehicles.a.model={path}"])
    else:  # a mission, or some of its sections
        rest = {key: value for key, value in LEAST_MISSION.items() if key not in keys}
        path.write_text(text + (yaml.safe_dump(rest) if rest else ""))
        load_mission(path)


def assert_dask_knows(settings, known=None):
    import distributed

    known = known or yaml.safe_load(
        Path(distributed.__file__).with_name("distributed.yaml").read_text()
    )
    for key, value in settings.items():
        assert key in known
        if isinstance(value, dict):
            assert_dask_knows(value, known[key])


@pytest.mark.usefixtures("_in_a_users_folder")
@pytest.mark.parametrize("text", snippets("python", but=RUN_ELSEWHERE))
def test_python_runs(text):
    if "import " in text:
        exec(text, {})
    else:  # a part of a script
        with fly({"vehicles": [{"name": "a", "start": [0, 0, 0]}]}) as drone:
            drone.take_off()
            exec(text, {"drone": drone, "team": drone})


@pytest.mark.parametrize("text", [each for each in snippets("sh") if "volary " in each.values[0]])
def test_commands_parse(text):
    commands = list(volary_commands(text.replace("$kind", "mission")))
    assert commands
    for name, *words in commands:
        assert_names_exist(name, *words)
        if not any(word.startswith("[--") for word in words):  # which marks a synopsis
            COMMANDS[name].make_context(name, words)


@each_page
def test_what_the_text_names_exists(page):
    for code in inlines(page, "code_inline"):
        for words in volary_commands(code.content):
            assert_names_exist(*words)
    for module in re.findall(r"python -m (benchmarks\.\w+)", page.read_text(encoding="utf-8")):
        assert find_spec(module), module


@each_page
def test_links_lead_somewhere(page):
    for link in inlines(page, "link_open", "image"):
        address = urlsplit(link.attrs.get("href") or link.attrs["src"])
        if not address.scheme:
            target = page.parent / unquote(address.path) if address.path else page
            assert target.exists()
            assert not address.fragment or address.fragment in anchors(target), address.geturl()


def test_the_readme_leads_to_every_page():
    linked = {urlsplit(link.attrs["href"]).path for link in inlines(PAGES[0], "link_open")}
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= linked
