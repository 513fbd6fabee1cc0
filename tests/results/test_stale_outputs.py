"""Nothing that shows an earlier state of a folder outlives that state, and the user's own files always do."""

import pytest

import netopt

RING = "graph: {kind: ring, nodes: 4}\nproblem: {kind: xiao_boyd}\nstop: {epochs: 3}\nrecord: {replay: 4}\n"
MINE = ["notes.txt", "convergence_of_mine.png", "convergence.pdf", "thesis.damaged", ".draft.partial"]


def names_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("lost", [None, "sweep.json"])
def test_overwriting_a_sweep_leaves_only_the_users_files(write, tmp_path, command, lost):
    out = tmp_path / "out"
    netopt.run(write("sweep.yaml", RING + "repeats: 2"), out=out)
    command("plot", out, "-x", "messages", "-y", "feasibility", "--format", "svg")
    command("plot", out / "1-r0", "--graph", "rank")
    netopt.report(out / "2-r1")
    assert {"comparison.tex", "convergence_feasibility_by_messages.svg", "1-r0/graph_by_rank.png"} <= names_in(out)
    for name in ("1-r0/trace.2.damaged", "2-r1/.checkpoint.npz.partial", ".report.html.partial", "sweep.damaged"):
        write(f"out/{name}", "left over")
    mine = {*MINE, "report.html", "1-r0/comparison.csv"}
    for name in mine:
        write(f"out/{name}", "mine")
    if lost:
        write(f"out/{lost}", "{")
    config = write("run.yaml", RING)
    netopt.run(config, out=out, overwrite=True)
    assert names_in(out) == names_in(netopt.run(config, out=tmp_path / "fresh").folder) | mine


@pytest.mark.parametrize("more", ["", "repeats: 2"])
def test_a_report_stays_until_its_run_goes_further(write, tmp_path, more):
    folder = netopt.run(write("c.yaml", RING + more), out=tmp_path / "out").folder
    page = netopt.report(folder)
    netopt.resume(folder)
    assert page.exists()
    netopt.resume(folder / "1-r0" if more else folder, {"stop.epochs": 5})
    assert not page.exists()
