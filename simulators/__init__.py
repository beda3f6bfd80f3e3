"""Simulated radars that look at scenes with a known truth. Start from `Simulation.of`."""

from dualwave.simulators.antenna import Antenna
from dualwave.simulators.echoes import SimulatedRadar
from dualwave.simulators.faults import Faults
from dualwave.simulators.scenes import Cell, Hail, Storm, Stratiform, Stratus, Uniform
from dualwave.simulators.simulation import Simulation

__all__ = [
    "Antenna",
    "Cell",
    "Faults",
    "Hail",
    "SimulatedRadar",
    "Simulation",
    "Storm",
    "Stratiform",
    "Stratus",
    "Uniform",
]
