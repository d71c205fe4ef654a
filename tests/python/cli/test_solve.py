"""thalweg solve."""

import json
import subprocess
import sys

import pytest

from support.shared import ROOT
from thalweg._cli.main import main

PLAN = (ROOT / "examples" / "python" / "production_plan.mps").read_text()
INFEASIBLE = PLAN.replace("BOUNDS\n", "BOUNDS\n LO MARKET    TABLES           70.0\n")
CONCAVE = "QUADOBJ\n    TABLES    TABLES           -9.0\nENDATA"


@pytest.fixture
def solve(tmp_path, capsys):
    def run(text, *arguments):
        (path := tmp_path / "model.mps").write_text(text)
        return main(["solve", str(path), *arguments]), *capsys.readouterr()

    return run


def test_the_solution_and_its_ranges_are_printed_by_name(solve):
    status, printed, _ = solve(PLAN, "--ranges")
    fields = json.loads(solve(PLAN, "--json", "--ranges")[1])
    assert status == 0 and f"Objective: {fields['fun']:.12g}" in printed
    assert fields["fun"] == pytest.approx(
        sum(c * x for c, x in zip([90, 25, 40], fields["x"], strict=True))
    )
    assert (fields["reason"], fields["column_names"][0]) == ("OPTIMAL", "TABLES")
    (line,) = (line.split() for line in printed.splitlines() if line.startswith("TIMBER"))
    expected = [fields["row_values"][0], fields["duals"][0], *fields["ranges"]["rhs"][0]]
    assert list(map(float, line[1:])) == pytest.approx(expected)


@pytest.mark.parametrize("text", [INFEASIBLE, INFEASIBLE.replace("ENDATA", CONCAVE)])
def test_an_infeasible_model_names_the_rows_at_odds(solve, text):
    status, printed, _ = solve(text)
    assert status == 3 and "SETS" in printed and "TABLES" in printed
    fields = json.loads(solve(text, "--json")[1])
    assert fields["x"] is None and 3 in fields["conflicting"]["rows"]


@pytest.mark.parametrize(
    ("text", "arguments", "status"),
    [
        (PLAN.replace(" L  ", " G  "), [], 4),
        (PLAN, ["--max-iterations", "0"], 5),
        (PLAN.replace("ENDATA", CONCAVE), [], 0),
        (PLAN.replace("ENDATA", CONCAVE.replace("-9", "+9")), [], 1),
    ],
)
@pytest.mark.parametrize("form", [[], ["--json"]])
def test_the_exit_status_tells_the_ending(solve, text, arguments, status, form):
    assert solve(text, *arguments, *form)[0] == status


def test_a_bad_file_gives_its_line_and_cause(solve):
    status, printed, complaint = solve(PLAN.replace("SETS             -4", "SEATS            -4"))
    assert (status, printed) == (2, "") and "line 14: there is no row 'SEATS'" in complaint
    assert solve(PLAN.replace("ENDATA", CONCAVE), "--ranges")[0] == 2
    assert main(["solve", "absent.mps"]) == 2


def test_a_warning_leaves_the_json_clean(solve):
    status, printed, complaint = solve(
        PLAN.replace("MARKET    SHELVES", "MARKET    SHELFS "), "--json"
    )
    assert status == 0 and json.loads(printed)["success"] and "misspelt" in complaint


def test_the_module_reads_standard_input():
    command = [sys.executable, "-m", "thalweg", "solve", "-"]
    assert "Objective" in subprocess.check_output(command, input=PLAN, text=True)
