"""Agents that do not communicate."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from flight.errors import Refusal
from sim.motion import Motion, Puppeteer, Scene


class Stranger(Motion):
    kind: Literal["stranger"] = "stranger"

    @classmethod
    def puppeteer(
        cls,
        motions: Sequence[Self],
        rows: NDArray[np.int64],
        scene: Scene,
        rng: np.random.Generator,
    ) -> Puppeteer:
        raise Refusal("strangers are not built yet")
