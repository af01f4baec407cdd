"""Time per frame of `fda run` on an FFEA mesh of 105,456 elements, with reading and writing.

python benchmarks/ffea_mesh.py
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import use_one_core

import fda_openmm as fda

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import meshes

FRAMES = 40


def main():
    use_one_core()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        script = meshes.write_script(folder, [meshes.write_mesh(folder, "block", 26)])
        began = time.perf_counter()
        model = fda.load(script, quiet=True)
        analyses = [
            fda.PairAnalysis(model, level="atom"),
            fda.VirialAnalysis(model, kinetic=False),
            fda.ffea.ElementAnalysis(model),
        ]
        print(f"Loading and setting up: {time.perf_counter() - began:.1f} s")
        noise = np.random.default_rng(0).normal(0, 0.03, (FRAMES + 1, *model.positions.shape))
        frames = meshes.write_frames(folder / "block.ftj", model.positions + noise)
        for label, chosen in (("Pairs", analyses[:1]), ("Pairs, virials and elements", analyses)):
            times = []
            for stop in (1, 1, FRAMES + 1):
                began = time.perf_counter()
                options = {"stop": stop, "check": False, "overwrite": True, "quiet": True}
                fda.rerun(chosen, frames, folder / "out.h5", **options)
                times.append(time.perf_counter() - began)
            print(f"{label}: {(times[2] - times[1]) / FRAMES:.2f} s a frame")


if __name__ == "__main__":
    main()
