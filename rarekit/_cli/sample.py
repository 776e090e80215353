"""`rarekit sample`: draw exact samples."""

import dataclasses
import sys
from pathlib import Path
from typing import Any

from rarekit._cli import options, report
from rarekit._cli.arrays import ARRAY_SUFFIXES, write_samples
from rarekit._cli.loading import load_problem
from rarekit._exceptions import LimitReached


def add_to(commands: Any) -> None:
    parser = commands.add_parser(
        "sample",
        help="draw exact samples of a path law",
        description="Draw exact samples. Any other parameter of the model or the sampler is an "
        "option too, as in --n-steps 100. An array may be a list or a .npy, .csv or .tsv file.",
    )
    parser.set_defaults(handler=_sample)
    parser.add_argument("problem", metavar="NAME|FILE.py:OBJECT", help="see `rarekit list`")
    parser.add_argument("--output", "-o", type=Path, metavar="PATH", help="a .npy or .csv file")
    options.add_setting(parser, "--n-samples", "N", "how many paths to draw (default: 100)")
    options.add_common(parser)


def _sample(arguments: Any) -> int:
    settings, output, status = dict(arguments.settings), arguments.output, "ok"
    if output is not None:
        if output.suffix.lower() not in (".npy", ".csv"):
            raise ValueError(f"--output must end in .npy or .csv, got {str(output)!r}")
        files = [v for v in settings.values() if str(v).lower().endswith(ARRAY_SUFFIXES)]
        options.check_output(output, inputs=list(map(Path, files)))
    with report.collected_warnings() as warnings:
        model, own_options = load_problem(arguments.problem, settings)
        sampler = options.build_estimator(
            "perfect-branching-sampler", arguments, settings, own_options
        )
        try:
            sampler.fit(model)
        except (LimitReached, KeyboardInterrupt) as stop:
            if not hasattr(sampler, "samples_"):
                raise
            status = "budget"
            print("rarekit:", str(stop) or "interrupted", file=sys.stderr)
        constant = sampler.normalizing_constant()
    if output is not None:
        write_samples(output, sampler.samples_)
    summary = {
        "problem": arguments.problem,
        "seed": arguments.seed,
        "shape": sampler.samples_.shape,
        "n_roots": sampler.n_roots_,
        "mean_coupling_time": round(float(sampler.diagnostics_["coupling_time"].mean()), 2),
        "output": output and str(output),
    }
    if arguments.json:
        report.print_json(dataclasses.asdict(constant) | summary | {"warnings": warnings})
    else:
        summary["output"] = summary["output"] or "none; pass --output to keep the samples"
        report.print_lines(summary | report.estimate_lines("normalising constant", constant))
    report.draw(sampler, arguments)
    return int(status != "ok")
