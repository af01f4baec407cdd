"""What the tests of long runs share."""

import h5py
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import fda_openmm as fda
from fda_openmm._store.records import RecordReader


def every_kind(model):
    return [
        fda.PairAnalysis(model, "solute", "all", external=True),
        fda.PairAnalysis(model, level="atom", detailed=True, energies=True, name="atoms"),
        fda.PairAnalysis(model, level={"a": "resid 30:31", "b": "resid 33"}, name="own"),
        fda.VirialAnalysis(model, "solute", "residue", kinetic=False),
        fda.LocalStressAnalysis(
            model, (1, 1, 0), spacing=0.4, kinetic=False, centre="solute", densities={"w": "water"}
        ),
    ]


def rerunner(folder, analysis, **defaults):
    """The body of a fixture: a function that reruns and opens the result, and then the closing."""
    opened = []

    def run(trajectory, analysis=analysis, **options):
        options = {"check": False, "quiet": True} | defaults | options
        output = fda.rerun(analysis, trajectory, folder / f"out{len(opened)}.h5", **options)
        opened.append(fda.open(output))
        return opened[-1]

    yield run
    for results in opened:
        results.close()


def _records(path):
    with h5py.File(path) as file:
        assert file.attrs["state"] == "complete"
        places = ["frames", *(f"analyses/{name}/records" for name in file["analyses"])]
        readers = {place: RecordReader(file[place]) for place in places}
        return {place: [reader[k] for k in range(len(reader))] for place, reader in readers.items()}


def assert_same_data(path, expected):
    """Frames are equal to the last bit, and means to rounding."""
    ours, theirs = _records(path), _records(expected)
    assert ours.keys() == theirs.keys()
    for place, records in theirs.items():
        for one, other in zip(ours[place], records, strict=True):
            for a, b in zip(
                (one.arrays, *one.tables.values()),
                (other.arrays, *other.tables.values()),
                strict=True,
            ):
                assert a.keys() == b.keys()
                for name in a:
                    if "n_frames" in other.arrays:
                        scale = np.abs(b[name]).max(initial=0)
                        assert_allclose(a[name], b[name], rtol=1e-10, atol=1e-12 * scale)
                    else:
                        assert_array_equal(a[name], b[name], f"{place}/{name}")
    with fda.open(path) as results, fda.open(expected) as others:
        assert [results[n].left_out for n in results.names] == [
            others[n].left_out for n in others.names
        ]
        # This mean comes from the digest, which each part has a piece of.
        assert_allclose(
            fda.average([results], start=1).mean, fda.average([others], start=1).mean, 1e-9, 1e-9
        )
    assert not path.with_name(path.name + ".parts").exists()
