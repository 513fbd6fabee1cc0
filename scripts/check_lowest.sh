#!/usr/bin/env bash
# Install the lowest version that pyproject.toml allows of every dependency, and run the commands and a sample of the
# tests there. Arguments replace the sample. It needs the oldest Python that netopt supports, as python3 or as PYTHON.
# shellcheck source=scripts/checking.sh
source "$(dirname "$0")/checking.sh"

"${PYTHON:-python3}" -m venv "$work/venv"
PATH=$work/venv/bin:$PATH
export NUMBA_CACHE_DIR=$work/kernels

python - >"$work/lowest.txt" <<'END'
import re
import tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["mpich"]:
    print("{}=={}".format(*re.match(r"([\w-]+)>=([\d.]+)", requirement).groups()))
END
quietly pip install --no-compile --constraint "$work/lowest.txt" --editable ".[mpich]" \
    hypothesis pytest pytest-mpi scikit-learn
echo "ok: installed $(xargs <"$work/lowest.txt")"

status=0
netopt run 2>"$work/usage" || status=$?
[ $status = 2 ] && grep -q "Missing argument" "$work/usage" || fail "a bare netopt run gave: $(cat "$work/usage")"
config=configs/paper_tau4.yaml
quietly netopt --help
quietly netopt run --help
quietly netopt doctor
quietly netopt check $config
quietly netopt design $config --set graph.nodes=12
quietly netopt run $config --out "$work/alone"
quietly timeout 600 netopt run $config --out "$work/ranks" -n 2
same_solution "the lowest versions" 2 "$work/ranks" "$work/alone"
quietly netopt resume "$work/alone"
quietly netopt plot "$work/alone" --out "$work/gap.png"
quietly netopt report "$work/alone"
echo "ok: the commands"

[ $# -gt 0 ] || set -- tests/compiled/test_arithmetic.py tests/config/test_config.py tests/network/test_families.py \
    tests/network/test_readers.py tests/network/test_layouts.py tests/inputs/test_encodings_and_frames.py \
    tests/problems/composite/test_learning.py tests/problems/test_data_sets.py tests/results/test_plots.py \
    tests/theory/test_design.py
python -m pytest -q --disable-warnings -p no:cacheprovider -m "not mpi and not launches and not slow" "$@"
