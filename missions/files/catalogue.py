"""The built-in missions."""

from pathlib import Path

from flight.errors import Refusal


def built_in_missions() -> dict[str, Path]:
    return {path.stem: path for path in sorted((Path(__file__).parent / "builtin").glob("*.yaml"))}


def is_script(name: str | Path) -> bool:
    return str(name).lower().endswith(".py")


def find_mission(name: str) -> Path:
    """A file of that name if there is one, or else the built-in mission."""
    known, path = built_in_missions(), Path(name)
    try:
        if path.exists() and not path.is_dir():
            return path
    except OSError as error:
        raise Refusal(f"{name}: {error.strerror}") from error
    if name.lower() in known:
        return known[name.lower()]
    raise Refusal(f"{name}: no such file, and no such built-in mission ({', '.join(known)})")
