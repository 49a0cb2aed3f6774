"""A stranger's level of rationality: Gaussian process experts, joined by rBCM."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimation.segments import Segment
from flight.records import Array, Rows
from flight.settings import Settings

SHIPPED = Path(__file__).with_name("rationality.json")
CAUTION = 1.5  # log-odds for level 0 before any evidence: that mistake is the safe one
MEMORY = 0.95  # of the evidence that is kept at each new segment

Value = Annotated[float, Field(ge=-1e4, le=1e4)]
Scale = Annotated[float, Field(ge=1e-4, le=1e4)]


class Examples(Settings):
    """One expert's share of the training set."""

    segments: Annotated[tuple[tuple[Value, ...], ...], Field(max_length=1000)]
    labels: tuple[Annotated[int, Field(ge=0, le=1)], ...]

    @model_validator(mode="after")
    def _has_both_labels(self) -> Self:
        if len(self.labels) != len(self.segments) or len(set(self.labels)) < 2:
            raise ValueError("an expert needs a label for each segment, with both 0 and 1")
        return self


class Classifier(Settings):
    """A Gaussian process is its kernel and its examples, so those are what is stored."""

    version: Literal[1] = 1
    variance: Scale  # of the prior
    length_scales: Annotated[tuple[Scale, ...], Field(min_length=1)]  # of a Segment's first fields
    experts: Annotated[tuple[Examples, ...], Field(min_length=1, max_length=16)]

    @model_validator(mode="after")
    def _has_one_width(self) -> Self:
        widths = {len(row) for expert in self.experts for row in expert.segments}
        if widths != {len(self.length_scales)} or max(widths) > len(Segment._fields):
            most = len(Segment._fields)
            raise ValueError(f"each segment needs a value for each length scale, at most {most}")
        return self

    @classmethod
    def shipped(cls) -> Self:
        return cls.model_validate_json(SHIPPED.read_bytes())

    @classmethod
    def fit(cls, segments: Array, labels: Array, experts: int) -> Self:
        """Deal the examples out. rBCM needs one prior, so the first share tunes it for all."""
        segments = segments.round(3)
        shares = [(segments[i::experts], labels[i::experts]) for i in range(experts)]
        with warnings.catch_warnings():  # an input that tells nothing runs to its scale's bound
            warnings.filterwarnings("ignore", "The optimal value found")
            tuned = _process(4.0, 2 * segments.std(axis=0), tune=True).fit(*shares[0]).kernel_
        return cls(
            variance=round(tuned.k1.constant_value, 4),
            length_scales=tuned.k2.length_scale.round(4).tolist(),
            experts=tuple(Examples(segments=x.tolist(), labels=y.tolist()) for x, y in shares),
        )


def _process(variance: float, scales: Any, tune: bool = False) -> Any:
    from sklearn.gaussian_process import GaussianProcessClassifier
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel

    prior = ConstantKernel(variance, (0.1, 100.0)) * RBF(np.array(scales), (0.01, 100.0))
    return GaussianProcessClassifier(prior, optimizer="fmin_l_bfgs_b" if tune else None)


def rbcm(means: Array, variances: Array, prior: float) -> tuple[float, float]:
    """The robust Bayesian committee machine's latent mean and variance."""
    weights = 0.5 * np.log(prior / variances)
    precision = (weights / variances).sum() + (1.0 - weights.sum()) / prior
    return float((weights * means / variances).sum() / precision), float(1.0 / precision)


def probability(mean: float, variance: float) -> float:
    """The logistic function's mean over a normal distribution, by the probit approximation."""
    return 0.5 + 0.5 * math.tanh(0.5 * mean / math.sqrt(1.0 + math.pi * variance / 8.0))


class Committee:
    def __init__(self, classifier: Classifier) -> None:
        self._prior, self._width = classifier.variance, len(classifier.length_scales)
        self.experts = [
            _process(self._prior, classifier.length_scales).fit(each.segments, each.labels)
            for each in classifier.experts
        ]

    def latent(self, expert: int, segments: Sequence[Segment]) -> tuple[Array, Array]:
        return self.experts[expert].latent_mean_and_variance(np.array(segments)[:, : self._width])

    def weigh(self, opinion: Any, segment: Segment) -> None:
        """Add one segment's evidence to an OPINION."""
        (mean,), (variance,) = self.latent(int(opinion["expert"]), [segment])
        opinion["segments"] += 1
        opinion["mean"] = MEMORY * opinion["mean"] + mean
        opinion["variance"] += (variance - opinion["variance"]) / opinion["segments"]

    def level(self, opinions: Rows) -> float:
        """The probability of level 1. Of agents with the same expert, the best informed speaks."""
        informed = sorted((each for each in opinions.tolist() if each[2]), key=lambda each: each[2])
        by_expert = {expert: (mean, variance) for mean, variance, _, expert in informed}
        if not by_expert:
            return 0.0
        means, variances = np.array(list(by_expert.values())).T
        mean, variance = rbcm(means, variances.clip(1e-6, self._prior), self._prior)
        return probability(mean - CAUTION, variance)


class ThresholdTest:
    """The 2021 test: level 1 shows as more deviation than a segment of that length should have."""

    THRESHOLD = 0.05  # m, the paper's

    def __init__(self, undisturbed: Sequence[Segment]) -> None:
        length, deviation = np.array(undisturbed)[:, :2].T
        self._expected = np.polyfit(length, deviation, 1)

    def excess(self, segments: Sequence[Segment]) -> float:
        """The most by which any segment exceeds it."""
        excesses = (each.deviation - np.polyval(self._expected, each.length) for each in segments)
        return float(max(excesses, default=0.0))
