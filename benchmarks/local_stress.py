"""The cost of stress fields, beside the MDStress library.

    python benchmarks/local_stress.py --mdstress PREFIX

PREFIX holds the installed library's include and lib folders. The library is timed on spreading a
ready list of pairs. Our time is all of `compute`: search, forces, spreading and the result.
Both are CPU times.
"""

import argparse
import gc
import resource
import subprocess
import tempfile
import time
from pathlib import Path

from common import processor, use_one_core

TYPES = ["coulomb", "lj"]


def bilayer(copies, **options):
    """OpenMM's patch of POPC in water, repeated along x."""
    import numpy as np
    from openmm import app, unit

    import fda_openmm as fda

    patch = app.PDBFile(str(Path(app.__file__).parent / "data" / "POPC.pdb"))
    edges = np.array(patch.topology.getUnitCellDimensions().value_in_unit(unit.nanometer))
    x = patch.getPositions(asNumpy=True).value_in_unit(unit.nanometer)
    tiles = app.Modeller(app.Topology(), [])
    for k in range(copies):
        tiles.add(patch.topology, (x + k * edges * [1, 0, 0]) * unit.nanometer)
    tiles.topology.setUnitCellDimensions(edges * [copies, 1, 1])
    force_field = app.ForceField("amber14-all.xml", "amber14/tip3p.xml")
    system = force_field.createSystem(tiles.topology, constraints=app.HBonds, **options)
    return fda.Model(system, tiles.topology, tiles.positions)


def timed(analysis):
    model, start = analysis.model, time.process_time()
    field = analysis.compute(model.positions, model.box)
    return time.process_time() - start, field


def write_pairs(model, path):
    import numpy as np

    import fda_openmm as fda

    analysis = fda.PairAnalysis(model, "all", level="atom", types=TYPES, precision="double")
    pairs, edges = analysis.compute(model.positions, model.box), model.box.diagonal()
    first = model.positions[pairs.i] % edges
    delta = model.positions[pairs.j] - first
    delta -= np.round(delta / edges) * edges
    np.hstack([first, first + delta, pairs.force]).tofile(path)
    return len(pairs)


def beside_the_peer(prefix, folder, rounds):
    import numpy as np
    from openmm import app

    import fda_openmm as fda

    source, driver = Path(__file__).with_name("mdstress_driver.cpp"), folder / "driver"
    flags = [f"-I{prefix}/include/mdstress", f"-L{prefix}/lib", f"-Wl,-rpath,{prefix}/lib"]
    subprocess.run(["c++", "-O3", source, *flags, "-lmdstress", "-o", driver], check=True)
    model = bilayer(1, nonbondedMethod=app.CutoffPeriodic)
    n = write_pairs(model, folder / "pairs")
    print(f"{len(model.positions)} atoms, {n} pairs within 1 nm\n")
    print("| Grid | MDStress, ns per pair | Ours | Ratio | Difference of the fields |")
    print("|---|---|---|---|---|")
    for shape in ((1, 1, 0), None):
        analysis = fda.LocalStressAnalysis(model, shape, types=TYPES, kinetic=False)
        field, ours, theirs = timed(analysis)[1], [], []
        command = [driver, "pairs", "peer.dat", *map(str, [*model.box.diagonal(), *field.shape])]
        for _ in range(rounds):
            output = subprocess.run(command, cwd=folder, check=True, capture_output=True).stdout
            theirs.append(float(output.split()[-1]))
            # Both sides average over about the same time, and so over the same noise.
            ours.append(np.mean([timed(analysis)[0] for _ in range(3)]))
        peer = np.fromfile(folder / "peer_stress.dat0", offset=88).reshape(field.stress.shape)
        difference = np.linalg.norm(field.stress - peer) / np.linalg.norm(peer)
        a, b = 1e9 * min(theirs) / n, 1e9 * min(ours) / n
        print(f"| {field.shape} | {a:.0f} | {b:.1f} | {a / b:.1f} | {difference:.0e} |", flush=True)


def large_bilayer(rounds):
    from openmm import app

    import fda_openmm as fda

    model = bilayer(3, nonbondedMethod=app.PME)
    print(f"{len(model.positions)} atoms with PME, all terms\n")
    print("| Result | Seconds per frame | Peak memory so far, MB |\n|---|---|---|")
    for title, make in (
        ("Profile", lambda: fda.LocalStressAnalysis(model, (1, 1, 0), temperature=300)),
        ("Virial per atom", lambda: fda.VirialAnalysis(model, temperature=300)),
        ("3D", lambda: fda.LocalStressAnalysis(model, temperature=300)),
    ):
        analysis = make()
        seconds = min(timed(analysis)[0] for _ in range(1 + rounds))
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
        print(f"| {title} | {seconds:.2f} | {megabytes:.0f} |", flush=True)
        del analysis
        gc.collect()
    print()


def cost_of_groups(rounds):
    import numpy as np
    from openmm import app

    import fda_openmm as fda

    model = bilayer(1, nonbondedMethod=app.PME)
    plain, grouped = (
        fda.LocalStressAnalysis(model, (1, 1, 0), temperature=300, detailed=True, groups=groups)
        for groups in (None, "auto")
    )
    # The first of each also sets up.
    ratios = [timed(grouped)[0] / timed(plain)[0] for _ in range(1 + 3 * rounds)][1:]
    spread = f"{np.median(ratios):.2f} ({min(ratios):.2f}-{max(ratios):.2f})"
    print(f"With the groups lipid and water, a detailed profile takes {spread} times as long.\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--mdstress", type=Path, help="without it, only our large bilayer is timed")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--skip-large", action="store_true")
    arguments = parser.parse_args()
    use_one_core()
    print(f"One core of {processor()}\n")
    if not arguments.skip_large:
        large_bilayer(arguments.rounds)
    cost_of_groups(arguments.rounds)
    if arguments.mdstress:
        with tempfile.TemporaryDirectory() as folder:
            beside_the_peer(arguments.mdstress.resolve(), Path(folder), arguments.rounds)


if __name__ == "__main__":
    main()
