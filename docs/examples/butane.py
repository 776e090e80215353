"""
How long a molecule keeps its shape, in OpenMM
==============================================

Butane is either stretched out (trans) or twisted (gauche). At 150 K it changes only once in
millions of steps of molecular dynamics. How long does it stay trans?

It needs the extra ``openmm``.
"""

# %%
# The model has one site for each carbon atom. A state holds the positions, the velocities and the
# angle of the twist.
import math
import threading

import matplotlib.pyplot as plt
import numpy as np
import openmm

import rarekit as rk

MASSES = np.array([15.035, 14.027, 14.027, 15.035])  # one site for each carbon and its hydrogens
BOND, BEND = 0.154, math.radians(114)  # nm
BOLTZMANN = 0.008314463  # kJ/mol/K
NANOMETRE, SPEED = openmm.unit.nanometer, openmm.unit.nanometer / openmm.unit.picosecond
FRICTION, DT, N_INNER = 40.0, 0.01, 5  # 1/ps; ps in one step of ours; OpenMM's steps in it
COASTING = 0.7 / FRICTION  # ps; the dihedral so far ahead is a better guide than the present one


def build_system():
    system = openmm.System()
    bonds, bends = openmm.HarmonicBondForce(), openmm.HarmonicAngleForce()
    torsion = openmm.PeriodicTorsionForce()
    for mass in MASSES:
        system.addParticle(mass)
    for site in range(3):
        bonds.addBond(site, site + 1, BOND, 200_000)
    for site in range(2):
        bends.addAngle(site, site + 1, site + 2, BEND, 520)
    for periodicity, phase, height in (1, 0, 2.95), (2, math.pi, -0.57), (3, 0, 6.58):
        torsion.addTorsion(0, 1, 2, 3, periodicity, phase, height)
    for force in bonds, bends, torsion:
        system.addForce(force)
    return system


class Langevin:
    """A step: the bath kicks the velocities, and then OpenMM follows Newton's law.

    The kicks come from `rng`, not from a seeded integrator. So copies of a path get fresh noise,
    and a fit is the same on any workers and after a restart.
    """

    def __init__(self, temperature):
        self.temperature, self.local = temperature, threading.local()
        self.memory = math.exp(-FRICTION * DT)
        self.kicks = np.sqrt((1 - self.memory**2) * BOLTZMANN * temperature / MASSES)[:, None]

    def __reduce__(self):
        return type(self), (self.temperature,)  # a context can't be pickled, so a worker builds one

    def __call__(self, state, rng):
        if not hasattr(self.local, "context"):
            platform = openmm.Platform.getPlatformByName("Reference")
            self.local.context = openmm.Context(build_system(), velocity_verlet(), platform)
        context, (positions, velocities, _) = self.local.context, state
        context.setPositions(positions)
        context.setVelocities(self.memory * velocities + self.kicks * rng.standard_normal((4, 3)))
        context.getIntegrator().step(N_INNER)
        found = context.getState(getPositions=True, getVelocities=True)
        positions = found.getPositions(asNumpy=True).value_in_unit(NANOMETRE)
        velocities = found.getVelocities(asNumpy=True).value_in_unit(SPEED)
        return positions, velocities, twist(positions)


def velocity_verlet():
    integrator = openmm.CustomIntegrator(DT / N_INNER)
    integrator.addComputePerDof("v", "v + dt * f / (2 * m)")
    integrator.addComputePerDof("x", "x + dt * v")
    integrator.addComputePerDof("v", "v + dt * f / (2 * m)")
    return integrator


def twist(positions):
    """The dihedral, in degrees from trans."""
    bonds = positions[1:] - positions[:-1]
    (aa, ab, ac), (_, bb, bc), (_, _, cc) = (bonds @ bonds.T).tolist()
    cosine = (ac * bb - ab * bc) / math.sqrt((aa * bb - ab**2) * (cc * bb - bc**2))
    return math.degrees(math.acos(max(min(cosine, 1), -1)))


# %%
# A path ends when it falls back to within 8 degrees of trans, or when it arrives at gauche.
def trans_to_gauche(temperature):
    along, across = BOND * math.sin(BEND / 2), BOND * math.cos(BEND / 2)
    positions = np.array([[site * along, site % 2 * across, 0] for site in range(4)])
    return rk.PathProblem(
        (positions, np.zeros((4, 3)), 0.0),
        Langevin(temperature),
        score=lambda state: state[2],
        threshold=100,  # gauche lies near 115 degrees, behind a barrier at 60
        stop=lambda state: state[2] <= 8,
        coordinate=lambda state, time: twist(state[0] + state[1] * COASTING),
        vectorized=False,
        name=f"butane at {temperature:g} K",
    )


# %%
# :class:`~rarekit.TransitionRate` measures how often the molecule leaves the trans core, and then,
# by splitting, how many of those exits get across.
if __name__ == "__main__":
    splitting = rk.AdaptiveSplitting(n_particles=1200)
    model = rk.TransitionRate(splitting, DT, random_state=0).fit(trans_to_gauche(150))
    print("Mean time in ps:", model.mean_time())

    # The same fit gives the mean time to reach any smaller twist. It levels off past the barrier.
    angles = np.arange(20, 101, 5)
    value, low, high = np.transpose([(t.value, t.low, t.high) for t in model.mean_time(angles)])
    figure, ax = plt.subplots(figsize=(6.5, 4), layout="constrained")
    ax.semilogy(angles, value)
    ax.fill_between(angles, low, high, alpha=0.3, linewidth=0)
    ax.axvline(60, color="k", linestyle=":", label="top of the barrier")
    ax.set(xlabel="twist from trans, degrees", ylabel="mean time to reach it, ps")
    ax.legend()
    plt.show()
