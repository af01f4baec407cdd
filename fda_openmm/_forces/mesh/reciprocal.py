"""The reciprocal-space sum, as OpenMM's Reference platform does it, and its virial per atom.

The energy is ½ Σ G(m) |S(m)|² over wave vectors m, where S is the structure factor. A strain
changes G alone, so each component of the virial is one more inverse transform. Its sum over all
atoms needs none.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

from ... import terms
from ..._arrays import Floats, Ints, freeze, kernel
from ..._geometry.pme_splines import PMESplines
from ..catalogue import Catalogue, ParameterCache, parameter_arrays
from ..frames.frame import Frame

# The order of the six components of a symmetric tensor.
VOIGT = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))


def from_voigt(components: Floats) -> Floats:
    return components.take([[0, 3, 4], [3, 1, 5], [4, 5, 2]], axis=-1)


def half_spectrum(shape: Any) -> list[Floats]:
    """The wave numbers of a real transform along each axis, ready to broadcast."""
    numbers = [fft.fftfreq(n, 1 / n) for n in shape[:2]] + [fft.rfftfreq(shape[2], 1 / shape[2])]
    return list(np.meshgrid(*numbers, indexing="ij", sparse=True))


def _spline_moduli(n: int) -> Floats:
    grid = PMESplines(np.full((1, 3), 0.5), (n, 1, 1)).spread(np.ones(1))
    moduli = np.abs(fft.fft(grid.ravel())) ** 2
    # A spline of odd order cannot represent the shortest wave.
    return np.where(moduli < 1e-7, (np.roll(moduli, 1) + np.roll(moduli, -1)) / 2, moduli)


@lru_cache(maxsize=2)
def _spline_weights(shape: tuple[int, int, int]) -> Floats:
    """What undoes the smoothing by the splines, for each wave vector."""
    x, y, z = (
        _spline_moduli(n)[k.astype(int)] for n, k in zip(shape, half_spectrum(shape), strict=True)
    )
    weights = 1 / (x * y * z)
    freeze(weights)
    return weights


@lru_cache(maxsize=2)
def _shortest_waves(shape: tuple[int, int, int]) -> tuple[Any, list[Floats]]:
    """The places of the waves with a wave number of n/2, and their numbers with that positive."""
    numbers = np.broadcast_arrays(*half_spectrum(shape))
    is_shortest = [2 * np.abs(np.rint(k)) == n for k, n in zip(numbers, shape, strict=True)]
    places = np.nonzero(np.any(is_shortest, axis=0))
    pairs = zip(numbers, is_shortest, strict=True)
    return places, [np.where(shortest, np.abs(k), k)[places] for k, shortest in pairs]


class _Interpolated:
    """Transforms between atoms and wave vectors, through a grid."""

    @staticmethod
    def waves(shape: Any) -> tuple[list[Floats], Any, Floats]:
        """The wave numbers, the weight of each wave, and how many each along z stands for."""
        # Most waves of a real transform also stand for their opposites.
        multiplicity = np.where(2 * np.arange(shape[2] // 2 + 1) % shape[2], 2.0, 1.0)
        x, y, z = half_spectrum(shape)
        # As along x and y, the shortest wave of an even grid gets the number −n/2.
        return [x, y, np.where(multiplicity == 1, -z, z)], _spline_weights(shape), multiplicity

    def __init__(self, positions: Floats, inverse_box: Floats, shape: Any) -> None:
        self._shape, self._to_cells = shape, inverse_box * shape
        self._cells = positions @ self._to_cells + 0.5
        self._splines = PMESplines(self._cells, shape)

    def forward(self, strengths: Floats) -> Any:
        return fft.rfftn(self._splines.spread(strengths))

    def _grid(self, spectrum: Any) -> Floats:
        """This overwrites the spectrum."""
        planes = fft.ifftn(spectrum, axes=(0, 1), norm="forward", overwrite_x=True)
        return fft.irfft(planes, self._shape[2], norm="forward")

    def back(self, spectrum: Any) -> tuple[Floats, Floats]:
        """The value at each atom, and its gradient."""
        values, gradients = self._splines.values_and_gradients(self._grid(spectrum))
        return values, gradients @ self._to_cells.T

    def values(self, spectra: Iterable[Any], atoms: Ints | None) -> list[Floats]:
        """The values of each spectrum at these atoms, or at all."""
        splines = self._splines if atoms is None else PMESplines(self._cells[atoms], self._shape)
        return [splines.values(self._grid(spectrum)) for spectrum in spectra]


class _Direct:
    """The same for a plain Ewald sum, with wave numbers below `limits`."""

    @staticmethod
    def waves(limits: Any) -> tuple[list[Floats], Any, Floats]:
        numbers = [np.arange(1.0 - n, n) for n in limits]
        return (
            list(np.meshgrid(*numbers, indexing="ij", sparse=True)),
            1.0,
            np.ones_like(numbers[2]),
        )

    def __init__(self, positions: Floats, inverse_box: Floats, limits: Any) -> None:
        self._numbers, self._inverse_box = self.waves(limits)[0], inverse_box
        self._waves = [
            np.exp(2j * np.pi * np.outer(s, k))
            for s, k in zip((positions @ inverse_box).T, self._numbers, strict=True)
        ]

    def forward(self, strengths: Floats) -> Any:
        x, y, z = self._waves
        return np.array([(y.T * (strengths * column)) @ z for column in x.T]).conj()

    def _at_atoms(self, spectrum: Any, atoms: Ints | None = None) -> Floats:
        x, y, z = self._waves if atoms is None else (waves[atoms] for waves in self._waves)
        parts = [c * ((y @ p) * z).sum(axis=1) for c, p in zip(x.T, spectrum, strict=True)]
        return np.sum(parts, axis=0).real

    def back(self, spectrum: Any) -> tuple[Floats, Floats]:
        slopes = [self._at_atoms(2j * np.pi * k * spectrum) for k in self._numbers]
        return self._at_atoms(spectrum), np.column_stack(slopes) @ self._inverse_box.T

    def values(self, spectra: Iterable[Any], atoms: Ints | None) -> list[Floats]:
        return [self._at_atoms(spectrum, atoms) for spectrum in spectra]


class _Twins(NamedTuple):
    """The second direction of the shortest waves.

    On an even grid, the wave numbers n/2 and −n/2 are one wave, but two wave vectors. Reference in
    effect gives each half of the weight. That shows in a shear, and in a triclinic box.
    """

    places: Any
    m: Floats  # (3, waves)
    slope: Floats
    multiplicity: Floats

    def sum_times_m(self, values: Floats) -> Floats:
        """Σ dG/dm² m × value over the whole spectrum, for values at the `places`."""
        return self.m @ (values * self.slope * self.multiplicity).T


class _Waves:
    """All that depends on the box, but not on the atoms."""

    def __init__(self, term: terms.Mesh, shape: Any, box: Floats) -> None:
        self.shape, self.box, self.inverse_box = shape, box.copy(), np.linalg.inv(box)
        self.method = _Interpolated if term.interpolated else _Direct
        self.numbers, weight, self.multiplicity = self.method.waves(shape)
        # In an upright box most terms are zero, and without them the arrays stay thin.
        self.m: list[Any] = [
            sum(entry * k for entry, k in zip(row, self.numbers, strict=True) if entry)
            for row in self.inverse_box
        ]
        m2: Any = sum(component**2 for component in self.m)
        self.influence, self.slope = influence(term.kind, m2, term.alpha)
        self.twins = self._share_with_twins(term, weight) if term.interpolated else None
        scale = weight / np.linalg.det(box)
        self.influence *= scale
        self.slope *= scale

    def _share_with_twins(self, term: terms.Mesh, weight: Floats) -> _Twins:
        places, numbers = _shortest_waves(self.shape)
        m = self.inverse_box @ numbers
        value, slope = influence(term.kind, (m**2).sum(axis=0), term.alpha)
        self.influence[places] = (self.influence[places] + value) / 2
        self.slope[places] /= 2
        scale = weight[places] / np.linalg.det(self.box)
        return _Twins(places, m, scale * slope / 2, self.multiplicity[places[2]])

    def strained(self, spectrum: Any) -> Iterator[Any]:
        """The spectrum times dG/dm² m⊗m, for each of the six components."""
        sloped, twins = self.slope * spectrum, self.twins
        for a, b in VOIGT:
            component = sloped * (self.m[a] * self.m[b])
            if twins is not None:
                of_twins = twins.slope * twins.m[a] * twins.m[b]
                component[twins.places] += of_twins * spectrum[twins.places]
            yield component


@kernel
def _power_sums(
    factor: Any, influence: Floats, slope: Floats, numbers: Any, multiplicity: Floats
) -> tuple[float, Floats]:
    """Σ G |S|², and the matrix Σ dG/dm² |S|² k⊗k of the wave numbers."""
    (kx, ky, kz), total, matrix = numbers, 0.0, np.zeros((3, 3))
    for i in range(len(kx)):
        for j in range(len(ky)):
            line = plain = with_z = with_zz = 0.0
            for k in range(len(kz)):
                power = (factor[i, j, k].real ** 2 + factor[i, j, k].imag ** 2) * multiplicity[k]
                share = slope[i, j, k] * power
                line, plain = line + influence[i, j, k] * power, plain + share
                with_z, with_zz = with_z + share * kz[k], with_zz + share * kz[k] ** 2
            total += line
            matrix[0, 0] += plain * kx[i] ** 2
            matrix[1, 1] += plain * ky[j] ** 2
            matrix[2, 2] += with_zz
            matrix[0, 1] = matrix[1, 0] = matrix[0, 1] + plain * kx[i] * ky[j]
            matrix[0, 2] = matrix[2, 0] = matrix[0, 2] + with_z * kx[i]
            matrix[1, 2] = matrix[2, 1] = matrix[1, 2] + with_z * ky[j]
    return total, matrix


class MeshSolution:
    def __init__(self, term: terms.Mesh, strengths: Floats, waves: _Waves, frame: Frame) -> None:
        self._strengths, self._waves = strengths, waves
        self._self_energy = self_energy(term.kind, term.alpha)
        self._transform = waves.method(frame.positions, waves.inverse_box, waves.shape)
        self._structure_factor = self._transform.forward(strengths)

    @cached_property
    def _at_atoms(self) -> tuple[Floats, Floats]:
        return self._transform.back(self._waves.influence * self._structure_factor)

    @property
    def forces(self) -> Floats:
        return -self._strengths[:, None] * self._at_atoms[1]

    @property
    def energy(self) -> float:
        potential = 0.5 * self._at_atoms[0] + self._self_energy * self._strengths
        return float(self._strengths @ potential)

    @property
    def atom_energies(self) -> Floats:
        """Each atom's share of `energy`."""
        return self._strengths * (0.5 * self._at_atoms[0] + self._self_energy * self._strengths)

    def virial_times(self, vectors: Floats) -> Floats:
        """Σ `virial` · vector over the atoms, by Parseval's theorem."""
        weighted = np.ascontiguousarray(self._strengths * vectors.T)
        factor, waves = self._structure_factor, self._waves
        spectra = [self._transform.forward(component) for component in weighted]
        along = sum(m * spectrum for m, spectrum in zip(waves.m, spectra, strict=True))
        overlap = (factor * np.conj(along)).real * waves.slope * waves.multiplicity
        total = np.array([(overlap * m).sum() for m in waves.m])
        if (twins := waves.twins) is not None:
            along = (twins.m * [spectrum[twins.places] for spectrum in spectra]).sum(axis=0)
            total += twins.sum_times_m((factor[twins.places] * np.conj(along)).real)
        return -total - weighted @ self._at_atoms[0] / 2

    @property
    def virial(self) -> Floats:
        """Each atom's share of dE/dε, with shape (atoms, 3, 3)."""
        return from_voigt(self.virial_components())

    def virial_components(self, atoms: Ints | None = None) -> Floats:
        """The six components of `virial`, for these atoms or for all."""
        rows = slice(None) if atoms is None else atoms
        parts = self._transform.values(self._waves.strained(self._structure_factor), atoms)
        for diagonal in parts[:3]:
            diagonal += 0.5 * self._at_atoms[0][rows]
        return -self._strengths[rows, None] * np.column_stack(parts)

    @property
    def total_virial(self) -> Floats:
        """The sum of `virial` over the atoms, by Parseval's theorem."""
        waves = self._waves
        numbers = tuple(k.ravel() for k in waves.numbers)
        twice_energy, matrix = _power_sums(
            self._structure_factor, waves.influence, waves.slope, numbers, waves.multiplicity
        )
        matrix = waves.inverse_box @ matrix @ waves.inverse_box.T
        if (twins := waves.twins) is not None:
            power = np.abs(self._structure_factor[twins.places]) ** 2
            matrix += twins.sum_times_m(power * twins.m)
        return -matrix - 0.5 * twice_energy * np.eye(3)


def influence(kind: str, m2: Floats, alpha: float) -> tuple[Floats, Floats]:
    """V G and V dG/dm², with V the volume."""
    return _coulomb(m2, alpha) if kind == "coulomb" else _dispersion(m2, alpha)


def self_energy(kind: str, alpha: float) -> float:
    """Times an atom's strength squared, this undoes what the waves give it with itself."""
    return -terms.COULOMB * alpha / np.sqrt(np.pi) if kind == "coulomb" else alpha**6 / 12


def _coulomb(m2: Floats, alpha: float) -> tuple[Floats, Floats]:
    """At m = 0 stands the background that neutralises a net charge."""
    width, origin = (np.pi / alpha) ** 2, m2 == 0
    inverse = np.divide(1, m2, out=np.ones_like(m2), where=~origin)
    # In place, since these are arrays of a whole grid.
    value = np.exp(-width * m2)
    value *= inverse
    value[origin] = -width
    value *= terms.COULOMB / np.pi
    slope = np.subtract(-width, inverse, out=inverse)
    slope *= value
    return value, slope


def _dispersion(m2: Floats, alpha: float) -> tuple[Floats, Floats]:
    m, scale = np.sqrt(m2), -(np.pi**1.5) / 3
    gaussian, tail = (
        np.exp(-((np.pi / alpha) ** 2) * m2),
        np.pi**1.5 * m * special.erfc(np.pi * m / alpha),
    )
    slope = np.pi**2 * (tail - alpha * gaussian)
    return scale * (2 * m2 * slope + alpha**3 * gaussian), 3 * scale * slope


class MeshSum:
    """Solves one `Mesh` term, once for each frame."""

    def __init__(self, catalogue: Catalogue, term: terms.Mesh) -> None:
        self._catalogue, self._term = catalogue, term
        self._strengths = ParameterCache(lambda c: parameter_arrays(term.parameters, c)[term.name])
        self._shape: Any = None
        self._frame: Frame | None = None
        self._waves: _Waves | None = None

    def __call__(self, frame: Frame) -> MeshSolution:
        if frame is not self._frame:
            if self._shape is None:
                self._shape = tuple(self._term.shape(self._catalogue.default_box(frame)))
            if self._waves is None or not np.array_equal(self._waves.box, frame.box):
                self._waves = _Waves(self._term, self._shape, frame.box)
            strengths = self._strengths(frame.parameters)
            self._solution = MeshSolution(self._term, strengths, self._waves, frame)
            self._frame = frame
        return self._solution
