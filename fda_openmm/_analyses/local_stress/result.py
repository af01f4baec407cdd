"""A stress field, and what follows from it."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._analysis.described import Described
from ..._analysis.estimates import Estimate, with_error
from ..._arguments import Number, Numbers
from ..._arrays import Floats, freeze, positive, whole_number
from ..._errors import AnyPath, NoSuchKey
from ..._outlets import save_field
from ..._store.description import Description
from ..stress import tensors
from ..stress.planes import MN_PER_M, axis_index, plane_normal
from . import leaflets, radial
from .merging import merged

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StressField(Described):
    """The stress on a periodic grid, in one frame or as a mean over frames.

    Node (i, j, k) lies at the fractions (i/nx, j/ny, k/nz) of the box vectors.

    Attributes
    ----------
    stress : ndarray, shape (nx, ny, nz, 3, 3)
        In bar, positive in tension. The first index is the force's, the second the normal's.
    by_type : mapping of ndarray
        The same for each contribution, if the analysis was `detailed`.
    by_group : mapping of ndarray
        The same for each of the analysis's `groups`. Each atom has an equal share of its terms.
    density : ndarray, shape (nx, ny, nz)
        In kg/m³.
    densities : mapping of ndarray
        The same for each of the analysis's `densities` and `groups`.
    box : ndarray, shape (3, 3)
        Row vectors in nm; of a mean, the mean box.
    n_frames : int
        The number of frames in the mean.
    blocks : tuple of StressField
        The means of the blocks from which errors are estimated.
    fallbacks : int
        Terms whose split was singular, in all frames.

    Examples
    --------
    >>> import fda_openmm as fda
    >>> with fda.open(fda.examples.result("water")) as results:
    ...     field = results.stress.mean()
    >>> field.shape, field.profile("z").shape
    ((6, 6, 6), (1, 1, 6))
    >>> tension, error = field.surface_tension("z")
    """

    stress: Floats
    by_type: Mapping[str, Floats]
    by_group: Mapping[str, Floats] = dataclasses.field(default_factory=dict)
    density: Floats
    densities: Mapping[str, Floats]
    box: Floats
    n_frames: int = 1
    blocks: tuple["StressField", ...] = ()
    fallbacks: int = 0
    description: Description

    def __post_init__(self) -> None:
        freeze(self.stress, self.density, self.box, *self.densities.values())
        freeze(*self.by_type.values(), *self.by_group.values())

    def __repr__(self) -> str:
        caveats = self.description.caveats()
        return f"<StressField: {self.shape} nodes, {self.n_frames} frames, {caveats}>"

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes along each box vector."""
        return self.density.shape

    # Means and errors

    def merge(self, *others: "StressField") -> "StressField":
        """The mean of this field and others, such as those of replicas.

        Parameters
        ----------
        *others : StressField
            With the same grid and settings.

        Returns
        -------
        StressField
            The mean, weighted by frames. Each field brings its blocks, or is one.
        """
        return merged(self, others)

    def estimate(self, quantity: Callable[["StressField"], Any]) -> Estimate:
        """Any function of the field, with its standard error from the spread of the blocks.

        Parameters
        ----------
        quantity : callable
            It takes a StressField, and returns a number or an array.

        Returns
        -------
        Estimate
            Its value for this field, and the error.

        Examples
        --------
        >>> import fda_openmm as fda
        >>> with fda.open(fda.examples.result("water")) as results:
        ...     field = results.stress.mean()
        >>> value, error = field.estimate(lambda part: part.lateral_pressure("z"))
        >>> error.shape
        (6,)
        """
        of_blocks = [quantity(block) for block in self.blocks]
        return with_error(quantity(self), of_blocks, [block.n_frames for block in self.blocks])

    @property
    def stderr(self) -> Floats:
        """The standard error of `stress`, in bar."""
        return self.estimate(lambda field: field.stress).error

    # Other fields

    def average(self, *axes: str | int) -> "StressField":
        """The mean over some axes.

        Parameters
        ----------
        *axes : {"x", "y", "z"} or int
            The box vectors to average along.

        Returns
        -------
        StressField
            With one node along each of them.
        """
        over = tuple({axis_index(axis) for axis in axes})
        return _mapped(self, lambda values: values.mean(axis=over, keepdims=True))

    def profile(self, axis: str | int = "z") -> "StressField":
        """The mean over each plane of nodes.

        Parameters
        ----------
        axis : {"x", "y", "z"} or int
            The box vector along which the profile runs; of a membrane, its normal.

        Returns
        -------
        StressField
            With one node along the other two axes.
        """
        return self.average(*{0, 1, 2} - {axis_index(axis)})

    def smooth(self, sigma: Number) -> "StressField":
        """Blur the field with a periodic Gaussian, to damp its noise.

        Parameters
        ----------
        sigma : float in nm, or Quantity
            The standard deviation of the Gaussian.

        Returns
        -------
        StressField
            On the same grid, and with the same mean over the box.
        """
        from scipy import fft

        from ..._forces.mesh.reciprocal import half_spectrum

        width, numbers = positive(sigma, "sigma"), half_spectrum(self.shape)
        inverse = np.linalg.inv(self.box)
        m2 = sum(sum(inverse[axis, k] * numbers[k] for k in range(3)) ** 2 for axis in range(3))
        damping = np.exp(-2 * (np.pi * width) ** 2 * m2)

        def smoothed(values: Floats) -> Floats:
            spectrum = fft.rfftn(values, axes=(0, 1, 2))
            return fft.irfftn((spectrum.T * damping.T).T, self.shape, axes=(0, 1, 2))

        return _mapped(self, smoothed)

    def symmetric(self) -> "StressField":
        """The symmetric part of the stress, (σ + σᵀ)/2.

        Returns
        -------
        StressField
            With the same densities.
        """
        return _mapped(self, tensors.symmetric, densities_too=False)

    def antisymmetric(self) -> "StressField":
        """The antisymmetric part of the stress, (σ − σᵀ)/2. Forces along the pairs give none.

        Returns
        -------
        StressField
            With the same densities.
        """
        return _mapped(self, lambda values: values - tensors.symmetric(values), densities_too=False)

    def only(self, type_name: str) -> "StressField":
        """The field of one contribution.

        Parameters
        ----------
        type_name : str
            A key of `by_type`, such as "coulomb", or one of `by_group`.

        Returns
        -------
        StressField
            Its `stress` is that part alone.
        """
        parts = {**self.by_type, **self.by_group}
        if type_name not in parts:
            raise NoSuchKey(
                f"There is no contribution {type_name!r}. This field has: "
                f"{', '.join(parts) or 'none'}. Types need a run with detailed=True (--detailed), "
                "and groups one with groups= (--stress-group)."
            )
        blocks = tuple(block.only(type_name) for block in self.blocks)
        return replace(self, stress=parts[type_name], by_type={}, by_group={}, blocks=blocks)

    # Values at the nodes

    @property
    def hydrostatic(self) -> Floats:
        """A third of the trace at each node, in bar. That is minus the local pressure."""
        return tensors.hydrostatic(self.stress)

    @property
    def von_mises(self) -> Floats:
        """How much each node is sheared, in bar: √(3/2 s:s), for the traceless part s."""
        return tensors.von_mises(self.stress)

    @property
    def determinant(self) -> Floats:
        """The determinant of the stress at each node, in bar³."""
        return np.linalg.det(self.stress)

    @property
    def divergence(self) -> Floats:
        """Σ_b ∂σ_ab/∂x_b in bar/nm, by central differences. It vanishes in equilibrium."""
        to_cells = np.linalg.inv(self.box) * self.shape
        steps = (np.roll(self.stress, -1, k) - np.roll(self.stress, 1, k) for k in range(3))
        return np.sum([step @ to_cells[:, k] / 2 for k, step in enumerate(steps)], axis=0)

    def coordinates(self, axis: str | int = "z") -> Floats:
        """Where the planes of nodes lie.

        Parameters
        ----------
        axis : {"x", "y", "z"} or int
            The box vector along which the profile runs; of a membrane, its normal.

        Returns
        -------
        ndarray
            The height of each plane in nm.
        """
        k = axis_index(axis)
        return np.arange(self.shape[k]) / self.shape[k] * plane_normal(self.box, k)[1]

    # Planar interfaces

    def normal_pressure(self, axis: str | int = "z") -> Floats:
        """P_N, the pressure across the planes of an axis. In equilibrium it is constant.

        Parameters
        ----------
        axis : {"x", "y", "z"} or int
            The box vector along which the profile runs; of a membrane, its normal.

        Returns
        -------
        ndarray
            In bar, at each of the `coordinates`.
        """
        normal = plane_normal(self.box, axis_index(axis))[0]
        others = tuple({0, 1, 2} - {axis_index(axis)})
        return -(self.stress.mean(axis=others) @ normal @ normal)

    def lateral_pressure(self, axis: str | int = "z") -> Floats:
        """P_L, the mean pressure within the planes of an axis.

        Parameters
        ----------
        axis : {"x", "y", "z"} or int
            The box vector along which the profile runs; of a membrane, its normal.

        Returns
        -------
        ndarray
            In bar, at each of the `coordinates`.
        """
        others = tuple({0, 1, 2} - {axis_index(axis)})
        return (-3 * self.hydrostatic.mean(axis=others) - self.normal_pressure(axis)) / 2

    def surface_tension(self, axis: str | int = "z", interfaces: int = 1) -> Estimate:
        """The surface tension: ∫ (P_N − P_L) dz over the box, divided by the number of interfaces.

        Parameters
        ----------
        axis : {"x", "y", "z"} or int
            The normal of the interfaces.
        interfaces : int
            How many the box holds: 2 for a slab of liquid, and 1 for a membrane's total tension.

        Returns
        -------
        Estimate
            The value and its standard error in mN/m.
        """
        count = whole_number(interfaces, "interfaces")

        def tension(field: StressField) -> float:
            excess = field.normal_pressure(axis) - field.lateral_pressure(axis)
            return MN_PER_M * excess.mean() * plane_normal(field.box, axis_index(axis))[1] / count

        return self.estimate(tension)

    def leaflet_moments(
        self, axis: str | int = "z", midplane: Number | None = None
    ) -> "pandas.DataFrame":
        """The moments ∫ |z − z₀|ⁿ (P_N − P_L) dz of each leaflet of a membrane.

        Parameters
        ----------
        axis : {"x", "y", "z"} or int
            The membrane's normal.
        midplane : float in nm, optional
            The height z₀. By default it is the centre of mass of the group "lipid" if the field has
            that, and else the middle of the box.

        Returns
        -------
        pandas.DataFrame
            A row for each leaflet, with errors. The columns are the `tension` in mN/m, the `first`
            moment in pN and the `second` in pN nm. `kappa_c0`, the leaflet's bending modulus times
            its spontaneous curvature, is minus the first moment. It is positive if the leaflet
            would bulge towards its water, as a micelle.
        """
        return leaflets.moment_table(self, axis_index(axis), midplane)

    def moments_by_part(
        self, axis: str | int = "z", midplane: Number | None = None
    ) -> "pandas.DataFrame":
        """The rows of `leaflet_moments` for the total, for each group and for each type.

        Parameters
        ----------
        axis, midplane
            As in `leaflet_moments`.

        Returns
        -------
        pandas.DataFrame
            The columns `by`, `part` and `leaflet` say which row is which. The groups add up to the
            total, and so do the types.
        """
        return leaflets.part_table(self.profile(axis), axis_index(axis), midplane)

    def normal_flatness(self, axis: str | int = "z") -> Estimate:
        """A check of a profile: in equilibrium, the normal pressure P_N is constant.

        Parameters
        ----------
        axis : {"x", "y", "z"} or int
            The box vector along which the profile runs; of a membrane, its normal.

        Returns
        -------
        Estimate
            The RMS deviation of P_N from its mean, and the RMS that noise alone would give, both in
            bar. The two should be about equal.
        """

        def deviation(field: StressField) -> Floats:
            pressure = field.normal_pressure(axis)
            return pressure - pressure.mean()

        return Estimate(*(float(np.sqrt(np.mean(part**2))) for part in self.estimate(deviation)))

    # Tables and files

    def to_dataframe(self, axis: str | int = "z") -> "pandas.DataFrame":
        """The profile along an axis, as a table.

        Parameters
        ----------
        axis : {"x", "y", "z"} or int
            The box vector along which the profile runs; of a membrane, its normal.

        Returns
        -------
        pandas.DataFrame
            A row for each plane: its height in nm, P_L and P_N in bar with their errors, and
            densities in kg/m³. Those of groups and types follow, as "lateral_pressure water".

        Examples
        --------
        >>> import fda_openmm as fda
        >>> with fda.open(fda.examples.result("water")) as results:
        ...     field = results.stress.mean()
        >>> list(field.to_dataframe("z").columns[:4])
        ['z', 'lateral_pressure', 'lateral_pressure_error', 'normal_pressure']
        """
        import pandas

        profile = self.profile(axis)

        def pressures(part: StressField, suffix: str) -> dict[str, Floats]:
            lateral = part.estimate(lambda field: field.lateral_pressure(axis))
            normal = part.estimate(lambda field: field.normal_pressure(axis))
            return {
                f"lateral_pressure{suffix}": lateral.value,
                f"lateral_pressure_error{suffix}": lateral.error,
                f"normal_pressure{suffix}": normal.value,
                f"normal_pressure_error{suffix}": normal.error,
            }

        columns = {"xyz"[axis_index(axis)]: profile.coordinates(axis), **pressures(profile, "")}
        columns["density"] = profile.density.ravel()
        columns |= {f"density {name}": v.ravel() for name, v in profile.densities.items()}
        for name in (*self.by_group, *self.by_type):
            columns |= pressures(profile.only(name), f" {name}")
        return pandas.DataFrame(columns)

    def spherical_profile(
        self, centre: Numbers | None = None, width: Number | None = None
    ) -> "pandas.DataFrame":
        """The radial and tangential pressure in shells around a point, as in a vesicle or a drop.

        Parameters
        ----------
        centre : three numbers in nm, optional
            By default the middle of the box.
        width : float in nm, optional
            Of the shells; by default the spacing of the nodes.

        Returns
        -------
        pandas.DataFrame
            A row for each radius `r` in nm, with pressures and their errors in bar, and densities
            in kg/m³.
        """
        return radial.spherical_profile(self, centre, width)

    def cylindrical_profile(
        self,
        axis: str | int = "z",
        centre: Numbers | None = None,
        width: Number | None = None,
        between: Numbers | None = None,
    ) -> "pandas.DataFrame":
        """The radial, tangential and axial pressure in rings around a line, as around a channel.

        Parameters
        ----------
        axis : {"x", "y", "z"}
            The line runs along this box vector. With `between`, it is normal to that slab.
        centre : three numbers in nm, optional
            A point of the line; by default the middle of the box.
        width : float in nm, optional
            Of the rings; by default the spacing of the nodes.
        between : two heights in nm, optional
            Only the nodes in this slab count, such as those within a membrane.

        Returns
        -------
        pandas.DataFrame
            A row for each radius `r` in nm, with pressures and their errors in bar, and densities
            in kg/m³.
        """
        return radial.cylindrical_profile(self, axis_index(axis), centre, width, between)

    def save(self, path: AnyPath, quantity: str = "pressure", *, overwrite: bool = False) -> None:
        """Write the field for another program, or as a figure.

        Parameters
        ----------
        path : path
            A ``.txt``, ``.nc`` or ``.dat0`` file, or an ``.mrc`` map. A ``.png``, ``.pdf`` or
            ``.svg`` is the figure of `fda_openmm.plot.stress_figure`.
        quantity : str
            What a map holds, as in `fda_openmm.plot.field_slice`.
        overwrite : bool
            Replace an existing file.
        """
        save_field(self, path, quantity, overwrite)


def _mapped(
    field: StressField, change: Callable[[Floats], Floats], *, densities_too: bool = True
) -> StressField:
    scalars = change if densities_too else np.asarray
    return replace(
        field,
        stress=change(field.stress),
        by_type={name: change(values) for name, values in field.by_type.items()},
        by_group={name: change(values) for name, values in field.by_group.items()},
        density=scalars(field.density),
        densities={name: scalars(values) for name, values in field.densities.items()},
        blocks=tuple(_mapped(block, change, densities_too=densities_too) for block in field.blocks),
    )
