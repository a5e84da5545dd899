"""The coefficients of explicit Runge-Kutta methods."""

import dataclasses
from typing import Any, NamedTuple


class Tableau(NamedTuple):
    c: list[float]  # The time of each stage after the first, as a share of the step.
    a: list[list[float]]  # The weights of the slopes before it.
    solution: list[float]
    error: list[float]

    @classmethod
    def of(cls, c: Any, a: Any, solution: Any, error: Any) -> "Tableau":
        return cls(_floats(c), list(map(_floats, a)), _floats(solution), _floats(error))

    @property
    def ends_on_last_stage(self) -> bool:
        return self.solution == [*self.a[-1], 0]


def _floats(numbers: Any) -> list[float]:
    return list(map(float, numbers))


# Ch. Tsitouras (2011), "Runge-Kutta pairs of order 5(4) satisfying only the first column simplifying
# assumption". A test holds these numbers to diffrax's.
# fmt: off
_C = [0.161, 0.327, 0.9, 0.9800255409045097, 1.0, 1.0]
_A = [
    [0.161],
    [-0.008480655492356989, 0.335480655492357],
    [2.8971530571054935, -6.359448489975075, 4.3622954328695815],
    [5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525],
    [5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401,
     -0.028269050394068383],
    [0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742,
     -3.290069515436081, 2.324710524099774],
]
_ERROR = [0.0017800110522257773, 0.0008164344596567463, -0.007880878010261994, 0.1447110071732629,
          -0.5823571654525552, 0.45808210592918686, -0.015151515151515152]
# fmt: on
TSIT5 = Tableau.of(_C, _A, [*_A[-1], 0], _ERROR)


@dataclasses.dataclass(frozen=True)
class Tsit5:
    """Stands in for `diffrax.Tsit5()` in a program that has not imported diffrax, which is slow to import."""
