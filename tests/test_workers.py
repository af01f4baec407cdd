"""Several processes, a Dask cluster and job arrays give what one process gives."""

import gc
import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import NamedTuple

import meshes
import nbclient
import nbformat
import numpy as np
import openmm
import pytest
import systems
from files import write_model, write_trajectory
from runs import assert_same_data, every_kind

import fda_openmm as fda
from fda_openmm._run import cores, pools
from fda_openmm._run.schedule import Schedule

N_FRAMES = 13
QUIET = {"quiet": True, "check": False}


@pytest.fixture(scope="module")
def trajectory(tmp_path_factory):
    frames = [
        (systems.wrapped(x, box), box) for x, box in systems.shaken(systems.solvated(), N_FRAMES)
    ]
    return write_trajectory(tmp_path_factory.mktemp("workers") / "a.xtc", frames)


@pytest.fixture(scope="module")
def analyses():
    return every_kind(systems.solvated())


@pytest.fixture(params=["forked", "started"])
def route(request, monkeypatch):
    if request.param == "started":
        monkeypatch.setattr(pools, "can_fork", lambda job: False)


@pytest.mark.parametrize("average", [None, 4, "all"])
def test_workers_store_what_one_process_stores(analyses, trajectory, tmp_path, average):
    paths = [tmp_path / "1.h5", tmp_path / "3.h5"]
    for path in paths:
        fda.rerun(analyses, trajectory, path, workers=int(path.stem), average=average, **QUIET)
    if average == "all":
        with fda.open(paths[0]) as one, fda.open(paths[1]) as other:
            np.testing.assert_allclose(
                one.stress.mean().stress, other.stress.mean().stress, 1e-9, 1e-9
            )
            assert len(other.pairs) == 1
    else:
        assert_same_data(*paths[::-1])


def test_workers_that_are_no_forks_make_the_same_analyses(
    analyses, trajectory, tmp_path, monkeypatch
):
    monkeypatch.setattr(pools, "can_fork", lambda job: False)
    (tmp_path / "numpy.py").write_text("raise SystemExit('A worker imported from the folder')")
    monkeypatch.chdir(tmp_path)
    for workers in (1, 2):
        path = tmp_path / f"{workers}.h5"
        fda.rerun(analyses, trajectory, path, workers=workers, start=1, stride=2, **QUIET)
    assert_same_data(path, tmp_path / "1.h5")


class Litter:
    """Garbage that only the collector finds. It leaves the id of the process that frees it."""

    def __init__(self, folder):
        self.folder, self.cycle = folder, self

    def __del__(self):
        (self.folder / f"{os.getpid()}.freed").touch()


@pytest.mark.forks
def test_a_fork_leaves_the_garbage_of_its_parent_alone(analyses, trajectory, tmp_path, monkeypatch):
    """Freeing a Context of the CPU platform there would never end."""
    fork, serve = pools._fork, pools.serve

    def fork_with_litter():
        gc.collect()
        Litter(tmp_path)
        return fork()

    def collect_and_serve(*arguments):
        assert gc.isenabled()
        gc.collect()
        serve(*arguments)

    monkeypatch.setattr(pools, "_fork", fork_with_litter)
    monkeypatch.setattr(pools, "serve", collect_and_serve)
    fda.rerun(analyses, trajectory, tmp_path / "a.h5", workers=2, stop=4, **QUIET)
    assert gc.isenabled()
    gc.collect()
    assert [path.stem for path in tmp_path.glob("*.freed")] == [str(os.getpid())]


def test_a_fit_parameters_and_a_platform_reach_the_workers(tmp_path):
    spring = openmm.CustomBondForce("k*r^2")
    spring.addGlobalParameter("k", 1)
    spring.addBond(0, 50)
    model = systems.changed(systems.solvated(), spring)
    solute = np.arange(len(systems.peptide().positions))
    frames = [(x[solute], box) for x, box in systems.shaken(model, 6)]
    path = write_trajectory(tmp_path / "a.dcd", frames)
    analysis = fda.PairAnalysis(fda.Model(model.system, model.topology), platform="CPU")
    options = {"fit": "name CA", "parameters": {"k": 100.0 * np.arange(6)}, **QUIET}
    results = [
        fda.rerun(analysis, path, tmp_path / f"{n}.h5", workers=n, **options) for n in (2, 1)
    ]
    assert_same_data(*results)
    spring = next(f for f in model.system.getForces() if isinstance(f, openmm.CustomBondForce))
    spring.setEnergyFunction("1000*r^2+0*k")
    path = write_trajectory(tmp_path / "all.dcd", systems.shaken(model, 6))
    with pytest.raises(fda.FDAError, match="other forces for the first frame"):
        fda.rerun(analysis, path, tmp_path / "3.h5", workers=2, **options)


@pytest.mark.usefixtures("route")
def test_the_first_bad_frame_ends_a_parallel_run(tmp_path):
    model = meshes.block(tmp_path, 1)
    frames = np.tile(model.positions, (12, 1, 1)) * np.linspace(1, 1.1, 12)[:, None, None]
    frames[[7, 10], 20] = [0.5, 0.9, 0.5]
    path = meshes.write_frames(tmp_path / "a.ftj", frames)
    analyses = [fda.PairAnalysis(model), fda.ffea.ElementAnalysis(model)]
    with pytest.raises(fda.FDAError, match=r"frame 7: Element .* The 7 frames before are kept"):
        fda.rerun(analyses, path, tmp_path / "a.h5", workers=2, **QUIET)
    with (
        pytest.warns(fda.FDAWarning, match="first 7 frames"),
        fda.open(tmp_path / "a.h5") as results,
    ):
        assert results.frame_index.tolist() == list(range(7))


def test_warnings_and_omissions_come_back_from_a_worker(tmp_path):
    wall = openmm.CustomCompoundBondForce(2, "step(x1-5)*(x1-5)^2 + distance(p1,p2)")
    wall.addBond([0, 1])
    x = np.array([[0.0, 0, 0], [0.3, 0, 0]])
    analysis = fda.PairAnalysis(systems.beads(x, wall))
    path = write_trajectory(tmp_path / "a.trr", [(x + k, None) for k in range(9)])
    with pytest.warns(fda.FDAWarning, match="absolute positions") as caught:
        fda.rerun(analysis, path, tmp_path / "a.h5", workers=2, **QUIET)
    assert len(caught) == 1
    with fda.open(tmp_path / "a.h5") as results:
        assert list(results.pairs.left_out) == ["CustomCompoundBondForce"]


UNGUARDED = """
import sys
sys.path.append({tests!r})
import systems, fda_openmm as fda
print("once")
for platform in (None, "CPU"):
    analysis = fda.PairAnalysis(systems.solvated(), platform=platform)
    path = {folder!r} + f"/{{platform}}.h5"
    fda.rerun(analysis, {trajectory!r}, path, workers=2, check=False)
    print(len(fda.open(path)))
"""


@pytest.mark.parametrize("where", ["script", "notebook"])
@pytest.mark.slow
def test_no_main_guard_is_needed(where, trajectory, tmp_path):
    code = UNGUARDED.format(
        tests=str(Path(__file__).parent), trajectory=str(trajectory), folder=str(tmp_path)
    )
    if where == "script":
        (tmp_path / "run.py").write_text(code)
        printed = subprocess.check_output([sys.executable, tmp_path / "run.py"], text=True)
    else:
        notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
        outputs = nbclient.NotebookClient(notebook).execute().cells[0].outputs
        printed = "".join(output.text for output in outputs if output.name == "stdout")
    assert printed.split() == ["once", str(N_FRAMES), str(N_FRAMES)]


def test_the_default_is_the_cores_of_the_job(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(cores, "_CGROUPS", tmp_path)
    for name in cores._GRANTED:
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "cpu.max").write_text("max 100000\n")
    assert cores.usable_cores() == 16
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "8")
    assert cores.usable_cores() == 8
    (tmp_path / "cpu.max").write_text("350000 100000\n")
    assert cores.usable_cores() == 3


class Cluster(NamedTuple):
    scheduler_file: Path
    workers: list


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, each a process of its own on loopback."""
    distributed = pytest.importorskip("distributed", reason="needs the extra [dask]")
    file = tmp_path / "scheduler.json"
    shared = [
        "--scheduler-file",
        file,
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    own = [
        ["dask_scheduler", "--port", "0"],
        *[["dask_worker", "--nthreads", "1", "--no-nanny"]] * 2,
    ]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", f"distributed.cli.{name}", *shared, *more], cwd=tmp_path
        )
        for name, *more in own
    ]
    try:
        with distributed.Client(scheduler_file=file, set_as_default=False) as client:
            client.wait_for_workers(2, 60)
            yield Cluster(file, processes[1:]), client
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_dask_survives_the_death_of_a_worker(
    cluster, analyses, trajectory, tmp_path, monkeypatch, command
):
    (scheduler_file, workers), client = cluster
    paths, seen = [trajectory] * 4, []
    serial = fda.rerun(analyses, paths, tmp_path / "serial.h5", workers=1, **QUIET)
    monkeypatch.setattr(Schedule, "_length", lambda *_: 3)

    def kill_in_mid_run():
        deadline = time.monotonic() + 200
        while len(list(tmp_path.glob("dask.h5.parts/part-*"))) < 3 and time.monotonic() < deadline:
            time.sleep(0.005)
        workers[0].kill()
        seen.extend(tmp_path.glob("dask.h5.parts/part-*"))

    (killer := threading.Thread(target=kill_in_mid_run)).start()
    fda.rerun(analyses, paths, tmp_path / "dask.h5", client=client, **QUIET)
    killer.join()
    assert 3 <= len(seen) < 15
    assert len(client.nthreads()) == 1
    assert_same_data(tmp_path / "dask.h5", serial)

    run = "run", *write_model(tmp_path, systems.solvated()), trajectory, "--no-check"
    for name, more in (
        ("a", ["--scheduler", scheduler_file]),
        ("b", ["--scheduler", client.scheduler.address]),
        ("c", []),
    ):
        status, printed = command(*run, "-o", tmp_path / f"{name}.h5", *more)
        assert (status, "on Dask" in printed) == (0, bool(more)), printed
    for name in "ab":
        assert_same_data(tmp_path / f"{name}.h5", tmp_path / "c.h5")


@pytest.mark.parametrize("average", [None, 2])
def test_the_jobs_of_an_array_merge_into_the_whole(
    analyses, trajectory, tmp_path, command, average
):
    def run(name, start=None, stop=None):
        span = {"start": start, "stop": stop, "average": average}
        return fda.rerun(analyses, trajectory, tmp_path / name, workers=1, **span, **QUIET)

    jobs = [run(f"{start}.h5", start, stop) for start, stop in ((10, None), (0, 4), (4, 10))]
    assert command("merge", *jobs, "-o", tmp_path / "merged.h5")[0] == 0
    assert_same_data(tmp_path / "merged.h5", run("whole.h5"))
    with pytest.warns(fda.FDAWarning, match="ends at frame 3, but .* begins at 10"):
        fda.merge(jobs[:2], tmp_path / "gap.h5")
    with pytest.raises(fda.FDAError, match="overlap from frame 2"):
        fda.merge([jobs[1], run("overlap.h5", 2, 6)], tmp_path / "no.h5")
    if average:
        with pytest.raises(fda.FDAError, match="ends within a block of 2"):
            fda.merge([run("odd.h5", 0, 3), jobs[2]], tmp_path / "no.h5")
    assert not list(tmp_path.glob("no.h5*"))


def test_merging_other_trajectories_and_refusing_other_settings(trajectory, tmp_path):
    model = systems.solvated()
    second = write_trajectory(tmp_path / "b.xtc", systems.shaken(model, 3, seed=5))

    def run(name, paths, **options):
        return fda.rerun(fda.PairAnalysis(model, **options), paths, tmp_path / name, **QUIET)

    merged = fda.merge([run("b.h5", second), run("a.h5", trajectory)], tmp_path / "merged.h5")
    assert_same_data(merged, run("whole.h5", [second, trajectory]))
    with pytest.raises(fda.FDAError, match=r"differ in scalar of 'pairs'"):
        fda.merge([tmp_path / "a.h5", run("c.h5", second, scalar="projection")], tmp_path / "no.h5")


def test_a_run_that_cannot_fit_is_refused(trajectory, tmp_path, monkeypatch, capsys):
    analysis = fda.PairAnalysis(systems.solvated(), "all")
    size = fda.rerun(analysis, [trajectory] * 5, tmp_path / "a.h5", check=False).stat().st_size
    estimate = float(capsys.readouterr().err.split("will have about ")[1].split(" MB")[0])
    assert 0.8 < 1e6 * estimate / size < 1.2
    usage = shutil.disk_usage(tmp_path)._replace(free=size)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(fda.FDAError, match=r"b.h5 would have about .*--average.*--keep"):
        fda.rerun(analysis, [trajectory] * 5, tmp_path / "b.h5", **QUIET)
    assert not list(tmp_path.glob("b.h5*"))
    assert fda.rerun(analysis, [trajectory] * 5, tmp_path / "b.h5", average="all", **QUIET).exists()
