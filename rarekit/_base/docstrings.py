"""The parts of docstrings that estimators share."""

import inspect

_PARAMETERS = """n_replicates : int, default=1
        Independent replicates, whose estimates are averaged.
    rtol : float, optional
        Add replicates until the relative error is below this.
    max_evaluations : int, optional
        Stop, with the status "budget", before passing more rows than this to the score.
    max_time : float, optional
        Stop, with the status "budget", after about this many seconds.
    random_state : int, Generator, RandomState or None, default=None
        The seed. NumPy's global state is never used.
    n_jobs : int, optional
        Workers, as in joblib. With an executor, how many workers to keep busy.
    executor : concurrent.futures.Executor or Dask client, optional
        Where evaluations run. The result depends on neither this nor `n_jobs`.
    checkpoint : path, optional
        A file that records the fit as it goes. Fitting again resumes from it.
    allow_pickle : bool, default=False
        Whether a checkpoint may hold pickled path states. Resume only from one that you trust.
    verbose : bool, default=False
        Whether long fits show a progress bar."""

_ATTRIBUTES = {
    "samples_": """ndarray of shape (n_samples, n_inputs)
        Inputs in the event, in the user's units. Chains make them correlated. For paths, the
        states at which they entered the event. For sparse bits, a `csr_array`. For a simulator,
        a call's draws as standard normals, and then NaN; its problem's `replay` takes them.""",
    "durations_": """ndarray of shape (n_samples,)
        For paths, the steps that each took to the event; with a `clock`, the time.""",
    "paths_": """list of ndarray
        For a path problem with `keep_paths=True`, the states of each up to the event.""",
    "input_names_": """list of str
        The name of each input. For a simulator, the places that draw, as `file:line`.""",
    "modes_": """list of Mode
        The failure modes that the search found, the likeliest first.""",
    "design_point_": """ndarray of shape (n_inputs,)
        That of the first mode. Without that search, the most likely of `samples_`.""",
    "importances_": """ndarray of shape (n_inputs,)
        Each input's share of the Kullback-Leibler divergences by which the event moves them.""",
    "levels_": """ndarray of shape (n_levels,)
        The levels of the first replicate, in the units of the score.""",
    "diagnostics_": """dict of ndarray
        For the first replicate, by level: "level", "survival", "acceptance", "step",
        "ancestors" (their effective number) and "n_evaluations".""",
    "n_evaluations_": """int
        Rows passed to the score; steps, for paths; calls, for a simulator.""",
    "n_failures_": """int
        Evaluations that failed, as `on_error` allows, or in the search for failure modes.""",
}


def filled(docstring: str) -> str:
    """Fill in the shared `{parameters}`, and shared attributes such as `{samples_}`.

    `{shared}` stands for those parameters, and a section with all of those attributes.
    """
    section = ["{parameters}\n", "Attributes", "----------", *(f"{{{n}}}" for n in _ATTRIBUTES)]
    parts = {"shared": "\n".join(section), "parameters": _PARAMETERS}
    parts |= {name: f"{name} : {text}" for name, text in _ATTRIBUTES.items()}
    docstring = inspect.cleandoc(docstring)  # as Python itself does from 3.13 on
    for name, text in parts.items():
        docstring = docstring.replace(f"{{{name}}}", text.replace("\n    ", "\n"))
    return docstring + "\n"
