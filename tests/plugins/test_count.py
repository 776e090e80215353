import json
import math

import pytest


@pytest.fixture
def formula(tmp_path):
    def write(text):
        (tmp_path / "formula.cnf").write_text(text)
        return tmp_path / "formula.cnf"

    return write


def test_count_and_solutions(cli, formula, tmp_path):
    path, solutions = formula("p cnf 3 2\n1 2 0\n-3 0\n"), tmp_path / "solutions.txt"
    options = ["--json", "--seed", 0, "--confidence-level", 0.9999, "--solutions", solutions]
    code, out, _ = cli("count", path, *options)
    result = json.loads(out)
    assert code == 0
    assert 2.5 < result["count_low"] < 3 < result["count_high"] < 3.5
    assert result["count"] == pytest.approx(8 * result["value"])
    assert solutions.read_text() == "v -1 2 -3 0\nv 1 -2 -3 0\nv 1 2 -3 0\n"


def test_count_past_the_largest_float(cli, formula):
    path = formula("p cnf 2000 1\n1 2 0\n")  # 8.6e601 solutions
    assert "e+601" in cli("count", path, "--seed", 0)[1]
    result = json.loads(cli("count", path, "--seed", 0, "--json")[1])
    assert math.log(result["count"]) == pytest.approx(result["log_value"] + 2000 * math.log(2))


def test_unsatisfiable_formula_claims_no_proof(cli, formula):
    code, out, err = cli("count", formula("p cnf 2 2\n1 0\n-1 0\n"))
    assert code == 1
    assert "no solution found" in out
    assert "unsat" not in (out + err).lower().replace("test_unsat", "")


def test_bad_files(cli, formula, tmp_path):
    assert cli("count", tmp_path / "missing.cnf")[0] == 2
    assert "line 2" in cli("count", formula("p cnf 2 1\n1 x 0\n"))[2]
    path = formula("p cnf 2 1\n1 0\n")
    for target in (path, tmp_path, tmp_path / "missing" / "out.txt"):
        assert cli("count", path, "--solutions", target)[0] == 2
    assert path.read_text() == "p cnf 2 1\n1 0\n"


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("p cnf 0 0\n", 1),
        ("p cnf 2 0\n", 4),
        ("c t pmc\np cnf 2 0\nc p show 2 0\nc p show 1 0\n", 4),
        ("c ind 1 2 0\np cnf 2 1\n1 -1 0\n", 4),
        ("p pcnf 2 0 2\nvp 1 2 0\n", 4),
    ],
)
def test_empty_formulas_and_projections_on_every_variable(cli, tmp_path, text, count):
    (tmp_path / "formula.cnf").write_text(text)
    code, out, _ = cli("count", tmp_path / "formula.cnf", "--json")
    assert (code, json.loads(out)["count"]) == (0, pytest.approx(count))
