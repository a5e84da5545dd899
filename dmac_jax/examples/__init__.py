"""Experiments that are ready to run: the paper's under `DMAC`, and a gallery and three fields under `AutoDMAC`."""

from ._electrics import buck_converter, levitation, motor_speed
from ._fields import heated_plate, vibrating_beam, wake
from ._mechanics import aircraft_pitch, cart_pole, cruise, duffing, free_mass, inverted_pendulum, ringing_spring
from ._paper import burgers, burgers_field, unstable_linear, van_der_pol
from ._processes import conical_tank, distillation, four_tanks, heater_with_dead_time, inverse_response, reactor

__all__ = [
    "aircraft_pitch",
    "buck_converter",
    "burgers",
    "burgers_field",
    "cart_pole",
    "conical_tank",
    "cruise",
    "distillation",
    "duffing",
    "four_tanks",
    "free_mass",
    "heated_plate",
    "heater_with_dead_time",
    "inverse_response",
    "inverted_pendulum",
    "levitation",
    "motor_speed",
    "reactor",
    "ringing_spring",
    "unstable_linear",
    "van_der_pol",
    "vibrating_beam",
    "wake",
]
