"""pyREVS on Brownian motion with drift, through its public interface."""

import contextlib
import os
import tempfile
from pathlib import Path

import numpy as np
from pyrevs.core import ForwardModelBaseClass
from pyrevs.sampler import build_sampler

BARRIER = 3.0
SETTINGS = """
[sampler]
strategy = "ams"
[runtime]
loglevel = "ERROR"
[ams]
variant = "ams"
ntrajectories = 20
nsplititer = 100
min_score = 0.0
[trajectory]
step_size = {dt}
targetscore = 1.0
[runner]
type = "asyncio"
nworkers = 1
"""


class Brownian(ForwardModelBaseClass):
    def _init_model(self, m_id, params):
        self.x, self.rng = 1.0, np.random.default_rng()

    def _advance(self, step, time, dt, noise, need_end_state):
        self.x += -dt + dt**0.5 * noise
        return dt

    def get_current_state(self):
        return self.x

    def set_current_state(self, state):
        self.x = state

    def score(self):
        return self.x / BARRIER

    def make_noise(self):
        if not hasattr(Brownian, "tally"):  # a byte a step, from whichever process takes it
            Brownian.tally = os.open("steps", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
        os.write(Brownian.tally, b".")
        return self.rng.standard_normal()


def seconds_per_step(dt):
    """Return the CPU time of one run, workers included, over its steps."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("input.toml").write_text(SETTINGS.format(dt=dt))
        started = sum(os.times()[:4])
        build_sampler(Brownian, []).run()
        return (sum(os.times()[:4]) - started) / Path("steps").stat().st_size
