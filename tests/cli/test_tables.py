"""Tables as people save them, and the earlier runs that they hold."""

import json

import numpy as np
import pytest

import rarekit as rk
from rarekit._cli.arrays import read_array
from rarekit._cli.earlier_runs import read_runs


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return tmp_path / "table.csv"

    return save


@pytest.mark.filterwarnings("ignore:.*skipped the column")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n3,4e1",
        'durée,"b"\r\n\r\n"1.5", -2,\r\n3,40,\r\n,,\r\n',
        "sep=;\na;b\n1,5;-2\n3;40\n",
        "# note\n1.5\t-2\n3\t40\n",
        " 1.5  -2\n3 40\n",
        "Readings of 2024\n\na,b\n1.5,-2\n3,40\n",
        "2024 readings,\nmade on Monday,\na,b\n1.5,-2\n3,40\n",
        "Readings\n1.5,-2\n3,40\n",
        "1,5 -2\n3,0 40\n",
        '""\n1.5,-2\n3,40\n""\n',
        "a,b,note\n1.5,-2,checked\n3,40,\n",
        '"1,5",-2\n3,4D1\n',
    ],
)
def test_tables_as_people_save_them(saved, text, encoding):
    assert read_array(saved(text, encoding)).tolist() == [[1.5, -2], [3, 40]]


@pytest.mark.parametrize(
    "text", ["x\n1,5\n2,25", "1,5;\n2,25;", '"1,5"\n"2,25"', "x\n1,5\n225e-2", "1.5\n2.25"]
)
def test_one_column_with_decimal_commas(saved, text):
    assert read_array(saved(text)).tolist() == [[1.5], [2.25]]


def test_commas_between_whole_numbers_need_a_header(saved):
    assert read_array(saved("a,b\n1,5\n2,25")).tolist() == [[1, 5], [2, 25]]
    assert read_array(saved("1,5\n2,05")).tolist() == [[1.5], [2.05]]
    with pytest.raises(ValueError, match=r"line 1.*ambiguous"):
        read_array(saved("1,5\n2,25"))


@pytest.mark.parametrize(
    "text",
    [
        "1,2.5\n3",
        "1,2\n3,nan",
        "1,2.5\n,4",
        "1,2\n#DIV/0!,4",
        "\n#N/A\n1\n2",
        "x\n#N/A\n1",
        "x\nNULL\n1",
        "x\nabout 0.5\n1",
        "x,y\nfoo,2\n1,3",
        "2,5;1\n1.234;1",
        "1\n1e999",
    ],
)
def test_unclear_table_gets_its_line(saved, text):
    with pytest.raises(ValueError, match="line 2"):
        read_array(saved(text))


def test_index_column_is_refused(saved):
    with pytest.raises(ValueError, match="index"):
        read_array(saved(",a\n0,1"))


@pytest.mark.parametrize("gap", ["", '""', ",,"])
def test_empty_row_in_a_series_is_named(saved, gap):
    with pytest.warns(UserWarning, match="empty line 3"):
        assert read_array(saved(f"x\n1\n{gap}\n2\n")).tolist() == [[1], [2]]


@pytest.mark.parametrize(
    "text",
    [
        "1,2,-1\n3,4,\n",
        "b;a;margin\n2;1;-1,0\n4;3;#N/A\n",
        ",A,B,g\n0,1,2,-1\n1,3,4,nan\n",
        "run,date,a,b,score\nfirst,2024-01-01 10:00,1,2,-1\nsecond,2024-01-02 10:00,3,4,\n",
    ],
)
def test_runs_go_by_name(saved, text):
    inputs, values = read_runs(saved(text), ["a", "b"], is_system=False)
    assert inputs.tolist() == [[1, 2], [3, 4]]
    np.testing.assert_equal(np.ravel([*values.values()] if "a" in text else values), [-1, np.nan])


def test_earlier_runs_at_the_command_line(cli, saved):
    problem = rk.get_problem("R-S")
    x = problem.inputs.sample(30, np.random.default_rng(0))
    rows = [f"{load},{resistance},{resistance - load}" for resistance, load in x]
    path = saved("\n".join(["load,resistance,margin", *rows]))
    words = "run", "R-S", "--seed", 0, "--json", "--evaluated", path
    found = json.loads(cli(*words, "--method", "active-learning", "--n-samples", 40)[1])
    model = rk.ActiveLearning(n_samples=40, random_state=0)
    assert found["value"] == model.fit(problem, evaluated=(x, problem.score(x))).estimate().value
    assert found["n_evaluations"] == 40
    assert "active-learning" in cli(*words)[2]
    assert "is an input" in cli(*words, "--method", "active-learning", "--output", path)[2]
    for text, message in ("laod,resistance,g\n1,2,3", "laod"), ("load,resistance\n1,2", "score"):
        saved(text)
        assert message in cli(*words, "--method", "active-learning")[2]


@pytest.mark.parametrize(
    "text",
    [
        "run,strength,load,score\n1,3,1,True\n2,4,2,False\n",
        "run,strength,load,failed\n7,3,1,TRUE\n3,4,2,FALSE\n",
        "k,strength,load,margin\n1,3,1,1\n2,4,2,0\n",
        "# load,strength,score\n1.0,3.0,1.0\n2.0,4.0,0.0\n",
        "# made today\n# load strength score\n1.0 3.0 1.0\n2.0 4.0 0.0\n",
        "# my three columns\n3.0 1.0 1.0\n4.0 2.0 0.0\n",
        '"load" "strength" "score"\n"1" 1 3 1\n"5" 2 4 0\n',
        "load,strength,score\n1,1,3,1\n2,2,4,0\n",
        'load,note,strength,score\n1,"two\n\n# lines, or ""more""\n5,6",3,1\n2,,4,0\n',
    ],
)
def test_runs_as_programs_write_them(saved, text):
    inputs, values = read_runs(saved(text), ["strength", "load"], is_system=False)
    assert inputs.tolist() == [[3, 1], [4, 2]]
    assert np.ravel([*values.values()] if isinstance(values, dict) else values).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("E,score\n1,2\n", "one column 'E' for the inputs"),
        ("run,E,e,outcome\n1,1,2,passed\n2,3,4,failed\n", "0 columns"),
        ("run,E,e,score\n1,1,2,passed\n2,3,4,failed\n", "line 2: column 4"),
        ("0,1,2\n1.5,2.5,3.5\n", "line 1 is ambiguous"),
        ("1,2.5,3.5\n2,2.5,3.5\n3,1.5,3.5\n", "counts the rows"),
    ],
)
def test_unclear_runs_are_refused(saved, text, message):
    with pytest.raises(ValueError, match=message):
        read_runs(saved(text), ["E", "e"], is_system=False)


def test_a_title_that_has_the_inputs_in_another_order_is_refused(saved):
    with pytest.raises(ValueError, match="another order"):
        read_runs(saved("# b [kN], a [kN], g\n1.5,2,3\n"), ["a", "b"], is_system=False)


def test_a_guess_at_the_score_is_named(saved):
    with pytest.warns(UserWarning, match="took the column 'seconds' for the score"):
        read_runs(saved("seconds,a,outcome\n5,1,passed\n9,2,failed\n"), ["a"], is_system=False)


@pytest.mark.parametrize(
    "text",
    [
        "0,1\n0.5,2.5\n",
        "0\n0.5\n2.5\n",
        'x\n980\n"2,118"\n',
        "x\n980\n2,118\n",
        "x\ty\n1\t2,118\n3\t4,500\n",
        "x;y\n1;980\n3;2.118\n",
        "x\n1 0.5\n2 0.7\n",
    ],
)
def test_ambiguous_arrays_are_refused(saved, text):
    with pytest.raises(ValueError, match="ambiguous"):
        read_array(saved(text))


@pytest.mark.parametrize(
    "text", ['"x"\n"1" 2.118\n"2" 980\n', "x\n2.118\n980", "x;\n2,118\n980,0\n", "x\n2,118\n9,8e2"]
)
def test_one_column_whose_marks_are_clear(saved, text):
    assert read_array(saved(text)).tolist() == [[2.118], [980]]


def test_a_total_is_no_row_of_data(saved):
    with pytest.warns(UserWarning, match="skipped the"):
        assert read_array(saved("day,x\nMon,1\nTue,2\nTotal,3\n")).tolist() == [[1], [2]]
