"""The errors that users are meant to read."""

from importlib.util import find_spec


class Refusal(Exception):
    """Bad input, found before anything arms. The message names the file, place and cause."""


def missing_extra(extra: str, purpose: str) -> Refusal:
    return Refusal(f"{purpose} needs an extra; in Volary's folder, run: pip install '.[{extra}]'")


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    if not all(map(find_spec, modules)):
        raise missing_extra(extra, purpose)
