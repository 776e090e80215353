"""How long butane stays trans, with OpenMM as the engine. It needs the extra `openmm`."""

import math
import sys
import threading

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


if __name__ == "__main__":
    problem = trans_to_gauche(float(sys.argv[1]) if sys.argv[1:] else 120)
    splitting = rk.AdaptiveSplitting(n_particles=2000)
    model = rk.TransitionRate(splitting, DT, random_state=0, n_jobs=-1).fit(problem)
    print("mean time in ps:", model.mean_time())
