"""How often the 95% intervals hold with default settings."""

from scipy import stats

import harness
import problems
import rarekit as rk

METHODS = ["adaptive-splitting", "last-particle", "fixed-level-splitting"]


def problem_of(name, rotation_seed):
    if name != "plane at 1e-30":
        return problems.standard(name, rotation_seed)
    score = problems.rotated(lambda x: x[:, 0], 10, rotation_seed or 0)
    return rk.Problem(rk.StandardNormal(10), score, stats.norm.isf(1e-30), reference=1e-30)


def measure(method, name, rotate, runs):
    def job(seed):
        estimator = rk.get_estimator(method, random_state=seed + rotate * runs)
        return harness.timed_fit(estimator, problem_of(name, seed if rotate else None))

    return harness.summary(harness.repeat(job, runs), problem_of(name, None).reference)


if __name__ == "__main__":
    options = harness.options(__doc__, 400, [*METHODS, "unrotated"])
    names = harness.size(problems.NAMES, quick=["linear2"])
    for part in options.only:
        harness.header(part, "Mean / truth", "Held", "Warned")
        rotate = part != "unrotated"
        for name in [*names, "plane at 1e-30"] if rotate else names:
            harness.row(name, *measure(part if rotate else METHODS[0], name, rotate, options.runs))
