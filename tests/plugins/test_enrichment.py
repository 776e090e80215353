"""`enrichment_test`, its files and its command."""

import csv
import io
import itertools
import json
import math
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rarekit as rk
from exact_pvalues import enrichment, gene_set
from rarekit.testing import check_kernel
from rarekit_permutation import (
    SparseSubsets,
    enrichment_problem,
    enrichment_test,
    read_gmt,
    read_rnk,
)
from rarekit_permutation._gene_loops import scores_of
from rarekit_permutation._gene_tails import FarTail
from rarekit_permutation._pvalues import bounded
from support import DATA, Z, assert_coverage

slow = pytest.mark.slow
RANKING = pd.Series(np.linspace(3, -3, 2000), [f"G{k}" for k in range(2000)])


def named(places):
    return [f"G{place}" for place in places]


def running_score(scores, places):
    """The definition, gene by gene."""
    is_in = np.isin(np.arange(len(scores)), places)
    weights = np.abs(scores) * is_in if np.any(scores[is_in]) else 1.0 * is_in
    walk = np.cumsum(weights / weights.sum() - ~is_in / (~is_in).sum())
    return walk.max() if walk.max() > -walk.min() else walk.min(), walk.max(), -walk.min()


def assert_near(row, truth):
    error = math.log(row.high / row.low) / (2 * 1.96)
    assert abs(math.log(row.pvalue / truth)) <= Z * error + 1e-9 and error < 0.4, (row, truth)


@pytest.mark.parametrize("lean", [4, 7, 25, 200])
def test_both_ends_against_exact_counts(lean):
    places = gene_set(2000, 50, lean)
    score, chance = enrichment(2000, places)
    sets = {"up": named(places), "down": named(1999 - places)}
    table = enrichment_test(RANKING.sample(frac=1, random_state=0), sets, weight=0, random_state=0)
    assert table.score.tolist() == pytest.approx([score, -score]) and table["size"].tolist() == [
        50,
        50,
    ]
    for _, row in table.iterrows():
        assert_near(row, 2 * chance)


@pytest.mark.filterwarnings("ignore:.*tie with")
@pytest.mark.parametrize(
    "scores", [[9, 4, 1, 0.5], [3, 1], [0]], ids=["skewed", "mostly zeros", "zeros"]
)
def test_against_every_set(scores):
    values = np.zeros(20)
    values[: len(scores)], values[-2:] = scores, [-0.3 * scores[-1], -2 * scores[-1]]
    every = np.array([running_score(values, own) for own in itertools.combinations(range(20), 4)])
    sets = {
        "top": (0, 1, 2, 3),
        "near": (0, 1, 2, 7),
        "zeros": (5, 6, 8, 9),
        "low": (14, 17, 18, 19),
        "both": (0, 4, 9, 18),
    }
    table = enrichment_test(dict(enumerate(values)), sets, min_size=2, rtol=0.15, random_state=0)
    for name, row in table.iterrows():
        assert row.score == pytest.approx(running_score(values, sets[name])[0])
        own, other = every[:, 1:].T[:: 1 if row.score > 0 else -1]
        alike = own[own >= other - 1e-9]
        assert_near(row, np.mean(alike >= abs(row.score) - 1e-9))
    assert table.adjusted.tolist() == stats.false_discovery_control(table.pvalue).tolist()


def test_ranking_of_nine_tenths_zeros():
    ranking = RANKING.where(RANKING.abs() > 2.7, 0)
    sets = {
        "zeros": named(range(300, 340)),
        "top": named(range(40)),
        "one": named([0, *range(500, 530)]),
    }
    with pytest.warns(UserWarning, match="90% of the genes tie"):
        table = enrichment_test(ranking, sets, random_state=0)
    assert table.loc["top", "score"] == pytest.approx(1) and (table.pvalue > 0).all()


def test_leading_edges_sizes_and_workers():
    sets = {
        "up": [*named([0, 3, 5, 1500, 3]), "other"],
        "down": named([1999, 1990, 100]),
        "one": ["G1"],
    }
    table = enrichment_test(RANKING, sets, min_size=2, weight=0, random_state=0)
    assert table.leading_edge.to_dict() == {"up": named([0, 3, 5]), "down": named([1999, 1990])}
    assert table["size"].tolist() == [4, 3]
    with joblib.parallel_config("threading"):
        assert table.equals(
            enrichment_test(RANKING, sets, min_size=2, weight=0, random_state=0, n_jobs=2)
        )
    with pytest.warns(UserWarning, match="No set has between"):
        assert enrichment_test(RANKING, sets).empty


@pytest.mark.parametrize(
    ("ranking", "genes", "message"),
    [
        (RANKING.replace(3, np.inf), ["G1"], "infinite for 'G0'"),
        (RANKING.replace(3, np.nan), ["G1"], "missing for 'G0'"),
        (RANKING.rename({"G1": "G0"}), ["G1"], "'G0' more than once"),
        (RANKING, ["g1", "g2"], "another letter case"),
        (RANKING, [17, 18], "one kind of identifier"),
        (RANKING, "G1", "list of genes"),
        (RANKING.to_numpy(), ["G1"], "must be a Series"),
        (pd.DataFrame({"t": RANKING, "p": RANKING}), ["G1"], "two columns of scores"),
    ],
)
def test_refusals(ranking, genes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        enrichment_test(ranking, {"set": genes})


def test_some_genes_in_another_case_warn():
    with pytest.warns(UserWarning, match="'g1' is as 'G1'"):
        enrichment_test(RANKING, {"set": ["g1", "G500", "G900"]}, min_size=2)


@pytest.mark.parametrize(
    "text",
    [
        "12\t1.5\nGé\t-2e-1\n",
        "ID\tt\r\n12\t1.5\t\t\r\n\r\nGé\t-0.2",
        "# made today\nMy ranking\ngene\tscore\n12\t1.5\n# more\nGé\t-.2\n",
        '"x"\n"12" 1.5\n"Gé"  -0.2\n',
        ",0\n12,1.5\nGé,-0.2\n",
        "gene;score\n12;1,5\nGé;-0,2\n;\n",
        "12 1,5\nGé -0,2\n",
        "gene\t0\n12\t1.5\nGé\t-0.2\n",
        "0\t1\n12\t1.5\nGé\t-0.2\n",
        "Gene symbol\t24h_vs_0h\n12\t1.5\nGé\t-0.2\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_rankings_as_people_save_them(text, encoding, tmp_path):
    (tmp_path / "a.rnk").write_bytes(text.encode(encoding))
    assert read_rnk(tmp_path / "a.rnk") == {"12": 1.5, "Gé": -0.2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A\tNA\nB\t1\nC\t2", "line 1: the score of 'A' is missing"),
        ("A\t#N/A\nB\t1\nC\t2", "line 1: the score of 'A' is missing"),
        ("A\t1\nB\t\nC\t2", "line 2: the score of 'B' is missing"),
        ("A\t\nB\t1\nC\t2", "line 1: the score of 'A' is missing"),
        ("A\t-Inf\nB\t1\nC\t2", "line 1: the score of 'A' is infinite"),
        ("A\t1.2x\nB\t1\nC\t2", "line 1: column 2 holds '1.2x', which is not a number"),
        ("gene\tscore\nA\tx\nB\t1\nC\t2", "line 2: column 2 holds 'x', which is not a number"),
        ("A\t2.5\nB\t1,234\nC\t2", "line 2: '1,234' is ambiguous"),
        ("A\t1\nB\t1\nA\t2", "line 3: the gene 'A' is ranked twice, first on line 1"),
        ("A\t1\t2\nB\t1\t3", "line 1: expected a gene and its score"),
        ("", "found no ranking"),
        ("A\t>300\nB\t1\nC\t2", "line 1: column 2 holds '>300'"),
        ("A\tErr:502\nB\t1\nC\t2", "line 1: column 2 holds 'Err:502'"),
        ("A\t980\nB\t2,118\nC\t2", "line 2: '2,118' is ambiguous"),
    ],
)
def test_faulty_ranking(text, message, tmp_path):
    (tmp_path / "a.rnk").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_rnk(tmp_path / "a.rnk")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_sets_as_people_save_them(encoding, tmp_path):
    text = '# Pathways\r\n"é, 1"\t\t7\tB\t7\t\t\r\n\r\n#2\t5" disc\tC \tD\r\nempty\tna\r\n'
    (path := tmp_path / "a.gmt").write_bytes(text.encode(encoding))
    assert read_gmt(path) == {"é, 1": ["7", "B"], "#2": ["C", "D"]}
    path.write_text("a\tna\tA\na\tna\tB")
    with pytest.raises(ValueError, match="line 2: an earlier set is also named 'a'"):
        read_gmt(path)


def test_other_code_page_warns(tmp_path):
    (path := tmp_path / "a.gmt").write_bytes("путь\tna\tA".encode("cp1251"))
    with pytest.warns(UserWarning, match="read as cp1252"):
        assert list(read_gmt(path).values()) == [["A"]]


def test_command(cli, tmp_path):
    ranking, sets = tmp_path / "a.rnk", tmp_path / "a.gmt"
    pd.Series(RANKING.to_numpy()).to_csv(ranking, sep="\t")
    members = {"mild": gene_set(2000, 20, 1), '=HYPERLINK("x")': gene_set(2000, 20, 6)}
    sets.write_text(
        "".join("\t".join([name, "na", *map(str, own)]) + "\n" for name, own in members.items())
    )
    code, out, _ = cli("enrich", ranking, sets, "--seed", 0)
    rows, table = (
        list(csv.DictReader(io.StringIO(out))),
        enrichment_test(ranking, members, random_state=0),
    )
    assert code == 0 and [row["name"] for row in rows] == ['\'=HYPERLINK("x")', "mild"]
    assert [float(row["pvalue"]) for row in rows] == sorted(table.pvalue)
    assert (
        json.loads(cli("enrich", ranking, sets, "--json", "-o", tmp_path / "a.csv")[1])["sets"][1][
            "name"
        ]
        == "mild"
    )
    assert list(pd.read_csv(tmp_path / "a.csv")) == ["name", *table]
    assert cli("enrich", ranking, sets, "-o", sets)[0] == cli("enrich", sets, ranking)[0] == 2


@slow
@pytest.mark.skipif(not (DATA / "genes").exists(), reason="the public data is not at hand")
def test_real_files():
    files = DATA / "genes" / "naive.vs.th1.rnk", DATA / "genes" / "mouse.reactome.gmt"
    table = enrichment_test(*files, random_state=0, n_jobs=2)
    cycle = table.loc["5990980_Cell_Cycle"]
    assert len(table) == 586 and cycle.score == pytest.approx(0.538850, abs=1e-6)
    assert 1e-28 < cycle.pvalue < 1e-24


@slow
def test_problem_and_its_kernel():
    problem = enrichment_problem(RANKING[::20], RANKING.index[:400:40])
    check_kernel(rk.get_kernel("swap"), problem)


@slow
def test_intervals_hold():
    places = gene_set(2000, 50, 5)
    with warnings.catch_warnings(action="ignore"):
        tables = [
            enrichment_test(RANKING, {"": named(places)}, weight=0, random_state=seed)
            for seed in range(150)
        ]
    assert_coverage([table.iloc[0] for table in tables], 2 * enrichment(2000, places)[1])


def test_doubts_about_a_scarce_sign_are_passed_on(monkeypatch):
    estimate = bounded([-1.0, -1.1, -0.9], -np.inf, 0.05, 100)
    monkeypatch.setattr(
        FarTail, "_split_tail", lambda _, score: (estimate, ["Poor mixing"] * (score == 0))
    )
    monkeypatch.setattr(FarTail, "_signed", None)
    few_of_its_sign, rng = (60, 4000), np.random.default_rng(0)
    tail = FarTail(np.ones(200), 20, np.array([0.6]), False, 10, few_of_its_sign, 0.3, np.inf, rng)
    assert tail.answers()[0][1] == ["Poor mixing"]


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_positive_scores_against_every_set(alternative):
    values = 0.6 ** np.arange(22)
    every = np.array([running_score(values, own) for own in itertools.combinations(range(22), 4)])
    sets = {"top": (0, 1, 2, 4), "low": (16, 19, 20, 21), "spread": (2, 8, 14, 20)}
    options = {"min_size": 2, "alternative": alternative, "rtol": 0.15, "random_state": 0}
    for name, row in enrichment_test(dict(enumerate(values)), sets, **options).iterrows():
        own, other = every[:, 1:].T[:: 1 if row.score > 0 else -1]
        assert abs(row.score) == pytest.approx(
            running_score(values, sets[name])[1 + (row.score <= 0)]
        )
        assert alternative == "two-sided" or (row.score > 0) == (alternative == "greater")
        counted = own[own >= other - 1e-9] if alternative == "two-sided" else own
        assert_near(row, np.mean(counted >= abs(row.score) - 1e-9))


@pytest.mark.slow
@pytest.mark.parametrize(("size", "lean"), [(150, 1.8), (150, 3), (400, 1.5), (400, 3)])
def test_a_large_set_at_the_low_end_of_positive_scores(size, lean):
    """No plain draw has its sign, so two seeds are compared."""
    rng, chances = np.random.default_rng(0), np.linspace(0.01, 1, 5000) ** lean
    ranking = dict(enumerate(np.sort(rng.exponential(size=5000))[::-1]))
    sets = {"low": rng.choice(5000, size, False, chances / chances.sum())}
    first, second = (enrichment_test(ranking, sets, random_state=k).iloc[0] for k in range(2))
    errors = [math.log(row.high / row.low) / 2 / 1.96 for row in (first, second)]
    assert first.score < 0 and max(errors) < 0.25
    assert abs(math.log(first.pvalue / second.pvalue)) <= Z * math.hypot(*errors)


def test_a_sign_that_hardly_a_random_set_has():
    weights = np.arange(400, 0, -1) ** 3.0
    scores = scores_of(
        SparseSubsets(400, 25).sample(600_000, np.random.default_rng(0)), weights, False
    )
    low = scores[scores < 0]
    rarity, rng = (len(low) // 150, 4000), np.random.default_rng(0)
    tail = FarTail(weights, 25, np.quantile(low, [0.3]), False, 10, rarity, 0.1, np.inf, rng)
    [(found, doubts)] = tail.answers()
    assert len(low) < 6000 and not doubts
    assert abs(math.log(found.value / 0.3)) < Z * math.hypot(
        found.relative_error, (3 / len(low)) ** 0.5
    )


def test_sets_past_max_time_get_an_upper_limit():
    sets = {"far": named(range(0, 400, 10)), "mild": named(range(0, 2000, 49))}
    with pytest.warns(rk.EstimateWarning, match="max_time.*'far' are only rough upper limits"):
        table = enrichment_test(RANKING, sets, max_time=1e-9, random_state=0)
    assert table.loc["far", "low"] == pytest.approx(0) and 1e-4 < table.loc["far", "pvalue"] < 0.01


def test_rankings_and_genes_in_other_forms():
    ranking, genes = pd.Series(np.arange(100, 0, -1), range(1000, 1100)), range(1000, 1040, 2)
    clean = enrichment_test(ranking.astype(float), {"a": genes}, random_state=0)
    named_frame = ranking.rename(str).reset_index()
    for other in ranking, ranking.to_frame(), ranking.reset_index(), named_frame.iloc[:, ::-1]:
        found = enrichment_test(other, {"a": [f"{k}.0" for k in genes]}, random_state=0)
        assert clean.iloc[:, :-1].equals(found.iloc[:, :-1])


def test_missing_and_infinite_scores_are_counted_dropped_or_capped(cli, tmp_path):
    (path := tmp_path / "a.rnk").write_text("A\t2\nB\tInf\nC\t\nD\t-Inf\nE\tNA\nF\t-1\nG\t\n")
    with pytest.raises(ValueError, match=r"line 2.*infinite scores are 2.*missing ones 3.*'drop'"):
        read_rnk(path)
    assert read_rnk(path, "drop") == {"A": 2, "F": -1}
    assert read_rnk(path, "cap") == pytest.approx({"A": 2, "B": 2, "D": -2, "F": -1})
    (sets := tmp_path / "a.gmt").write_text("all\tna\tA\tB\tD\tF\ntop\tna\tB\n")
    code, out, errors = cli("enrich", path, sets, "--nonfinite", "cap", "--min-size", 1)
    assert (
        code == 0 and "top,1,1.0," in out and "'all': a set that holds every ranked gene" in errors
    )


def test_a_total_and_an_unusual_header_are_named(tmp_path):
    (path := tmp_path / "a.rnk").write_text("TP53\thigh\nA\t1\nB\t2\nTotal\t3\n")
    with pytest.warns(UserWarning) as caught:
        assert read_rnk(path) == {"A": 1, "B": 2}
    assert "'TP53' and 'high'" in str(caught[0].message) and "'Total'" in str(caught[1].message)


def test_a_line_break_in_a_description(tmp_path):
    (path := tmp_path / "a.gmt").write_text('a\t"two\nlines"\tA\tB\nb\t"5 prime\tC\nc\t3"\tD\n')
    assert read_gmt(path) == {"a": ["A", "B"], "b": ["C"], "c": ["D"]}


def test_a_name_matches_however_its_accents_are_composed():
    ranking = {"Mu\u0308ller": 3.0, "b": 2.0, "c": 1.0, "d": -1.0}
    table = enrichment_test(ranking, {"set": ["M\u00fcller", "b"]}, min_size=1, random_state=0)
    assert table["size"].tolist() == [2]


def test_gene_sets_that_lack_their_descriptions(tmp_path):
    (path := tmp_path / "sets.gmt").write_text("one\ta\tb\ntwo\tc\td\n")
    with pytest.warns(UserWarning, match="second column holds ranked genes, such as 'a', 'c'"):
        enrichment_test(dict(zip("abcd", range(4), strict=True)), path, min_size=1)


@pytest.mark.parametrize("gene", ["SET", "key", "row"])
def test_a_first_gene_whose_name_is_a_word(gene, tmp_path):
    (path := tmp_path / "ranking.rnk").write_text(f"{gene}\t3.5\nTP53\t1.5\n")
    assert read_rnk(path) == {gene: 3.5, "TP53": 1.5}
