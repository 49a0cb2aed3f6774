"""The errors that users are meant to read."""

import traceback
from importlib.util import find_spec


class Refusal(Exception):
    """Bad input, found before anything arms. The message names the file, place and cause."""


class BehaviourError(Exception):
    """Its text describes what a behaviour raised in another thread or process."""


def describe_error(error: BaseException) -> str:
    if isinstance(error, BehaviourError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"


def missing_extra(extra: str, purpose: str) -> Refusal:
    return Refusal(f"{purpose} needs an extra; in Volary's folder, run: pip install '.[{extra}]'")


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    if not all(map(find_spec, modules)):
        raise missing_extra(extra, purpose)
