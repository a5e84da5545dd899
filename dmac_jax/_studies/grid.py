"""A grid of parameter values, checked against an experiment."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from .._arguments import checks, distributions, parameters
from .._arguments.fingerprint import shapes_of
from .._arguments.functions import has_users_code
from .._arguments.parameters import Path
from .._loop.experiment import Experiment, require_experiment, weight_sizes
from ..plants._noisy import Noisy
from ..plants._plant import as_vector, layout_of

Values = dict[Path, Any]

MOST_VALUES = 10**7  # Of one parameter.
_MODEL = ("plant", "params", "model")  # Where the plants of a fit differ.
_SPREAD = 12  # Cases that pass through the whole experiment's checks.
_EACH_UP_TO = 256


@dataclasses.dataclass(frozen=True)
class Grid:
    """Values for some parameters. A case is one combination of them."""

    experiment: Experiment  # In the first case.
    names: tuple[str, ...]
    paths: tuple[Path, ...]
    values: tuple[np.ndarray, ...]
    paired: bool

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = tuple(map(len, self.values))
        return lengths[:1] if self.paired else lengths

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def cases(self, indices: Any) -> Values:
        """Each parameter's values in the cases with these flat indices."""
        if not self.names:
            return {}
        along = [indices] * len(self.names) if self.paired else np.unravel_index(indices, self.shape)
        return {path: values[i] for path, values, i in zip(self.paths, self.values, along, strict=True)}


def sorted_by_kind(grid: Any) -> tuple[dict[str, Mapping], dict[str, Any], dict[str, Any]]:
    """A user's grid as its named values, its distributions and its lists."""
    if not isinstance(grid, Mapping | None):
        raise TypeError(f"grid must be a dict from names to lists of values, like {{'R': [1, 2]}}, got {grid!r}.")
    if grid is not None and not grid:
        raise ValueError("grid is empty. Name a parameter to vary, or leave grid out to vary only the seed.")
    named, drawn, listed = {}, {}, {}
    for name, values in (grid or {}).items():
        (named if isinstance(values, Mapping) else drawn if distributions.is_distribution(values) else listed)[
            name
        ] = values
        if name in named and not (values and all(isinstance(label, str) for label in values)):
            raise ValueError(
                f"grid[{name!r}] must have at least one value, each named by a string; got {list(values)}."
            )
    return named, drawn, listed


def counts(experiment: Experiment, listed: Mapping[str, Any]) -> dict[str, dict[int, int]]:
    """The lists of counts that set the shapes of a controller, such as `modes`. Each value is its own label."""
    found = {}
    for name, values in listed.items():
        with contextlib.suppress(ValueError, TypeError):  # `build` says what is wrong with a name or a list.
            field = parameters.field_at(experiment, parameters.resolve(experiment, name))
            if field and field.metadata.get("count") and np.ndim(values := as_sequence(name, values, 2**16)) == 1:
                found[name] = {count: count for count in (x if x is None else np.asarray(x).item() for x in values)}
    for name, values in found.items():
        if None in values:
            raise ValueError(
                f"grid[{name!r}] mixes None with counts. Name each, as in {{'default': None, 'four': 4}}."
            )
    return found


def with_draws(grid: Grid, drawn: Mapping[str, np.ndarray]) -> tuple[Grid, Values]:
    """The drawn values, checked in the cases that decide, and the grid with the first of them in its experiment."""
    if not drawn:
        return grid, {}
    with checks.concerning(f"the values drawn for {', '.join(drawn)}"):
        draws = build(grid.experiment, drawn, paired=True)
        related = any(path[:-1] == other[:-1] for path in grid.paths for other in draws.paths)
        for case, row in itertools.product(list(_cases_to_check(grid)) * related, [0, *_cases_to_check(draws)]):
            parameters.rebuild(draws.experiment, grid.cases(case) | draws.cases(row))
    return dataclasses.replace(grid, experiment=draws.experiment), dict(zip(draws.paths, draws.values, strict=True))


def build(experiment: Experiment, grid: Mapping[str, Any] | None, paired: bool = False) -> Grid:
    require_experiment(experiment)
    if grid is None:
        return Grid(experiment, (), (), (), False)
    paths = parameters.resolve_all(experiment, list(grid))
    given = [as_sequence(f"grid[{name!r}]", values) for name, values in grid.items()]
    for i, values in enumerate(given):
        if paths[i] == ("plant",) and _are_drawn(values):
            paths[i], given[i] = _MODEL, _models(values)
    if paired and len(set(map(len, given))) > 1:
        lengths = ", ".join(f"{name} has {len(values)}" for name, values in zip(grid, given, strict=True))
        raise ValueError(f"Paired values must be equally many, but {lengths}.")

    values = [converted(experiment, *axis) for axis in zip(grid, paths, given, strict=True)]
    first = {path: checks.as_array(column[0]) for path, column in zip(paths, values, strict=True)}
    first = parameters.rebuild(experiment, first)
    # A constructor may reshape a value, as `Linear` does a vector B.
    shapes = [np.shape(parameters.get(first, path)) for path in paths]
    values = [
        x.reshape(-1, *shape) if x[0].size == math.prod(shape) else x
        for x, shape in zip(values, shapes, strict=True)
    ]
    built = Grid(first, tuple(grid), tuple(paths), tuple(values), paired)
    for case in _cases_to_check(built):
        parameters.rebuild(first, built.cases(case))
    return built


def with_listed_plant(experiment: Experiment, listed: Mapping[str, Any]) -> Experiment:
    """With the first of a fit's plants, if a grid lists them. The others differ from it only in their model."""
    require_experiment(experiment)
    return experiment.replace(plant=plants[0]) if _are_drawn(plants := listed.get("plant")) else experiment  # pyright: ignore


def _are_drawn(plants: Any) -> bool:
    return isinstance(plants, list | tuple) and bool(plants) and all(isinstance(each, Noisy) for each in plants)


def _models(plants: list[Noisy]) -> np.ndarray:
    def rest(plant: Noisy) -> tuple:
        leaves, structure = jax.tree.flatten([plant.params | {"model": None}, plant.dt, plant.delay])
        return plant.f.source, structure, [np.asarray(leaf).tolist() for leaf in leaves]

    first = rest(plants[0])
    if any(rest(plant) != first for plant in plants):
        raise ValueError("The listed plants must come from one call of fit.plants, and differ in nothing else.")
    return np.array([np.asarray(plant.params["model"]) for plant in plants])


def as_sequence(name: str, values: Any, most: int = MOST_VALUES) -> Any:
    if isinstance(values, str | set | Mapping) or not np.iterable(values):
        raise TypeError(f"{name} must be a list of values, got {values!r}. To set one value, use replace.")
    if hasattr(values, "__array__"):
        values = np.asarray(values)
    elif not isinstance(values, range):
        values = list(itertools.islice(values, MOST_VALUES + 1))
        most = min(most, MOST_VALUES)
    if len(values[: most + 1]) > most:
        raise ValueError(f"{name} has more than {most:,} values, which is the limit.")
    if len(values) == 0:
        raise ValueError(f"{name} is empty; it needs at least one value.")
    return np.arange(values.start, values.stop, values.step) if isinstance(values, range) else values


def converted(experiment: Experiment, name: str, path: Path, given: Any) -> np.ndarray:
    """The values as their field would store them, stacked. Each passes that field's own check."""
    convert = parameters.converter(experiment, path)
    if path == ("plant", "x0") and layout_of(experiment.plant):
        raise ValueError(
            f"{name} gives the state its structure, so it cannot be varied by a list. Vary 'x0' instead."
        )
    if path in (("x0",), ("plant", "x0")) and isinstance(given, list):
        given = [as_vector(experiment.plant, value) for value in given]

    def stored(value: Any) -> np.ndarray:
        if not parameters.is_numeric(experiment, path) or callable(value) or convert(value) is None:
            raise ValueError(
                f"{name} cannot be varied by a list: only numbers that leave all shapes alone can. "
                f"Give each value a name instead, as in {{{name!r}: {{'a': ..., 'b': ...}}}}."
            )
        return np.asarray(convert(value), float)

    first = stored(given[0])
    try:
        values = checks.real(name, given, None).astype(float)
    except (TypeError, ValueError):
        return _stack(name, [stored(value) for value in given], path in weight_sizes(experiment))

    distinct = np.unique(values, axis=0) if values[0].size > 1 else np.unique(values)
    if first.size == 1 and len(distinct) > _EACH_UP_TO:  # The checks on scalars are intervals, and NaN sorts last.
        distinct = distinct[np.linspace(0, len(distinct) - 1, _EACH_UP_TO).astype(int)]
    for value in distinct:
        convert(value)
    return values.reshape(len(values), *first.shape)


def _stack(name: str, values: list[np.ndarray], is_weight: bool) -> np.ndarray:
    """Stack values of mixed forms, such as a scalar weight beside a matrix."""
    shape = max((value.shape for value in values), key=len)
    if any(value.shape != shape[: value.ndim] for value in values):
        shapes = ", ".join(dict.fromkeys(checks.describe(value.shape) for value in values))
        raise ValueError(f"The values of {name} must all have one shape, got {shapes}.")
    if is_weight and len(shape) == 2:
        values = [value if value.ndim == 2 else value * np.eye(shape[0]) for value in values]
    return np.stack([np.broadcast_to(value, shape) for value in values])


def _cases_to_check(grid: Grid) -> Iterator[int]:
    """Enough cases for the checks that concern several fields to hold in all.

    The package's own are orderings, such as u_min < u_max, so the cases in which a value or the gap
    between two is most extreme decide them. A user's class may check anything, so it sees every case.
    """
    owners = [parameters.get(grid.experiment, path[:-1]) for path in grid.paths]
    if grid.size <= _SPREAD or any(has_users_code(owner) and _checks_itself(owner) for owner in owners):
        yield from range(1, grid.size)
        return
    columns = [values.reshape(len(values), -1) for values in grid.values]
    if grid.paired:
        yield from decisive_rows(grid.paths, columns)
        return
    ends = [sorted(decisive_rows((path,), [column])) for path, column in zip(grid.paths, columns, strict=True)]
    cases = {
        tuple(at if i == axis else 0 for i in range(len(ends))) for axis, rows in enumerate(ends) for at in rows
    }
    for (i, path), (j, other) in itertools.combinations(enumerate(grid.paths), 2):
        if path[:-1] == other[:-1]:
            pairs = itertools.product(ends[i], ends[j])
            cases |= {tuple({i: a, j: b}.get(axis, 0) for axis in range(len(ends))) for a, b in pairs}
    yield from (int(np.ravel_multi_index(case, grid.shape)) for case in sorted(cases))


def _checks_itself(owner: Any) -> bool:
    own = [cls for cls in type(owner).__mro__ if not cls.__module__.startswith(("dmac_jax.", "equinox."))]
    return any("__check_init__" in vars(cls) or "__post_init__" in vars(cls) for cls in own)


def decisive_rows(paths: tuple[Path, ...], columns: list[np.ndarray]) -> set[int]:
    """Among values that go side by side, the rows where one, or the gap between two of one owner, is extreme."""
    pairs = itertools.combinations(zip(paths, columns, strict=True), 2)
    with np.errstate(invalid="ignore"):
        gaps = [
            a - b
            for (p, a), (q, b) in pairs
            if p[:-1] == q[:-1] and 1 in (a.shape[1], b.shape[1], a.shape[1] / b.shape[1])
        ]
    found = set()
    for column in columns + gaps:
        summary = column if column.shape[1] <= _SPREAD else np.stack([column.min(1), column.max(1)], 1)
        found |= {*summary.argmin(0).tolist(), *summary.argmax(0).tolist()}
    return found


def fit_in_place(experiment: Experiment, values: Values) -> bool:
    """Whether such values can simply take the places of the old ones, because nothing is derived from them."""
    found = []

    def rebuild(values: Values) -> None:
        rebuilt = parameters.rebuild(experiment, values)
        traced = [leaf for leaf in jax.tree.leaves(rebuilt) if checks.is_traced(leaf)]
        found.append(len(traced) == len(values) and all(parameters.get(rebuilt, p) is v for p, v in values.items()))

    if values:
        jax.eval_shape(rebuild, shapes_of(values))
    return all(found)
