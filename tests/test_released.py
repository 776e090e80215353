"""Whatever a release made public stays. Run this file to list the present surface as JSON."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
from pathlib import Path

import rarekit as rk
from rarekit._cli.main import main
from rarekit._registry import factory_of

RELEASED = Path(__file__).with_name("released.json")
CHAIN = {"initial": [0.5, 0.5], "transition": [[0.5, 0.5]] * 2, "potentials": [[1, 2]]}
PLUGINS = "filtering processes reliability sat walks watermarking"
MODULES = [
    *("rarekit", "rarekit.compiling", "rarekit.reading", "rarekit.testing", "rarekit.validation"),
    *(f"rarekit_{name}" for name in PLUGINS.split()),
]


def parameters(function):
    """Return words such as "0:x" for a position, "x" for a keyword and "x=" for a default."""
    try:
        signature = inspect.signature(getattr(function, "py_func", function))
    except (TypeError, ValueError):
        return []
    words = []
    for place, (name, parameter) in enumerate(signature.parameters.items()):
        words += [f"{place}:{name}"] * (parameter.kind <= parameter.VAR_POSITIONAL)
        words += [name] + [f"{name}="] * (parameter.default is not parameter.empty)
    return words


def members(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("rarekit")]
    names = {member for base in ours for member in vars(base) if not member.startswith("_")}
    names |= (
        {field.name for field in dataclasses.fields(kind)}
        if dataclasses.is_dataclass(kind)
        else set()
    )
    return {f"{name}.{member}": parameters(getattr(kind, member, None)) for member in names}


def help_text(*words):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*words, "--help"])
    return text.getvalue()


def surface():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(value)
            found |= members(path, value) if isinstance(value, type) else {}
    for kind in "problems", "kernels", "estimators":
        for name in rk.list_plugins()[kind]:
            found[f"{kind}: {name}"] = parameters(factory_of(kind, name))
    problem = rk.Problem(rk.StandardNormal(2), lambda x: x[:, 0], 1)
    for name in rk.list_plugins()["estimators"]:
        model = rk.get_estimator(name, random_state=0)
        exact = isinstance(model, rk.PerfectBranchingSampler)
        if isinstance(model, rk.NoiseAnnealing):
            model.fit(rk.Problem(rk.Bernoulli([0.01] * 3), lambda x: x.sum(1), 1))
        elif hasattr(model, "example_problem"):
            model.fit(model.example_problem())
        elif not isinstance(model, rk.TransitionRate):
            model.fit(rk.get_problem("finite-state", **CHAIN) if exact else problem)
        found[f"fitted: {name}"] = [key for key in vars(model) if re.fullmatch("[^_].*_", key)]
    found["attributes: Target"] = [key for key in vars(rk.Target(problem)) if key[0] != "_"]
    for command in "", "run", "count", "sample", "show", "list":
        options = help_text(*command.split()).partition("options:")[2]
        found[f"command: {command}"] = re.findall(r"(?:^  |, )(--?[a-z][\w-]*)", options, re.M)
    return found


def lost(released, present):
    """What has gone, and the parameters without a default that have come."""
    gone = [name for name in released if name not in present]
    for name in released.keys() & present.keys():
        then, now = released[name].split(), present[name]
        gone += [f"{name}: {word}" for word in then if word not in now]
        if not re.match("fitted|attributes|command", name):
            new = {word for word in now if word.isidentifier()} - set(then)
            gone += [f"{name} needs {word}" for word in new if f"{word}=" not in now]
    return gone


def test_nothing_released_has_gone():
    assert lost(json.loads(RELEASED.read_text()), surface()) == []


def test_each_kind_of_break_is_seen():
    released = {"f": " ".join(parameters(lambda a, b=1: 0))}
    assert not lost(released, {"f": parameters(lambda a, b=1, c=2: 0)})
    assert lost(released, {})
    for broken in lambda a: 0, lambda a, b: 0, lambda a, c=2, b=1: 0, lambda a, b=1, *, c: 0:
        assert lost(released, {"f": parameters(broken)})


if __name__ == "__main__":
    print(
        json.dumps({name: " ".join(words) for name, words in sorted(surface().items())}, indent=0)
    )
