"""`calc_Kv`, whose spectra are computed when they are read, and the reading of any `Kv`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rkhsmetamod._arrays import Floats
from rkhsmetamod._ext.spectra import Spectrum
from rkhsmetamod._messages import some, warn
from rkhsmetamod._state import Saved
from rkhsmetamod._threads import engine
from rkhsmetamod.models.rkhs.solver.grams import Grams, SpectralGrams
from rkhsmetamod.models.rkhs.solver.kernel_grams import KernelGrams

from . import arguments
from .lists import Record, fields_of, items_of
from .space import group_name, groups_of, sample_of

DEFAULT_CORRECTION = 1e-8


class LazySpectra(Saved, Mapping[str, "LazySpectrum"], tag="cran-spectra"):
    """`Kv["kv"]`. It keeps only the spectrum last read: all of them may not fit in memory."""

    def __init__(self, grams: KernelGrams) -> None:
        self.grams = grams
        self._positions = {group_name(group): v for v, group in enumerate(grams.groups)}
        self._last: tuple[int, dict[str, Floats]] = (-1, {})

    def __getitem__(self, name: str) -> "LazySpectrum":
        if name not in self._positions:
            raise KeyError(f"no group {name!r}; the groups are {some(self)}")
        return LazySpectrum(self, self._positions[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)

    def __repr__(self) -> str:
        return f"<Evalues and Q of {len(self)} groups, computed when read>"

    def read(self, position: int) -> dict[str, Floats]:
        last = self._last
        if last[0] != position:
            with engine():
                spectrum = self.grams.decompose(position)
            fields = {"Evalues": spectrum.values + self.grams.shift_of(spectrum), "Q": spectrum.vectors.T}
            for array in fields.values():
                array.flags.writeable = False  # the solver would not see a change
            last = self._last = (position, fields)
        return last[1]


class LazySpectrum(Saved, Mapping[str, Floats], tag="cran-spectrum"):
    """One group's `Evalues`, ascending, and `Q`, an eigenvector a column."""

    def __init__(self, owner: LazySpectra, position: int) -> None:
        self.owner, self.position = owner, position

    def __getitem__(self, key: str) -> Floats:
        if key not in self:
            raise KeyError(f"no field {key!r}; the fields are Evalues, Q")
        return self.owner.read(self.position)[key]

    def __contains__(self, key: object) -> bool:
        return key in ("Evalues", "Q")

    def __iter__(self) -> Iterator[str]:
        return iter(("Evalues", "Q"))

    def __len__(self) -> int:
        return 2

    def __repr__(self) -> str:
        n = self.owner.grams.n
        return f"<Evalues ({n}) and Q ({n} x {n}), computed when read>"


def calc_Kv(
    X: Any, kernel: str, Dmax: int, correction: bool = True, verbose: bool = True, tol: float = DEFAULT_CORRECTION
) -> Record:
    """The spectra of the Gram matrices of all groups of up to `Dmax` inputs.

    It returns at once: a group is decomposed when it is read, and the solvers need far less than that.

    Parameters
    ----------
    X
        n x d table of numbers in [0, 1].
    kernel
        "matern", "brownian", "gaussian", "linear" or "quad".
    Dmax
        The largest order of interaction.
    correction, tol
        If a matrix's least eigenvalue is at most `tol` times its largest, add that much to all.
    verbose
        Print what was set up.

    Returns
    -------
    dict
        It has ``kv``, which gives ``Evalues`` and ``Q`` by group name, and ``names.Grp``.

    References
    ----------
    Kamari, Huet and Taupin (2019); see `RKHSMetMod`.

    Examples
    --------
    >>> import numpy as np
    >>> from rkhsmetamod import calc_Kv
    >>> X = np.random.default_rng(0).random((40, 3))
    >>> Kv = calc_Kv(X, "matern", 2, verbose=False)
    >>> Kv["names.Grp"], Kv["kv"]["v1."]["Q"].shape
    (['v1.', 'v2.', 'v3.', 'v1.2.', 'v1.3.', 'v2.3.'], (40, 40))
    """
    tol = arguments.scalar(tol, "tol", zero=True) * arguments.flag(correction, "correction")
    spectra = LazySpectra(kernel_grams(X, kernel, Dmax, tol))
    if arguments.flag(verbose, "verbose"):
        print(f"{len(spectra)} groups on {spectra.grams.n} rows; each is decomposed when it is needed.")
    return Record({"kv": spectra, "names.Grp": list(spectra)})


def kernel_grams(X: Any, kernel: Any, Dmax: Any, correction: float = DEFAULT_CORRECTION) -> KernelGrams:
    design, kernel = arguments.design(X, "X"), arguments.kernel_name(kernel)
    groups = groups_of(design, arguments.whole(Dmax, "Dmax"))
    constant = np.flatnonzero(np.ptp(design, axis=0) == 0) + 1
    if len(constant):
        warn(
            f"column(s) {some(constant)} of X are constant: terms in them cannot be told from others, or from noise. "
            "Leave them out of X."
        )
    with engine():
        return KernelGrams(sample_of(design, kernel), groups, correction)


def read_kv(Kv: Any) -> tuple[Grams, list[str]]:
    """The matrices and the group names of a `Kv`: ours, R's, or one built by hand."""
    fields = fields_of(Kv, "Kv", "kv")
    grams, names = read_spectra(fields["kv"], 'Kv["kv"]')
    if "names.Grp" in fields:
        names = [str(name) for name in np.asarray(fields["names.Grp"], dtype=object).ravel()]
    if names is None or len(names) != len(grams):
        raise ValueError(f'Kv["names.Grp"] must name each of the {len(grams)} groups in Kv["kv"]')
    return grams, names


def read_spectra(spectra: Any, name: str) -> tuple[Grams, list[str] | None]:
    if isinstance(spectra, LazySpectra):
        return spectra.grams, list(spectra)
    names, items = items_of(spectra, name)
    if names and "kv" in names:
        return read_kv(spectra)
    if not items:
        raise ValueError(f"{name} holds no group")
    if all(isinstance(item, LazySpectrum) and item.owner is items[0].owner for item in items):
        whole = items[0].owner.grams  # a choice among our own groups needs no decomposition either
        groups = [whole.groups[item.position] for item in items]
        return (whole if groups == whole.groups else KernelGrams(whole.sample, groups, whole.correction)), names
    labels = names or range(len(items))
    read = [_read_spectrum(item, f"{name}[{label!r}]") for label, item in zip(labels, items, strict=True)]
    if len({spectrum.n for spectrum in read}) > 1:
        raise ValueError(f"the matrices Q in {name} differ in their number of rows")
    return SpectralGrams(read), names


def _read_spectrum(item: Any, name: str) -> Spectrum:
    fields = fields_of(item, name, "Evalues", "Q")
    values = arguments.vector(fields["Evalues"], f"Evalues of {name}")
    vectors = np.atleast_2d(arguments.numbers(fields["Q"], f"Q of {name}"))
    if vectors.ndim != 2 or vectors.shape[1] != len(values) or len(values) > len(vectors):
        raise ValueError(f"Q of {name} must have a column for each of {len(values)} Evalues; got {vectors.shape}")
    # One vector that is aligned with nothing tests Q'Q = I at the cost of reading Q twice.
    trial = np.sin(np.arange(1, len(values) + 1) ** 2)
    if np.linalg.norm(vectors.T @ (vectors @ trial) - trial) > 1e-5 * np.linalg.norm(trial):
        raise ValueError(f"the columns of Q of {name} are not orthonormal")
    return Spectrum(np.maximum(values, 0), np.ascontiguousarray(vectors.T))
