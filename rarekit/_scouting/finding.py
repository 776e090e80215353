"""From hits to new modes: search, drop what is known, try mirror images, and test each region."""

import contextlib
from typing import Any

import numpy as np

from rarekit._scouting.regions import Regions
from rarekit._scouting.spaces import NormalSpace
from rarekit._scouting.survey import Probe, Spent

_TIGHT, _LOOSE = 0.003, 0.12  # angles: for design points to 1%, and enough for sampling
_TIGHT_SHARE, _N_TIGHT = 0.1, 12  # of the allowance, and modes, within which searches are tight
_N_TEST_DRAWS = 8  # in a new region, which tell a flat mode from a narrow one
_NEIGHBOURLY, _STRIDE = 0.6, 0.2  # the least cosine between neighbours; the share of the way tried
_MIRROR_STEPS = np.array([[-4e-4], [1e-6], [0.1]])  # past an image: around it, and inside


def find_modes(probe: Probe, hits: np.ndarray, margins: np.ndarray) -> Regions:
    """Follow each hit to its design point; add the new modes to the survey, and return them."""
    survey = probe.survey
    fresh = _with(survey.regions.take(np.arange(0)), _search(probe, hits, margins), hits, probe)
    if len(fresh) and isinstance(survey.space, NormalSpace):
        fresh = _with_images(fresh, probe)
    return _added(fresh, probe)


def adopt_modes(probe: Probe, anchors: np.ndarray) -> None:
    """Add to the survey the modes at these design points, which another method has found."""
    _added(_with(probe.survey.regions.take(np.arange(0)), list(anchors), anchors, probe), probe)


def _added(fresh: Regions, probe: Probe) -> Regions:
    """Test how much of each new region is in the event, and add them to the survey."""
    survey = probe.survey
    if len(fresh):
        picks = np.arange(len(fresh)).repeat(_N_TEST_DRAWS)
        states = survey.space.draw_within(fresh.normals[picks], fresh.log_masses[picks], survey.rng)
        is_hit = probe.margins(states, is_charged=False).reshape(len(fresh), -1) > 0
        fresh.hit_shares = is_hit.mean(axis=1) * fresh.has_boundary
        fresh.names[:] = probe.target.part_names(fresh.anchors, survey.level)
        survey.regions += fresh
        survey.span.normals = survey.regions.normals
        if isinstance(survey.space, NormalSpace) and 1 < len(survey.regions) <= _N_TIGHT:
            _mark_short(probe)
    return fresh


def _mark_short(probe: Probe) -> None:
    """A point is no optimum if the boundary comes closer on the way to a neighbouring one."""
    regions = probe.survey.regions
    neighbours, cosines = regions.nearer_neighbours()
    rows = np.flatnonzero((cosines > _NEIGHBOURLY) & ~regions.is_short)
    if len(rows):
        own, other = regions.take(rows), regions.take(neighbours[rows])
        steps = own.normals + _STRIDE * (other.normals - own.normals)
        lengths = own.offsets + _STRIDE**2 * (other.offsets - own.offsets)
        steps *= (lengths / np.linalg.norm(steps, axis=1))[:, None]
        regions.is_short[rows] = probe.margins(steps, is_charged=False) > 0


def _search(probe: Probe, hits: np.ndarray, margins: np.ndarray) -> list[np.ndarray | None]:
    survey, space = probe.survey, probe.survey.space
    is_early = survey.n_spent < _TIGHT_SHARE * survey.allowance or len(survey.regions) < _N_TIGHT
    guides: dict[str, Any] = {"span": survey.span, "rng": survey.rng, "gradient": probe.gradient}
    guides["tolerance"] = _TIGHT if is_early and not survey.seeks_undefined else _LOOSE
    guides["is_known"] = lambda point: survey.regions.has(*space.region(point)[:2])
    pairs = zip(hits, margins.tolist(), strict=True)
    return probe.together([space.search(hit, margin, **guides) for hit, margin in pairs])


def _with(fresh: Regions, anchors: list[Any], hits: np.ndarray, probe: Probe) -> Regions:
    """Return `fresh` with those of these design points that are new."""
    for hit, anchor in zip(hits, anchors, strict=True):
        if anchor is not None:
            normal, offset, log_mass = probe.survey.space.region(anchor)
            if not probe.survey.regions.has(normal, offset) and not fresh.has(normal, offset):
                columns = anchor, anchor, normal, offset, log_mass, 0.0, None, False
                found = Regions(*(np.array([column]) for column in columns))
                found.cores = found.anchors if found.has_boundary[0] else hit[None]
                fresh += found
    return fresh


def _with_images(fresh: Regions, probe: Probe) -> Regions:
    """Many events are two-sided. An image that lies on the boundary is a design point too."""
    own = fresh.take(fresh.has_boundary)
    points = -(1 + _MIRROR_STEPS / own.offsets)[:, :, None] * own.anchors
    if not len(own):
        return fresh
    inner, at, beyond = probe.margins(np.concatenate(points), is_charged=False).reshape(3, -1)
    is_image = (inner <= 0) & (at > 0)
    fresh = _with(fresh, list(points[1, is_image]), points[1, is_image], probe)
    rest = np.flatnonzero(~is_image & (beyond > 0))
    with contextlib.suppress(Spent):
        fresh = _with(fresh, _search(probe, points[2, rest], beyond[rest]), points[2, rest], probe)
    return fresh
