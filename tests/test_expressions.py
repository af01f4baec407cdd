"""Any energy that OpenMM can compute gives its forces, in either precision."""

import numpy as np
import openmm
import pytest
import systems
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracle import assert_closes, atom_pairs, net, openmm_forces

import fda_openmm as fda

pytestmark = pytest.mark.filterwarnings("ignore:.*clash", "ignore:.*check the coordinates")

FUNCTIONS = [
    "sin",
    "cos",
    "tanh",
    "atan",
    "erf",
    "erfc",
    "exp",
    "sinh",
    "cosh",
    "square",
    "cube",
    "abs",
    "step",
    "floor",
    "ceil",
]
FORMS = [f"{name}({{}})" for name in FUNCTIONS] + [
    "sqrt(1+({})^2)",
    "log(1+({})^2)",
    "recip(1+({})^2)",
    "sec(tanh({}))",
    "asin(tanh({})/2)",
    "max(0,{})^2.5",
    "max(0,{})^1.5",
    "min(0,{})^3",
    "(1+({})^2)^-0.7",
    "1/(1+exp(100*({})))",
    "(-({}))",
]
JOINS = ["({})+({})", "({})-({})", "({})*({})", "({})/(1+({})^2)", "min({},{})", "max({},{})"]
JOINS += ["atan2({},2+sin({}))", "select(step(r-0.7),{},{})", "(1+({})^2)^tanh({})"]


def expressions(*variables):
    leaves = st.sampled_from([*variables, "r-0.6", "1-r/0.9", "0.3", "2", "g"])
    return st.recursive(
        leaves,
        lambda inner: (
            st.builds(str.format, st.sampled_from(FORMS), inner)
            | st.builds(str.format, st.sampled_from(JOINS), inner, inner)
        ),
        max_leaves=6,
    )


def seeded(n_examples):
    return settings(max_examples=n_examples, derandomize=True, database=None, deadline=None)


POSITIONS = systems.jittered_lattice(np.random.default_rng(0), 2, 1.3 * np.eye(3))


def bonds(energy):
    force = openmm.CustomBondForce(energy)
    force.addGlobalParameter("g", 0.8)
    force.addPerBondParameter("a")
    for i, j in zip(*np.triu_indices(len(POSITIONS), 1), strict=True):
        force.addBond(i, j, [0.1 * (i + j) + 0.03])
    return systems.beads(POSITIONS, force)


def nonbonded(energy, positions=POSITIONS, cutoff=2.0):
    force = openmm.CustomNonbondedForce(f"{energy}; a=p1+p2")
    force.addGlobalParameter("g", 0.8)
    force.addPerParticleParameter("p")
    force.setNonbondedMethod(force.CutoffNonPeriodic)
    force.setCutoffDistance(cutoff)
    for k in range(len(positions)):
        force.addParticle([0.1 * k + 0.015])
    return systems.beads(positions, force)


def assert_as_openmm(model, precision, tolerance):
    expected = openmm_forces(model)
    assume(np.abs(expected).max() < 1e5)
    found = net(atom_pairs(model, precision=precision))
    assert np.abs(found - expected).max() < tolerance * np.abs(expected).max()


@seeded(150)
@given(expressions("r", "a*r"))
def test_random_bond_energies(energy):
    assert_as_openmm(bonds(f"r^2+({energy})"), "double", 1e-9)


# Each of these is compiled, so they are fewer.
@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-9), ("mixed", 1e-4)])
@seeded(8)
@given(st.lists(expressions("r", "a*r"), min_size=4, max_size=4))
def test_random_nonbonded_energies(precision, tolerance, energies):
    energy = "+".join(f"({text})" for text in ["r^2", *energies])
    assert_as_openmm(nonbonded(energy), precision, tolerance)


@pytest.mark.parametrize("precision", ["double", "mixed"])
@pytest.mark.parametrize(
    "energy",
    [
        "40*max(0,1-r/0.9)^2.5",
        "-5/(1+exp(100*(r-0.6)))",
        "log(1+exp(120*(r-0.7)))/120",
        "1e-42*exp(95+r)",
        "tanh(r)*cosh(90*r)/cosh(90*r-1)",
    ],
)
def test_powers_at_zero_and_steep_energies(energy, precision):
    assert_closes(nonbonded(energy), precision)
    assert_closes(bonds(energy), precision)


def test_an_overflow_in_a_narrow_range_of_distances():
    """No trial of a few distances finds it, so the frame itself must."""
    energy = "r^2+1/(1+exp(95*exp(-1e9*(r-0.75123)^2)))"
    assert_closes(nonbonded(energy, np.array([[0, 0, 0], [0.75123, 0, 0], [0, 0.5, 0]])), "mixed")


def test_an_energy_that_is_undefined_names_its_force():
    with pytest.raises(fda.FDAError, match=r"not finite.*CustomNonbondedForce"):
        atom_pairs(nonbonded("sqrt(0.7-r)"))
