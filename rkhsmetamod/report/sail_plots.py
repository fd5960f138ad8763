"""Plots of a sail model. Each takes axes, or makes them, and returns them."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from sklearn.base import is_classifier

from ..models.sail import Sail
from ..models.sail_tuning import choose
from ..space.arrays import Floats
from ..space.declared import column_position
from .style import COLOURS, GREY, label, styled_axes

_POINTS, _MOST_TICKS, _MOST_NAMED = 200, 20, 10


def plot_path(model: Sail, ax: Axes | None = None) -> Axes:
    features = model._features.only(model._path.kept)
    layout, names = features.layout(), features.columns.term_names()
    norms = np.array([layout.term_norms(point) for point in model._path.points]).T
    order = [k for k in np.lexsort((-norms[:, -1], -norms[:, model.best_index_])).tolist() if norms[k].any()]
    ax, colours = _lambda_axes(model, ax), dict[int, str]()
    named = min(len(model.terms_), _MOST_NAMED)
    for rank, k in enumerate(order):
        is_interaction = k > layout.n_groups
        main = k - layout.n_groups * is_interaction  # an interaction has the colour of its main effect
        style = {"ls": "--" if is_interaction else "-", "marker": "o" if len(model.lambdas_) == 1 else ""}
        if rank < named and (main in colours or len(colours) < len(COLOURS)):
            colour = colours.setdefault(main, COLOURS[len(colours) % len(COLOURS)])
            ax.plot(model.lambdas_, norms[k], color=colour, label=label(names[k]), **style)  # type: ignore[arg-type]
        else:
            ax.plot(model.lambdas_, norms[k], color=GREY, lw=0.5, zorder=0, **style)  # type: ignore[arg-type]
    ax.axvline(model.lambda_, color=GREY, ls=":")
    ax.set_ylabel("norm of the term's coefficients")
    if named:
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def plot_cv(model: Sail, ax: Axes | None = None) -> Axes:
    if model.cv_results_ is None:
        raise ValueError("this model was not cross-validated: that needs cv, and several lambdas to choose from")
    ax = _lambda_axes(model, ax)
    errors, spread = model.cv_results_[[model._error_name, f"{model._error_name}_se"]].to_numpy().T
    ax.fill_between(model.lambdas_, errors - spread, errors + spread, color=COLOURS[0], alpha=0.2, lw=0)
    ax.plot(model.lambdas_, errors, color=COLOURS[0])
    for rule, colour in ("min", COLOURS[1]), ("1se", COLOURS[2]):
        k = choose(errors, spread, rule)
        ax.axvline(model.lambdas_[k], color=colour, ls=":", label=f"{rule}: {model._path.n_terms[k]} term(s)")
    ax.set_ylabel(f"cross-validated {'log loss' if is_classifier(model) else 'mean squared error'}")
    ax.legend(frameon=False, loc="best")
    return ax


def plot_effect(model: Sail, name: str | int, ax: Axes | None = None) -> Axes:
    effect = _Effect.of(model, name)
    ax = effect.axes(model, ax)
    effect.draw(ax, 0, COLOURS[0])
    return ax


def plot_interaction(model: Sail, name: str | int, ax: Axes | None = None) -> Axes:
    effect, features = _Effect.of(model, name), model._features
    if effect.name == features.exposure.name:
        raise ValueError(f"{effect.name} is the exposure; name a column that may interact with it")
    ax, law = effect.axes(model, ax), features.columns.laws[features.exposure.position]
    for value, centred, colour in zip(features.typical, features.exposure(features.typical)[0], COLOURS, strict=False):
        effect.draw(ax, centred, colour, label(law.levels[int(value)]) if law else f"{value:.4g}")
    ax.legend(frameon=False, loc="best", title=label(features.exposure.name))
    return ax


def _lambda_axes(model: Sail, ax: Axes | None) -> Axes:
    ax = styled_axes(ax)
    ax.set(xscale="log" if model.lambdas_[-1] > 0 else "linear", xlabel="penalty, lambda")
    ax.xaxis.set_inverted(True)
    return ax


@dataclass(frozen=True)
class _Effect:
    """A main effect, and its change for a unit of the exposure: along a curve, or at each of `ticks`.

    A group of several columns has no axis of its own, so its coefficients are shown.
    """

    name: str
    places: Floats
    main: Floats
    slope: Floats
    ticks: list[str]
    is_coefficients: bool = False

    @classmethod
    def of(cls, model: Sail, key: str | int) -> "_Effect":
        features, columns = model._features, model._features.columns
        if isinstance(key, str) and key in columns.group_names:
            kept = np.array([name == key for name in columns.group_names])
        else:
            position = column_position(key, columns.names, "name")
            kept = np.array([position in members for members in columns.members], dtype=bool)
        own, point = features.only(kept), model._points()[model.best_index_, features.layout().entries(kept)]
        name, bases = (own.columns.group_names[0], own.groups[0]) if kept.any() else (own.exposure.name, [own.exposure])
        theta, tau = (point[own.layout().theta], own.layout().tau(point)) if kept.any() else (point[1:], np.zeros(1))
        if len(bases) > 1:
            return cls(
                name, np.arange(len(tau), dtype=float), theta, tau, own.coefficient_names()[1:][: len(tau)], True
            )
        basis, law = bases[0], columns.laws[bases[0].position]
        places = np.arange(len(law.levels), dtype=float) if law else np.linspace(basis.low, basis.high, _POINTS)
        return cls(name, places, theta @ basis(places), tau @ basis(places), list(law.levels) if law else [])

    def axes(self, model: Sail, ax: Axes | None) -> Axes:
        ax, effect = styled_axes(ax), f"effect on {'the log-odds' if is_classifier(model) else 'y'}"
        ax.set(xlabel=label(self.name), ylabel="coefficient" if self.is_coefficients else effect)
        ax.axhline(0, color=GREY, lw=0.8, zorder=0)
        if self.ticks:
            every = len(self.ticks) // _MOST_TICKS + 1
            ax.set_xticks(self.places[::every], [label(tick, 14) for tick in self.ticks[::every]])
            ax.margins(x=0.15)
        return ax

    def draw(self, ax: Axes, exposure: float, colour: str, text: str | None = None) -> None:
        ax.plot(self.places, self.main + exposure * self.slope, "o" if self.ticks else "-", color=colour, label=text)
