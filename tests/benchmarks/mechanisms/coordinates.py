"""`LearnCoordinate` and then `AdaptiveSplitting`, with the steps of both counted."""

import functools
from unittest import mock

import numpy as np
from sklearn.pipeline import make_pipeline

import rarekit as rk
from exact_processes import backlog, epidemic, linear, masses, warped, with_bystanders
from mechanisms import Case, Mechanism, returning
from rarekit._coordinates import collective_variables, committor_fit, linear_model


def pipeline(seed, n=5000, budget=None):
    splitting = rk.AdaptiveSplitting(n_particles=n, random_state=seed)
    return make_pipeline(rk.LearnCoordinate(max_evaluations=budget, random_state=seed), splitting)


def ready_made(name, **options):
    return functools.partial(rk.get_problem, name, **options)


def spring(deviations, dt=0.15, n_steps=40, when="ever"):
    """The process of `inertia`, warped, with its threshold at so many standard deviations."""
    keep, kick = 1 - 0.3 * dt, (0.6 * dt) ** 0.5
    move = np.array([[1 - dt * dt, dt * keep], [-dt, keep]])
    return warped(linear(move, [dt * kick, kick], n_steps, deviations, when), np.array([3.0, 2.0]))


def pass_or_fail():
    plain = spring(5.5)
    score, truth = (lambda x: plain.score(x) > plain.threshold), plain.reference
    return rk.PathProblem(plain.start, plain.step, score, 0.5, horizon=40, reference=truth)


PROBLEMS = {
    "inertia": ready_made("inertia"),
    "at-the-end": ready_made("at-the-end"),
    "tandem": ready_made("tandem"),
    "extinction": ready_made("extinction"),
    "masses": masses,
    # Nothing was tuned on these.
    "epidemic": epidemic,
    "backlog": backlog,
    "last-backlog": functools.partial(backlog, limit=55, when="end"),
    "fine-steps": lambda: warped(linear(np.array([[0.995]]), [1.0], 400, 5.0), 30.0),
    "fine-spring": lambda: spring(4.5, dt=0.005, n_steps=1200, when="end"),
    "spring": lambda: spring(5.5),
    "deep-spring": lambda: spring(8.0),
    "pass-or-fail": pass_or_fail,
    "bystanders": lambda: with_bystanders(spring(5.5)),
    "warped-masses": lambda: warped(masses(), 8.0),
}
CASES = {
    name: Case(own, pipeline, 0.5 if "masses" in name else 1) for name, own in PROBLEMS.items()
}
CASES["brownian"] = Case(ready_made("brownian", dt=0.1), functools.partial(pipeline, n=20_000))
CASES["fine-spring"] = Case(PROBLEMS["fine-spring"], functools.partial(pipeline, n=1000), 0.5)
CASES["cheap-spring"] = Case(PROBLEMS["spring"], functools.partial(pipeline, budget=30_000))

FIT, SAMPLER = "_coordinates.committor_fit.", "_coordinates.adaptive_sampling."
LINEAR, VARIABLES = "_coordinates.linear_model.", collective_variables.CollectiveVariables
standard_deviations, local_planes = linear_model._standard_deviations, committor_fit.local_planes


def principal_components(pool, *_):
    whole, most = VARIABLES.whitening(pool, with_score=False), collective_variables.MAX_VARIABLES
    return VARIABLES(whole.centre, whole.axes[:, -most:], whole.dim > most)


def flat_cells(model, values, points):
    with mock.patch.object(model, "log_gradients", returning(0 * model.centres)):
        return local_planes(model, values, points)


def plain_committor(margins, residuals, lag):
    return standard_deviations(margins, residuals, np.inf)


MECHANISMS = {
    "linear model": Mechanism("inertia at-the-end masses", {FIT + "_ROUNDS_FOR_LINEAR": -1}),
    "its lenient limits": Mechanism("warped-masses", {LINEAR + "_LENIENT": linear_model._STRICT}),
    "its sum over times": Mechanism("inertia", {LINEAR + "_N_LEADS": 0}),
    "its root mean square": Mechanism(
        "inertia at-the-end last-backlog", {LINEAR + "_standard_deviations": plain_committor}
    ),
    "favouring the highest": Mechanism("cheap-spring", {SAMPLER + "_highest": returning(0)}),
    "favouring the furthest": Mechanism(
        "epidemic pass-or-fail", {SAMPLER + "_furthest": returning(0)}
    ),
    "exploring past the first hits": Mechanism(
        "epidemic spring", {SAMPLER + "_further_rounds": returning(0)}
    ),
    "tuning the lag time": Mechanism(
        "fine-spring", {SAMPLER + "AdaptiveSampler._tune_lag": returning(None)}
    ),
    "variables that predict the score": Mechanism(
        "bystanders", {SAMPLER + "CollectiveVariables.of": principal_components}
    ),
    "tilting within cells": Mechanism("pass-or-fail", {"_coordinates.markov_model._MAX_TILT": 0}),
    "root mean square in cells": Mechanism(
        "bystanders", {FIT + "MarkovStateModel.importance": lambda _, q, lag: q.values}
    ),
    "laying the cells again": Mechanism("backlog deep-spring", {FIT + "_ROUNDS_PER_LAYOUT": 99}),
    "local planes": Mechanism("epidemic backlog", {FIT + "local_planes": flat_cells}),
    "predicted gain": Mechanism("extinction", {FIT + "predicted_gain": returning(np.inf)}),
    "pilot runs": Mechanism(
        "brownian", {FIT + "CommittorFit._judge": lambda self, *_: self._end()}
    ),
}
