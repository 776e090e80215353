"""`rarekit enrich`. It imports little, since `rarekit --help` loads it."""

import json
import secrets
import sys
from argparse import BooleanOptionalAction
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rarekit import commands

_OPTIONS = "weight", "min_size", "max_size", "alternative", "nonfinite", "rtol", "max_time"


def enrich(parser: Any) -> Callable[[Any], int]:
    """Test gene sets for enrichment in a ranking.

    It writes a CSV table, the smallest p-value first.
    """
    parser.add_argument("ranking", metavar="RANKING", type=Path, help="a .rnk file")
    parser.add_argument("sets", metavar="SETS", type=Path, help="a .gmt file")
    parser.add_argument(
        "--output", "-o", type=Path, metavar="PATH", help="by default, it is printed"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object instead")
    parser.add_argument(
        "--weight", type=float, default=1, metavar="X", help="the scores' power (default: 1)"
    )
    parser.add_argument("--min-size", type=int, default=15, metavar="N", help="default: 15")
    parser.add_argument("--max-size", type=int, default=500, metavar="N", help="default: 500")
    parser.add_argument(
        "--rtol", type=float, default=0.3, metavar="X", help="the relative error (default: 0.3)"
    )
    parser.add_argument(
        "--alternative",
        choices=("two-sided", "greater", "less"),
        default="two-sided",
        help="the end of the ranking to test (default: either)",
    )
    parser.add_argument(
        "--nonfinite",
        choices=("raise", "drop", "cap"),
        default="raise",
        help="what to do with missing and infinite scores (default: raise)",
    )
    parser.add_argument("--max-time", type=float, metavar="SECONDS", help="by default, no limit")
    parser.add_argument("--n-jobs", type=int, metavar="N", help="workers; -1 for one a core")
    parser.add_argument("--seed", type=int, help="by default a random one, which is reported")
    parser.add_argument(
        "--progress", action=BooleanOptionalAction, help="show a bar (default: on a terminal)"
    )
    return _enrich


def _enrich(arguments: Any) -> int:
    from rarekit_permutation._enrichment import table_of

    if arguments.output:
        commands.check_output(arguments.output, [arguments.ranking, arguments.sets])
    seed = secrets.randbits(32) if arguments.seed is None else arguments.seed
    verbose = sys.stderr.isatty() if arguments.progress is None else arguments.progress
    options = {name: getattr(arguments, name) for name in _OPTIONS}
    with commands.collected_warnings() as warnings:
        table = table_of(
            arguments.ranking, arguments.sets, arguments.n_jobs, seed, verbose, **options
        )
    columns = (own if isinstance(own, list) else own.tolist() for own in table.values())
    rows = [dict(zip(table, row, strict=True)) for row in zip(*columns, strict=True)]
    rows.sort(key=lambda row: row["pvalue"])
    if arguments.output or not arguments.json:
        cells = [row | {"leading_edge": " ".join(row["leading_edge"])} for row in rows]
        commands.write_csv(list(table), cells, arguments.output)
    if arguments.json:
        print(json.dumps({"seed": seed, "warnings": warnings, "sets": rows}, indent=2))
    print(f"rarekit: tested {len(rows):,} sets, with the seed {seed}", file=sys.stderr)
    return 0
