"""Large models that are not ready-made: those on third-party files, and five from other fields."""

import json
from xml.etree import ElementTree

import numba
import numpy as np
from scipy import stats

import rarekit as rk
from hard_problems import storage, timing
from harness import DATA

TREES = "baobab1", "cea9601", "das9205", "das9209", "edf9206"
CHANCES = 1e-2, 1e-4, 1e-5
LANES = 64  # states that go through a tree together


def digit(k):
    """A ReLU network misreads image `k`, under uniform noise on its 784 pixels."""
    net = dict(np.load(DATA / "digit_classifier.npz"))
    label, size = net["labels"][k], net["noise"][k]

    def margin(noise):
        hidden = np.clip(net["images"][k] + noise, 0, 1)
        for layer in "01":
            hidden = np.maximum(hidden @ net[f"w{layer}"] + net[f"b{layer}"], 0)
        logits = hidden @ net["w2"] + net["b2"]
        return np.delete(logits, label, 1).max(1) - logits[:, label]

    inputs = [stats.uniform(-size, 2 * size)] * 784
    return rk.Problem(inputs, margin, 0, reference=net["truths"][k])


def fault_tree(name, chance):
    """A tree in the Open-PSA format as a pass-or-fail score, with one chance for all its events."""
    folder = DATA / "fault_trees"
    root = ElementTree.parse(folder / f"{name}.xml").getroot()
    formulas = {gate.get("name"): gate[0] for gate in root.iter("define-gate")}
    slots = {event.get("name"): k for k, event in enumerate(root.iter("define-basic-event"))}
    (top,) = set(formulas) - {gate.get("name") for gate in root.iter("gate")}
    n_events, children, limits = len(slots), [], []

    def slot_of(node):
        """Add the node after its children. It is true when their count is within its limits."""
        if node.tag in ("gate", "basic-event"):
            if (key := node.get("name")) not in slots:
                slots[key] = slot_of(formulas[key])
            return slots[key]
        children.append([slot_of(child) for child in node])
        n = len(node)
        ranges = {"and": (n, n), "or": (1, n), "not": (0, 0), "xor": (1, 1)}
        limits.append(ranges.get(node.tag) or (int(node.get("min")), n))
        return n_events + len(children) - 1

    slot_of(formulas[top])
    gates = np.cumsum([0, *map(len, children)]), np.concatenate(children), np.uint8(limits)
    truth = json.loads((folder / "exact.json").read_text())[name][repr(chance)]
    inputs = rk.Bernoulli([chance] * n_events, np.uint8)
    return rk.Problem(inputs, lambda x: top_event(x, *gates), 0.5, reference=truth)


@numba.njit(cache=True)
def top_event(x, starts, children, limits):
    n, dim = x.shape
    values = np.zeros((dim + len(limits), LANES), np.uint8)
    out, counts = np.empty(n), np.empty(LANES, np.uint8)
    for first in range(0, n, LANES):
        size = min(LANES, n - first)
        values[:dim, :size] = x[first : first + size].T
        for gate, (low, high) in enumerate(limits):
            counts[:] = 0
            for child in children[starts[gate] : starts[gate + 1]]:
                counts += values[child]
            for lane in range(LANES):
                values[dim + gate, lane] = low <= counts[lane] <= high
        out[first : first + size] = values[-1, :size]
    return out


def radar(n=2000):
    """An energy detector misses a chirp in white noise."""
    signal = 0.9 * np.sin(np.linspace(0, 20, n) ** 2)
    limit = stats.ncx2.ppf(1e-9, n, signal @ signal)

    def energy(x):
        x += signal
        return np.einsum("ij,ij->i", x, x)

    return rk.Problem(rk.StandardNormal(n), energy, limit, event="<", reference=1e-9)


def polygenic(n=1500, n_deviations=5.5):
    """A risk score, with whole weights on the allele counts at many loci, is extreme."""
    rng = np.random.default_rng(0)
    frequencies, weights = rng.choice(np.linspace(0.02, 0.5, 25), n), rng.geometric(0.3, n)
    masses = np.ones(1)
    for frequency, weight in zip(frequencies.repeat(2), weights.repeat(2), strict=True):
        masses = (1 - frequency) * np.pad(masses, (0, weight)) + frequency * np.pad(
            masses, (weight, 0)
        )
    std = np.sqrt(2 * frequencies * (1 - frequencies) @ weights**2)
    limit = int(2 * frequencies @ weights + n_deviations * std)
    inputs = [stats.binom(2, frequency) for frequency in frequencies]
    return rk.Problem(inputs, lambda x: x @ weights, limit, reference=masses[limit + 1 :].sum())


def reserve(n_days=1000, loss=0.4, capital=45):
    """A reserve that falls or rises by one each day is used up at some time."""
    masses, truth = np.zeros(n_days + capital + 2), 0.0
    masses[capital] = 1
    for _ in range(n_days):
        masses = loss * np.roll(masses, -1) + (1 - loss) * np.roll(masses, 1)
        truth, masses[0] = truth + masses[0], 0
    inputs = rk.Bernoulli([loss] * n_days, np.int16)
    return rk.Problem(
        inputs, lambda x: (2 * x - 1).cumsum(1).max(1), capital, event=">=", reference=truth
    )


OTHER_FIELDS = radar, storage, polygenic, timing, reserve
