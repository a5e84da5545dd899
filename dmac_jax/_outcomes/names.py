"""The names and units of a plant's signals. They label results, and never enter a computation."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._arguments import checks
from .._arguments.spelling import for_printing
from .signals import SIGNALS

# The field of `Names` that labels each axis of a signal.
AXES = {"state": "x", "measured": "xi", "output": "y", "input": "u"}

_WITH_UNIT = re.compile(r"(.*\S)\s+(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\])", re.DOTALL)
_UNIT_OF_METRIC = {
    **dict.fromkeys(("final_error", "rms_error", "true_final_error", "true_rms_error"), "{y}"),
    **dict.fromkeys(("settling_time", "rise_time", "delay_margin"), "{time}"),
    "integrated_error": "{y}·{time}",
    "control_effort": "{u}²·{time}",
    "peak_input": "{u}",
}
_SIGNAL_OF_SETTING = {
    **dict.fromkeys(("reference", "tolerance"), "y"),
    **dict.fromkeys(("disturbance", "u_min", "u_max", "u_rate", "u_offset", "u_scale"), "u"),
    **dict.fromkeys(("sensor_noise", "xi_min", "xi_max", "xi_offset", "xi_scale"), "xi"),
    **dict.fromkeys(("x0", "process_noise"), "x"),
    **dict.fromkeys(("dt", "delay", "Tf"), "time"),
}


class Name(NamedTuple):
    name: str
    unit: str = ""

    @classmethod
    def parse(cls, text: str) -> "Name":
        """The unit is what stands in brackets at the end, after a space."""
        found = _WITH_UNIT.fullmatch(text.strip())
        return cls(found[1], found[2] or found[3] or "") if found else cls(text.strip())

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


class Names(NamedTuple):
    """A name for each entry of a signal, or none at all, and the unit of time."""

    x: tuple[Name, ...] = ()
    xi: tuple[Name, ...] = ()
    u: tuple[Name, ...] = ()
    time: str = ""
    y: tuple[Name, ...] = ()
    params: tuple[Name, ...] = ()  # Some of the plant's parameters, with their units.

    @classmethod
    def parse(cls, given: Any, keys: tuple[str, ...] = ("x", "xi", "u", "time", "params")) -> "Names":
        example = "{'x': ['level (cm)'], 'u': ['pump (V)'], 'time': 's'}"
        if not isinstance(given, Mapping):
            raise TypeError(f"signal_names must be a dict like {example}, got {given!r}.")
        found: dict[str, Any] = {}
        for key, value in given.items():
            checks.choose("key in signal_names", key, keys)
            texts: Any = value if isinstance(value, list | tuple) and key != "time" else [value]
            if not all(isinstance(text, str) for text in texts):
                raise TypeError(f"signal_names[{key!r}] must hold text, as in {example}, got {value!r}.")
            found[key] = value if key == "time" else tuple(map(Name.parse, texts))
        return cls(**found)

    def plain(self) -> dict[str, Any]:
        """As `parse` takes them."""
        return {key: x if key == "time" else list(map(str, x)) for key, x in self._asdict().items() if x}

    def with_outputs(self, C: Any) -> "Names":
        """An output that is one sensor has its name. One that adds or subtracts sensors of one unit has that."""
        if C is None or not self.xi:
            return self._replace(y=self.xi)

        def output(index: int, row: np.ndarray) -> Name:
            used, plain = [self.xi[i] for i in np.flatnonzero(row)], np.isin(row, (-1, 0, 1)).all()
            if plain and len(used) == row.sum() == 1:
                return used[0]
            return Name(f"y{index + 1}" if len(C) > 1 else "y", shared_unit(used) if plain else "")

        return self._replace(y=tuple(output(*each) for each in enumerate(np.asarray(C))))

    def of(self, signal: str) -> tuple[Name, ...]:
        """Those of a vector signal's entries, if it has any."""
        axes = SIGNALS.get(signal, ())
        return getattr(self, AXES[axes[0]]) if len(axes) == 1 and axes[0] in AXES else ()

    def unit(self, metric: str) -> str:
        """That of a built-in metric, if the signals that it combines share one."""
        known = {"y": shared_unit(self.y), "u": shared_unit(self.u), "time": self.time}
        template = _UNIT_OF_METRIC.get(metric, "")
        if not all(known[key] for key in re.findall("{(.*?)}", template)):
            return ""
        if "·" in template:
            known = {key: f"({unit})" if re.search(r"[/ ·*^²³]", unit) else unit for key, unit in known.items()}
        return template.format(**known)

    def unit_of_parameter(self, path: tuple[str, ...]) -> str:
        """That of the setting at this path of an experiment, if it was given or follows from the signals'."""
        if path[0] == "plant" and (given := {each.name: each.unit for each in self.params}.get(path[-1])):
            return given
        signal = "" if "params" in path else _SIGNAL_OF_SETTING.get(path[-1], "")
        return self.time if signal == "time" else shared_unit(getattr(self, signal, ()))

    @for_printing
    def __repr__(self) -> str:
        return repr(self.plain())


def shared_unit(names: Iterable[Name]) -> str:
    units = {name.unit for name in names}
    return units.pop() if len(units) == 1 else ""


def named(sentence: str, names: Names) -> str:
    """With its name and unit after the first mention of each signal, as in "output 0 [speed (m/s)]"."""
    kinds, mentioned = {"sensor": names.xi, "input": names.u, "output": names.y}, set()

    def mention(found: re.Match) -> str:
        kind, index = found[1].lower(), int(found[2])
        is_new = (kind, index) not in mentioned and index < len(kinds[kind])
        mentioned.add((kind, index))
        return f"{found[0]} [{kinds[kind][index]}]" if is_new else found[0]

    return re.sub(r"(?i)\b(sensor|input|output) (\d+)\b(?![.,]\d)", mention, sentence)
