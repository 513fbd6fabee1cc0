import sys

import pytest
from processes import finished, netopt

pytestmark = pytest.mark.launches

RING = "graph: {kind: ring, nodes: 12}\nproblem: {kind: xiao_boyd}\n"


@pytest.mark.each_library
def test_the_doctor_finds_a_sound_set_up_alone_and_under_the_launcher():
    alone = netopt("doctor")
    launched = netopt("doctor", ranks=3)
    assert (alone.returncode, launched.returncode) == (0, 0), alone.stdout + launched.stdout
    assert "started two ranks" in alone.stdout and launched.stdout.count("3 ranks on 1 host") == 1


def test_the_doctor_names_each_fault_and_its_remedy(tmp_path):
    done = netopt("doctor", env={"MPI4PY_LIBMPI": str(tmp_path / "libmissing.so"), "OPENBLAS_NUM_THREADS": "999"})
    assert done.returncode == 1 and "pip install mpich" in done.stdout and "OPENBLAS_NUM_THREADS is 999" in done.stdout
    done = netopt("doctor", env={"SLURM_STEP_NUM_TASKS": "3"})
    assert done.returncode == 1 and "--mpi=pmi2" in done.stdout


def test_a_run_warns_once_of_too_many_threads(write, tmp_path):
    done = netopt("run", write("c.yaml", RING), ranks=2, cwd=tmp_path, env={"MKL_NUM_THREADS": "999"})
    assert done.returncode == 0 and done.stderr.count("MKL_NUM_THREADS is 999") == 1


@pytest.mark.slow
def test_a_run_with_no_writable_cache_warns_and_succeeds(write, tmp_path):
    script = "import sys; from netopt.compiled import cache; cache._roots = lambda: iter([]); "
    script += "from netopt import cli; sys.exit(cli.main(sys.argv[1:]))"
    done = finished([sys.executable, "-c", script, "run", write("c.yaml", RING)], cwd=tmp_path)
    assert done.returncode == 0 and "Set NUMBA_CACHE_DIR" in done.stderr and "Converged" in done.stdout


def test_ranks_get_one_thread_even_if_numpy_came_first(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    script = "import numpy, netopt, os, threadpoolctl as t; os.write(1, b'%d' % t.threadpool_info()[0]['num_threads'])"
    assert finished([sys.executable, "-c", script], ranks=2).stdout == "11"
