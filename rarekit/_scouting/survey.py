"""The search for modes: wide draws find hits, and each hit that no mode explains is followed."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rarekit._evaluation.particles import Particles
from rarekit._evaluation.target import Target
from rarekit._numerics import single_thread
from rarekit._scouting.boundary import Search, Span
from rarekit._scouting.regions import Regions
from rarekit._scouting.spaces import BitSpace, NormalSpace, space_of
from rarekit._storage.tags import stored

_TIGHT, _LOOSE = 0.003, 0.12  # angles: for design points to 1%, and enough for sampling
_TIGHT_SHARE, _N_TIGHT = 0.1, 12  # of the allowance, and modes, within which searches are tight
_MAX_WAVE = 16  # searches at once; more would find the same modes twice
_MAX_MODES = 2000  # every later draw is compared with each
_N_TEST_DRAWS = 8  # in a new region, which tell a flat mode from a narrow one
_NEGLIGIBLE = math.log(3e-3)  # of the largest mode: finding a smaller one is no progress
_COUNTLESS = math.log(1e-4)  # of the event; modes so small could not all be listed
_WORTHWHILE = math.log(0.01)  # of the event, for a mode among too many to list
_MAX_IDLE = 6  # searches in a row without progress, after which hits are taken for known modes'
_N_JUDGED = 8  # searches, after which their yield shows whether the modes are too many
_N_SAMPLES = 300  # of a run's samples that are explained; they show every mode above 1%
_LEAST_SCALE = 1.15  # below it the event is so mild that plain draws see every mode
_NARROWER = 0.85  # a step of the scale, when too many hits lead to known modes
_IN_REACH = 3.0  # half the squared distance between design points, within which draws cross over
_STRAGGLERS = 0.01  # of the modes; after a sweep that adds fewer, what is left hardly counts
_MAX_NARROWINGS = 2
_MIRROR = -1.02  # times a design point: many events are two-sided, and this is cheap to try
_MAX_UNDEFINED = 40  # failed scouts that are kept, to weigh their region
_JITTER = 1e-11  # relative, so that no point is evaluated twice
_HUGE = 1e150  # margins are cut to it, so that their differences and squares stay finite


class _Spent(Exception):
    """The allowance can't pay for the next batch."""


@stored("survey")
@dataclass
class Survey:
    """The ways above one level."""

    space: NormalSpace | BitSpace
    level: float
    allowance: float  # evaluations
    rng: np.random.Generator
    regions: Regions
    span: Span
    undefined: np.ndarray  # states on which the score failed
    seeks_undefined: bool = False  # whether that is the event
    n_spent: int = 0
    is_curved: bool = False  # whether searches from near a flat mode have led back to it
    is_complete: bool = True  # until a search is given up
    is_unswept: bool = False  # whether wide draws were still finding modes at the end

    @property
    def nearness(self) -> float:
        return self.space.nearnesses[-self.is_curved]

    @classmethod
    def of(cls, target: Target, level: float, allowance: float, rng: np.random.Generator) -> Self:
        like, space = target.draw(0, rng), space_of(target)
        assert space is not None
        return cls(
            space, level, allowance, rng, Regions.none(like), Span(like * 1.0, like * 1.0), like
        )


@dataclass
class Scout:
    """Carries a survey on. Evaluations may stop it at any point; the survey stays sound."""

    survey: Survey
    target: Target

    def __post_init__(self) -> None:
        self.space, self.rng, self.is_hopeless = self.survey.space, self.survey.rng, False

    def explain(self, samples: Particles, share: float = 1.0) -> None:
        """Find the modes of a run's samples, with at most this share of the allowance."""
        rows = self.rng.permutation(len(samples))[:_N_SAMPLES]
        self.follow(samples.states[rows], self.margins_of(samples.scores[rows]), share, True)

    def sweep(self, log_p: float, n_quiet: int) -> None:
        """Draw ever wider, and then until `n_quiet` draws show nothing new. `log_p` may be -inf."""
        survey, space = self.survey, self.space
        scale = space.first_scale if log_p == -math.inf else space.first_known_scale
        ceiling, n_narrowings, n_found = space.largest_scale, 0, 1
        while n_narrowings <= _MAX_NARROWINGS:
            wanted = min(space.scale_for(self._log_known(log_p)), ceiling)
            scale, is_last = min(scale, wanted), scale >= wanted
            if scale < _LEAST_SCALE:
                return
            try:
                with single_thread():
                    n = n_quiet if is_last and not n_narrowings else n_quiet // 3
                    states = space.draw_wide(n, scale, self.rng)
                    states = survey.regions.avoid(states, space, survey.nearness, self.rng)
                margins = self.margins(states)
            except _Spent:
                survey.is_unswept = n_found > 0 or not is_last
                survey.is_complete &= not survey.is_unswept
                return
            rows, was_curved = space.ranked(states, margins > 0), survey.is_curved
            n_known = len(survey.regions)
            n_found, n_left = self.follow(states[rows], margins[rows], log_p=log_p)
            n_found = min(n_found, self._n_novel(n_known))
            n_found *= n_found > _STRAGGLERS * len(survey.regions)
            is_swamped = n_left and isinstance(space, NormalSpace) and not self.is_hopeless
            if not is_last:
                scale *= space.widening
            elif not (n_found or is_swamped):
                return
            elif not n_found and was_curved:
                ceiling, n_narrowings = _NARROWER * scale, n_narrowings + 1

    def follow(
        self,
        hits: np.ndarray,
        margins: np.ndarray,
        share: float = 1.0,
        are_typical: bool = False,
        are_new: bool = False,
        log_p: float = -math.inf,
    ) -> tuple[int, int]:
        """Search from hits until all are explained; return the modes gained and the hits left.

        Hits that `are_typical` of the event show how much each mode explains. Hits that `are_new`
        are followed even if they lie near a flat mode.
        """
        survey, n_hits, started = self.survey, len(hits), self.survey.n_spent
        n_gained = n_idle = n_searches = 0
        n_at_progress = len(survey.regions)
        fresh = survey.regions.take(~survey.regions.is_flat) if are_new else survey.regions
        try:
            with single_thread():
                while len(hits := hits[kept := self._unexplained(hits, fresh)]):
                    cost, n_modes = survey.n_spent - started, len(survey.regions)
                    if n_idle >= _MAX_IDLE + (0 if self.is_hopeless else n_modes // 8):
                        if are_typical and n_modes - n_at_progress > n_idle / 2:
                            self.is_hopeless = True  # its modes are countless, and each is tiny
                            raise _Spent
                        survey.is_curved = True
                        break
                    explained = max(n_hits - len(hits) - n_searches, 1) / n_hits
                    if are_typical and n_searches >= _N_JUDGED:
                        self.is_hopeless = cost > 2 * explained * survey.allowance
                    is_over = cost > share * survey.allowance or n_modes >= _MAX_MODES
                    if is_over or (are_typical and self.is_hopeless):
                        raise _Spent
                    n = min(max(n_modes // 4, self.space.least_wave), _MAX_WAVE)
                    margins, least = margins[kept], self._least_worth(log_p)
                    fresh = self._search(hits[:n], margins[:n])
                    fresh += self._mirror(fresh)
                    n_new = int(np.count_nonzero(self._worths(fresh) > least))
                    n_searches += len(hits[:n])
                    n_gained, n_idle = n_gained + n_new, 0 if n_new else n_idle + len(hits[:n])
                    n_at_progress = len(survey.regions) if n_new else n_at_progress
                    hits, margins = hits[n:], margins[n:]
        except _Spent:
            survey.is_complete &= n_idle >= _MAX_IDLE // 2 and not self.is_hopeless
        return n_gained, len(hits)

    def margins(self, states: np.ndarray, is_charged: bool = True) -> np.ndarray:
        """Evaluate; a margin is above 0 in the event."""
        survey = self.survey
        if is_charged and survey.n_spent + len(states) > survey.allowance:
            raise _Spent
        if isinstance(self.space, NormalSpace):
            states = states * (1 + _JITTER * self.rng.random((len(states), 1)))
        scores, failed = self.target.probe(states)
        survey.n_spent += len(states)
        if survey.seeks_undefined:
            return np.where(failed, 1.0, -1.0)
        if len(survey.undefined) < _MAX_UNDEFINED and failed.any():
            survey.undefined = np.concatenate([survey.undefined, states[failed]])[:_MAX_UNDEFINED]
        return self.margins_of(scores)

    def margins_of(self, scores: np.ndarray) -> np.ndarray:
        margins = np.minimum(np.maximum(scores / 2 - self.survey.level / 2, -_HUGE), _HUGE)
        return np.where(scores > self.survey.level, np.maximum(margins, 1e-300), margins)

    def _n_novel(self, n_known: int) -> int:
        """Count the later modes that draws aimed at the first `n_known` would not lead to."""
        regions = self.survey.regions
        if isinstance(self.space, BitSpace):
            return len(regions) - n_known
        cosines = (regions.normals[n_known:] @ regions.normals[:n_known].T).max(axis=1, initial=0)
        return int(np.count_nonzero(regions.offsets[n_known:] ** 2 * (1 - cosines) > _IN_REACH))

    def _log_known(self, log_p: float) -> float:
        """Return the best guess at the event's log probability."""
        regions = self.survey.regions
        log_known = max(log_p, regions.log_largest)
        return (
            log_known if log_known > -math.inf else regions.log_probabilities.max(initial=log_known)
        )

    def _least_worth(self, log_p: float) -> float:
        """Return the log probability that a new mode must pass, for its search to be progress."""
        if self.is_hopeless:
            return log_p + _WORTHWHILE
        regions = self.survey.regions
        largest = regions.log_probabilities.max(initial=-math.inf)
        return max(max(regions.log_largest, min(largest, log_p)) + _NEGLIGIBLE, log_p + _COUNTLESS)

    def _worths(self, regions: Regions) -> np.ndarray:
        """Among too many modes, only one that is flat and likely is worth the search."""
        return np.where(regions.is_flat | (not self.is_hopeless), regions.log_masses, -np.inf)

    def _unexplained(self, hits: np.ndarray, regions: Regions) -> np.ndarray:
        """A flat mode explains the hits near its region, and another those in sight of its core."""
        flat, curved = regions.take(regions.is_flat), regions.take(~regions.is_flat)
        is_near = flat.contain(self.space.coordinates(hits), self.survey.nearness).any(axis=1)
        rows = np.flatnonzero(~is_near)
        if not len(curved) or not len(rows):
            return rows
        if isinstance(self.space, BitSpace):
            return rows[~curved.contain(self.space.coordinates(hits[rows])).any(axis=1)]
        nearest = (hits[rows] @ curved.normals.T).argmax(axis=1)
        return rows[self.margins((hits[rows] + curved.cores[nearest]) / 2) <= 0]

    def _search(self, hits: np.ndarray, margins: np.ndarray) -> Regions:
        """Follow each hit to its design point, and add and return the modes that are new."""
        survey, space = self.survey, self.space
        is_early = (
            survey.n_spent < _TIGHT_SHARE * survey.allowance or len(survey.regions) < _N_TIGHT
        )
        is_early &= not survey.seeks_undefined
        guides: dict[str, Any]
        guides = {"span": survey.span, "tolerance": _TIGHT if is_early else _LOOSE, "rng": self.rng}
        guides["is_known"] = lambda point: survey.regions.has(*space.region(point)[:2])
        pairs = zip(hits, margins.tolist(), strict=True)
        anchors = self._together([space.search(hit, margin, **guides) for hit, margin in pairs])
        fresh = survey.regions.take(np.arange(0))
        for hit, anchor in zip(hits, anchors, strict=True):
            if anchor is None:
                continue
            normal, offset, log_mass = space.region(anchor)
            if not survey.regions.has(normal, offset) and not fresh.has(normal, offset):
                columns = anchor, anchor, normal, offset, log_mass, 0.0, None
                found = Regions(*(np.array([column]) for column in columns))
                found.cores = found.anchors if found.has_boundary[0] else hit[None]
                fresh += found
        if len(fresh):
            self._test(fresh)
            survey.regions += fresh
            survey.span.normals = survey.regions.normals
        return fresh

    def _test(self, fresh: Regions) -> None:
        picks = np.arange(len(fresh)).repeat(_N_TEST_DRAWS)
        states = self.space.draw_within(fresh.normals[picks], fresh.log_masses[picks], self.rng)
        is_hit = self.margins(states, is_charged=False).reshape(len(fresh), -1) > 0
        fresh.hit_shares = is_hit.mean(axis=1) * fresh.has_boundary
        fresh.names[:] = self.target.part_names(fresh.anchors, self.survey.level)

    def _mirror(self, fresh: Regions) -> Regions:
        images = fresh.take(fresh.has_boundary & isinstance(self.space, NormalSpace))
        if len(images):
            margins = self.margins(points := _MIRROR * images.anchors)
            known = self.survey.regions
            is_new = [not known.has(*self.space.region(point)[:2]) for point in points]
            rows = np.flatnonzero((margins > 0) & is_new)
            return self._search(points[rows], margins[rows])
        return images

    def _together(self, searches: list[Search[Any]]) -> list[Any]:
        """Run searches side by side, with one batch for what they all ask."""
        results, answers = [None] * len(searches), dict.fromkeys(range(len(searches)))
        while True:
            asked = {}
            for index, answer in answers.items():
                try:
                    asked[index] = searches[index].send(answer)  # type: ignore[arg-type]
                except StopIteration as end:
                    results[index] = end.value
            if not asked:
                return results
            margins, start, answers = self.margins(np.concatenate([*asked.values()])), 0, {}
            for index, points in asked.items():
                answers[index], start = margins[start : start + len(points)], start + len(points)
