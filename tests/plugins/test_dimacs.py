import bz2
import gzip
import lzma
import re

import pytest
from hypothesis import given, settings, strategies as st

from rarekit_sat import Formula, read_dimacs

literals = st.integers(-9, 9).filter(bool)
formulas = st.lists(st.lists(literals, min_size=1, max_size=4).map(tuple), max_size=6)
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("dimacs") / "formula.cnf"

    def read(data):
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return read_dimacs(path)

    return read


@settings(max_examples=200)
@given(formulas, st.data())
def test_any_way_of_saving_reads_the_same(read, clauses, data):
    def one_of(*choices):
        return data.draw(st.sampled_from(choices))

    text = one_of("", "c déjà vu … p cnf 1 1\n", "\n") + f"p  cnf\t9 {len(clauses)} \n"
    for word in (word for clause in clauses for word in (*clause, 0)):
        text += str(word) + one_of(" ", "\t", "\n", " \n\n", "\nc indeed 1 0\n")
    text = (text + one_of("", "\n%\n0\n", "\n\x1a")).replace("\n", one_of("\n", "\r\n", "\r"))
    compress = one_of(bytes, gzip.compress, lzma.compress, bz2.compress)
    assert read(compress(text.encode(one_of(*ENCODINGS)))) == Formula(9, clauses)


@settings(max_examples=200)
@given(st.integers(0, 30), st.integers(0, 4), st.binary(max_size=6))
def test_damage_gives_a_valid_formula_or_a_line_number(read, start, length, noise):
    clean = b"p cnf 3 2\n1 -2 0\nc note\n2 3 0\n"
    try:
        formula = read(clean[:start] + noise + clean[start + length :])
    except ValueError as error:
        assert re.search(r"line \d+: |is damaged|zip archive", str(error))
    else:
        assert all(0 < abs(k) <= formula.n_variables for clause in formula.clauses for k in clause)


def test_last_clause_may_lack_its_zero_and_a_clause_may_be_empty(read):
    assert read("p cnf 2 2\n0\n1 2").clauses == [(), (1, 2)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        ("c\n1 2 0", "line 2: expected the header"),
        ("p cnf 2 1\n1 two 0", "line 2.*'two'"),
        ("p cnf 2 1\n\n1 3 0", "line 3.*literal 3"),
        ("p cnf 2 1\n1 0\n2 0", "line 3: more clauses"),
        ("p cnf 2 2\n1 0", "after 1 clauses"),
        ("p cnf 2 1\n1 0\n%\n2 0", "line 4"),
        ("p cnf 1000000000 1\n1 0", "limit of 100,000"),
        ("p cnf 2 1000000000\n1 0", "limit of 1,000,000"),
        ("p cnf 2 1\n1 0\nc p weight 1 0.3 0", "line 3: weighted"),
        ("p wcnf 2 1 9\n3 1 0", "weighted"),
        ("p cnf 2 1\nw 1 0.5\n1 0", "weighted"),
        ("c ind 1 0\np cnf 2 1\n1 0", "projected"),
        ("p cnf 2 1\nc p show 1 0\n1 0", "projected"),
        ("p cnf 2 1\nx-1 2 0", "XOR"),
        ("p cnf 2 1\na 1 0\n1 2 0", "quantified"),
        (gzip.compress(b"p cnf 2 1\n1 0\n", mtime=0)[:-9], "damaged"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_decompression_stops_at_the_limit(read):
    with pytest.raises(ValueError, match="limit of 32,000,000"):
        read(gzip.compress(bytes(40_000_000), compresslevel=1))
