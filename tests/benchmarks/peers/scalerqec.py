"""ScaLERQEC, which samples at fixed numbers of faults and extrapolates a fitted curve."""

import contextlib
import io
import tempfile

from scalerqec.Stratified import Scaler


def estimate(noiseless, distance, noise, seconds):
    """Return its rate, and the detector error model of the noise that it adds to the circuit."""
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        noiseless.to_file("circuit.stim")
        scaler = Scaler(error_rate=noise, time_budget=seconds)
        rate = scaler.calculate_LER_from_file("circuit.stim", noise, distance)
    return rate, scaler._detector_error_model
