"""Choose each input's scale, together with the output's link, by a radial process's marginal likelihood.

This is Box and Tidwell's transformation of the inputs, for a Gaussian process. The two choices depend on each other:
a power law is a plane only when the inputs and the output are all on logarithmic scales.

The search starts from a few *families*, in which every input takes the scale of one name. From the best, it changes
one input at a time with the correlations held, and then tunes the hyperparameters again.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from rkhsmetamod.core.links import Link
from rkhsmetamod.inputs.scales import NORMAL_SCORE, InputScale, Scales, rescaled_axes, rescaled_positions
from rkhsmetamod.models.kriging.observations import Observations
from rkhsmetamod.models.kriging.optimiser import Optimum

from .link_choice import log_jacobians
from .member import Task
from .output_scales import behind, choose_link, radial_problem

Candidates = Sequence[Mapping[str, InputScale | None]]  # for each input, its scales by name

_FAMILIES = ("value", "logarithm", NORMAL_SCORE)
# The log likelihood that a choice must gain, as a price for the number of choices that were tried.
_FAMILY_PRICE = 1.5
_INPUT_PRICE = 2.0  # for each input that departs from the family
_ROUNDS = 3  # of changing single inputs; the choice seldom changes after the second
_INERT = 0.01  # of the largest rate: the scale of an input with a smaller one cannot matter


def on_scales(runs: Observations, scales: Scales) -> Observations:
    """Return the runs with their positions, and the laws of those, on other scales."""
    return replace(runs, axes=rescaled_axes(runs.axes, scales), positions=rescaled_positions(runs.positions, scales))


def likeliest_scales(task: Task) -> Scales:
    """Return the scale on which each input makes the runs likeliest, or None for one that is best left alone."""
    if not any(any(candidates.values()) for candidates in task.scales):
        return [None] * task.runs.positions.shape[1]
    choice = task.once(choose_link)
    return ScaleSearch(choice.sample, task.scales, choice.links, task.max_iter).best_scales(choice.best, choice.optimum)


@dataclass(frozen=True)
class _Choice:
    """Scales and the number of a link, their best hyperparameters, and their log posterior less their price."""

    scales: Scales
    link: int
    optimum: Optimum
    score: float


class ScaleSearch:
    """The search for each input's scale among its `candidates`, and for one of `links`, the identity being first."""

    def __init__(self, runs: Observations, candidates: Candidates, links: Sequence[Link], max_iter: int) -> None:
        """Compute the latent outputs behind every link, and list the distinct families that the search starts from."""
        self.runs = runs
        self.candidates = candidates
        self.links = links
        self.max_iter = max_iter
        self.latents = np.column_stack([link.latent(runs.y) for link in links])
        self.log_jacobians = log_jacobians(links, runs.y)
        self.own: Scales = [None] * len(candidates)
        self.families: list[Scales] = [self.own]
        for name in _FAMILIES:
            family = [scales.get(name) for scales in candidates]
            if family not in self.families:
                self.families.append(family)

    def best_scales(self, link: int, optimum: Optimum) -> Scales:
        """Return the best scales, starting from the best link and hyperparameters on the laws' own axes.

        It tries each family, then a power law (logarithms of the inputs and of the output), and then changes of single
        inputs for as long as they help.
        """
        best = start = _Choice(self.own, link, optimum, optimum.score + self.log_jacobians[link])
        for family in self.families[1:]:
            best = max(best, self._tuned(family, self._held(family, start)[1], start), key=_score)
        logarithms = [scales.get("logarithm") for scales in self.candidates]
        for link in (i for i, link in enumerate(self.links) if link.is_natural_logarithm):
            if any(logarithms) and (logarithms, link) != (best.scales, best.link):
                best = max(best, self._tuned(logarithms, link, best), key=_score)
        for _ in range(_ROUNDS):
            scales, link = self._swept(best)
            if scales == best.scales and link == best.link:
                break
            best = max(best, self._tuned(scales, link, best), key=_score)
            if scales != best.scales:
                break
        return best.scales

    def _swept(self, choice: _Choice) -> tuple[Scales, int]:
        """Give each input in turn, strongest first, its best scale under the correlations of `choice`.

        Return those scales and the number of their best link. Inputs that hardly matter are skipped.
        """
        scales = list(choice.scales)
        score, link = self._held(scales, choice)
        rates = np.exp(choice.optimum.point[2:])
        for a in np.argsort(-rates, kind="stable")[: np.sum(rates > _INERT * rates.max())]:
            for scale in dict.fromkeys([None, *self.candidates[a].values()]):
                if scale != choice.scales[a]:
                    trial = [*scales[:a], scale, *scales[a + 1 :]]
                    trial_score, trial_link = self._held(trial, choice)
                    if trial_score > score:
                        scales, score, link = trial, trial_score, trial_link
        return scales, link

    def _held(self, scales: Scales, choice: _Choice) -> tuple[float, int]:
        """Return the score of these scales behind their best link, and the number of that link.

        The hyperparameters of `choice` are held, and only the variance is tuned. That is far cheaper than `_tuned`, so
        it serves to screen many trials.
        """
        problem = radial_problem(behind(self.links[choice.link], on_scales(self.runs, scales)))
        try:
            conditioning = problem.conditioning(choice.optimum.point)
        except linalg.LinAlgError:
            return -np.inf, choice.link
        squares = np.sum(self.latents * conditioning.solve(self.latents)[1], axis=0)
        scores = self.log_jacobians - (len(self.runs) - 1) / 2 * np.log(np.maximum(squares, 1e-300))
        return float(scores.max() - conditioning.log_determinant / 2 - self._price(scales)), int(np.argmax(scores))

    def _tuned(self, scales: Scales, link: int, start: _Choice) -> _Choice:
        """Return the choice of these scales and this link, with hyperparameters searched from those of `start`."""
        problem = radial_problem(behind(self.links[link], on_scales(self.runs, scales)))
        optimum = problem.search(start.optimum.point, self.max_iter)
        return _Choice(scales, link, optimum, optimum.score + self.log_jacobians[link] - self._price(scales))

    def _price(self, scales: Scales) -> float:
        """Return the log likelihood that these scales must gain, so that the best of many does not win by chance.

        It is the price of the cheapest way to describe them: as a family, with some departures from it.
        """
        prices = []
        for family in self.families:
            departures = sum(scale != usual for scale, usual in zip(scales, family, strict=True))
            prices.append(_INPUT_PRICE * departures + (0 if family is self.own else _FAMILY_PRICE))
        return min(prices)


def _score(choice: _Choice) -> float:
    return choice.score
