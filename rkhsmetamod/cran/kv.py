"""`calc_Kv`, and the reading of any `Kv` that is passed back.

R's `Kv` holds the eigendecomposition, or *spectrum*, of every group's Gram matrix. That costs n^3 operations and n^2
floats a group, and the solver needs far less. So the `Kv` that is made here only looks the same: a spectrum is computed
when a user reads it, and the fitting functions go straight to the kernels behind it.
"""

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
from .outside import is_outside, spectra_by_formula
from .space import group_name, groups_of, sample_of

DEFAULT_CORRECTION = 1e-8  # R's default `tol`
_SPECTRUM_FIELDS = ("Evalues", "Q")
# The relative error allowed in Q'Q = I. It lets a Q pass that was stored with about seven digits.
_ORTHONORMAL_TOL = 1e-5


class LazySpectra(Saved, Mapping[str, "LazySpectrum"], tag="cran-spectra"):
    """`Kv["kv"]`: a mapping from each group's name to its spectrum.

    It keeps only the spectrum that was last read, since all of them may not fit in memory.
    """

    def __init__(self, grams: KernelGrams) -> None:
        self.grams = grams
        self._positions = {group_name(group): v for v, group in enumerate(grams.groups)}
        self._last: tuple[int, dict[str, Floats]] = (-1, {})  # a group's position, and its fields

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
        """Return the read-only ``Evalues`` and ``Q`` of the group at `position`, decomposing its matrix if need be."""
        last_position, fields = self._last  # read in one step, since another thread may replace it
        if last_position == position:
            return fields
        with engine():
            spectrum = self.grams.decompose(position)
        fields = {"Evalues": spectrum.values + self.grams.shift_of(spectrum), "Q": spectrum.vectors.T}
        for array in fields.values():
            array.flags.writeable = False  # the solver would not see a change
        self._last = (position, fields)
        return fields


class LazySpectrum(Saved, Mapping[str, Floats], tag="cran-spectrum"):
    """The spectrum of the group at `position` in `owner`, computed when one of its two fields is read.

    ``Evalues`` has the eigenvalues in ascending order, and ``Q`` has an eigenvector in each column.
    """

    def __init__(self, owner: LazySpectra, position: int) -> None:
        self.owner = owner
        self.position = position

    def __getitem__(self, key: str) -> Floats:
        if key not in self:
            raise KeyError(f"no field {key!r}; the fields are Evalues, Q")
        return self.owner.read(self.position)[key]

    def __contains__(self, key: object) -> bool:
        return key in _SPECTRUM_FIELDS

    def __iter__(self) -> Iterator[str]:
        return iter(_SPECTRUM_FIELDS)

    def __len__(self) -> int:
        return len(_SPECTRUM_FIELDS)

    def __repr__(self) -> str:
        n = self.owner.grams.n
        return f"<Evalues ({n}) and Q ({n} x {n}), computed when read>"


def calc_Kv(
    X: Any, kernel: str, Dmax: int, correction: bool = True, verbose: bool = True, tol: float = DEFAULT_CORRECTION
) -> Record:
    """Return the eigenvalues and eigenvectors of the Gram matrices of all groups of up to `Dmax` inputs.

    It returns at once: a group is decomposed when it is read, and the solvers need far less than that.

    Parameters
    ----------
    X
        n x d table of numbers in [0, 1]. If some leave it, by 0.1 at most, every group is decomposed at once.
    kernel
        "matern", "brownian", "gaussian", "linear" or "quad".
    Dmax
        The largest order of interaction.
    correction, tol
        With `correction`, a matrix whose least eigenvalue is at most `tol` times its largest has that much added to
        every eigenvalue.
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
    tol = arguments.scalar(tol, "tol", zero=True) if arguments.flag(correction, "correction") else 0.0
    spectra = spectra_of(X, kernel, Dmax, tol)
    if arguments.flag(verbose, "verbose"):
        when = "is decomposed when it is needed" if isinstance(spectra, LazySpectra) else "has been decomposed"
        print(f"{len(spectra)} groups on {len(X) if np.ndim(X) else 1} rows; each {when}.")
    return Record({"kv": spectra, "names.Grp": list(spectra)})


def spectra_of(X: Any, kernel: Any, Dmax: Any, correction: float = DEFAULT_CORRECTION) -> LazySpectra | Record:
    """Check the user's arguments, and return `Kv["kv"]` for all groups of up to `Dmax` inputs."""
    design = arguments.design(X, "X")
    kernel = arguments.kernel_name(kernel)
    groups = groups_of(design, arguments.whole(Dmax, "Dmax"))
    constant_columns = np.flatnonzero(np.ptp(design, axis=0) == 0) + 1
    if len(constant_columns):
        warn(
            f"column(s) {some(constant_columns)} of X are constant: terms in them cannot be told from others, "
            "or from noise. Leave them out of X."
        )
    with engine():
        if not is_outside(design).any():
            return LazySpectra(KernelGrams(sample_of(design, kernel), groups, correction))
        spectra = zip(groups, spectra_by_formula(kernel, design, groups, correction), strict=True)
        return Record({group_name(group): Record(Evalues=values, Q=vectors) for group, (values, vectors) in spectra})


def read_kv(Kv: Any) -> tuple[Grams, list[str]]:
    """Return the Gram matrices and the group names of a `Kv`, whether it is from `calc_Kv`, R or a user's script."""
    labels, items = items_of(Kv, "Kv")
    if len(items) == 2 and "kv" not in (labels or ()) and _holds_strings(items[1]):  # R reads the two by position
        Kv = {"kv": items[0], "names.Grp": items[1]}
    fields = fields_of(Kv, "Kv", "kv")
    grams, names = read_spectra(fields["kv"], 'Kv["kv"]')
    if "names.Grp" in fields:
        names = [str(name) for name in np.asarray(fields["names.Grp"], dtype=object).ravel()]
    if names is None or len(names) != len(grams):
        raise ValueError(f'Kv["names.Grp"] must name each of the {len(grams)} groups in Kv["kv"]')
    return grams, names


def _holds_strings(value: Any) -> bool:
    """Return whether `value` is a vector of strings, as ``names.Grp`` is."""
    return not isinstance(value, Mapping) and all(isinstance(item, str) for item in np.ravel(np.array(value, object)))


def read_spectra(spectra: Any, name: str) -> tuple[Grams, list[str] | None]:
    """Return the Gram matrices in a list of spectra such as `Kv["kv"]`, and the groups' names if the list has any.

    A whole `Kv` is accepted too. `name` is what messages call the list.
    """
    if isinstance(spectra, LazySpectra):
        return spectra.grams, list(spectra)
    names, items = items_of(spectra, name)
    if names and "kv" in names:
        return read_kv(spectra)
    if not items:
        raise ValueError(f"{name} holds no group")
    if all(isinstance(item, LazySpectrum) and item.owner is items[0].owner for item in items):
        return _selected_grams(items), names
    labels = names or range(len(items))
    checked = [_read_spectrum(item, f"{name}[{label!r}]") for label, item in zip(labels, items, strict=True)]
    if len({spectrum.n for spectrum in checked}) > 1:
        raise ValueError(f"the matrices Q in {name} differ in their number of rows")
    return SpectralGrams(checked), names


def _selected_grams(selection: list[LazySpectrum]) -> KernelGrams:
    """Return the Gram matrices of groups that a user picked from one result of `calc_Kv`. None is decomposed."""
    all_grams = selection[0].owner.grams
    groups = [all_grams.groups[spectrum.position] for spectrum in selection]
    if groups == all_grams.groups:
        return all_grams
    return KernelGrams(all_grams.sample, groups, all_grams.correction)


def _read_spectrum(item: Any, name: str) -> Spectrum:
    """Check one group's ``Evalues`` and ``Q``, and return them as a `Spectrum`, with negative eigenvalues set to 0."""
    fields = fields_of(item, name, *_SPECTRUM_FIELDS)
    values = arguments.vector(fields["Evalues"], f"Evalues of {name}")
    vectors = np.atleast_2d(arguments.numbers(fields["Q"], f"Q of {name}"))
    if vectors.ndim != 2 or vectors.shape[1] != len(values) or len(values) > len(vectors):
        raise ValueError(f"Q of {name} must have a column for each of {len(values)} Evalues; got {vectors.shape}")
    # Q'Q = I is tested on one irregular vector, which only costs reading Q twice.
    trial = np.sin(np.arange(1, len(values) + 1) ** 2)
    if np.linalg.norm(vectors.T @ (vectors @ trial) - trial) > _ORTHONORMAL_TOL * np.linalg.norm(trial):
        raise ValueError(f"the columns of Q of {name} are not orthonormal")
    return Spectrum(np.maximum(values, 0), np.ascontiguousarray(vectors.T))
