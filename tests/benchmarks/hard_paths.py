"""AdaptiveSplitting on processes whose natural score is a poor guide."""

import harness
import rarekit as rk


def measure(name, runs):
    problem, n_particles = rk.get_problem(name), harness.size(10_000, quick=1000)

    def job(seed):
        model = rk.AdaptiveSplitting(n_particles=n_particles, random_state=seed)
        return harness.timed_fit(model, problem)

    fits, truth = harness.repeat(job, runs), problem.reference
    return *harness.summary(fits, truth), harness.figure(harness.error_cost(fits, truth))


if __name__ == "__main__":
    options = harness.options(__doc__, 100, ["inertia", "tandem", "at-the-end"])
    harness.header("Problem", "Mean / truth", "Held", "Warned", "Error × steps")
    for name in options.only:
        harness.row(name, *measure(name, options.runs))
