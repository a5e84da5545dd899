"""A plant's `signal_names`."""

from typing import Any

from .._arguments import checks, parameters
from .._outcomes.names import Names


def check(plant: Any) -> None:
    """Read the names of a plant under construction. A changed copy of a plant drops those that no longer fit."""
    if (given := parameters.option(plant, "signal_names")) is None:
        return
    names = given if isinstance(given, Names) else Names.parse(given)
    sizes = {"x": (plant.n_states, "state"), "xi": (plant.n_measured, "sensor"), "u": (plant.n_inputs, "input")}
    for key, (size, what) in sizes.items():
        if (count := len(getattr(names, key))) not in (0, size):
            if not isinstance(given, Names):
                raise ValueError(
                    f"signal_names[{key!r}] has {checks.count(count, 'name')}, but the plant has "
                    f"{checks.count(size, what)}."
                )
            names = names._replace(**{key: ()})
    if names.params and not isinstance(given, Names):
        known = [path[-1] for path, _ in parameters.walk(plant)]
        for each in names.params:
            checks.choose("parameter in signal_names['params']", each.name, known)
    object.__setattr__(plant, "signal_names", names)


def names_of(plant: Any) -> Names:
    names = parameters.option(plant, "signal_names") or Names()
    return names._replace(x=names.x or names.xi, xi=names.xi or names.x) if plant.fully_measured else names
