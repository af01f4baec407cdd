"""Results follow Python's protocols, and their errors are also of the built-in kind."""

import copy

import pytest
import systems
from made_up import stored_run

import fda_openmm as fda


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    path = tmp_path_factory.mktemp("errors") / "a.h5"
    path.with_name("taken.h5").touch()
    with fda.open(stored_run(path, fda.PairAnalysis(systems.peptide()), 3)) as opened:
        yield opened


def test_protocols(results):
    assert ("pairs" in results, "virial" in results, 0 in results) == (True, False, False)
    assert (hasattr(results, "pairs"), hasattr(results, "stress")) == (True, False)
    assert getattr(results, "virial", None) is None
    assert list(results) == ["pairs"]
    assert len(list(results.pairs)) == 3
    assert copy.copy(results.pairs[0]).labels is not None


@pytest.mark.parametrize(
    ("kind", "action"),
    [
        (KeyError, lambda results: results["virial"]),
        (AttributeError, lambda results: results.virial),
        (IndexError, lambda results: results.pairs[3]),
        (KeyError, lambda results: results.pairs.series("A:TRP999", 0)),
        (IndexError, lambda results: results.pairs.series(999, 0)),
        (ValueError, lambda results: fda.average(results, "no such quantity")),
        (ValueError, lambda _: fda.PairAnalysis(systems.peptide(), precision="half")),
        (FileNotFoundError, lambda results: fda.open(results.path.with_name("b.h5"))),
        (FileNotFoundError, lambda results: fda.load(results.path.with_name("b.tpr"))),
        (FileExistsError, lambda results: fda.derive(results, results.path.with_name("taken.h5"))),
    ],
)
def test_errors_are_of_both_kinds(results, kind, action):
    with pytest.raises(kind) as caught:
        action(results)
    assert isinstance(caught.value, fda.FDAError)
    assert not str(caught.value).startswith(("'", '"'))
