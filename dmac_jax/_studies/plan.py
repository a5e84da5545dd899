"""What a study will run, checked before anything does."""

import dataclasses
import itertools
import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from .._arguments import checks, distributions, parameters
from .._arguments.functions import Function, function
from .._loop import cautions
from .._loop.experiment import Experiment, as_it_stands, require_experiment
from .._loop.simulation import shapes_of_run
from .._loop.sizes import kept, recorded_bytes
from .._machine import memory
from .._numerics.randomness import as_seeds
from .._outcomes.metrics import DESCRIPTIONS, FIRST, MARGINS
from .._outcomes.shares import SHARES
from .._outcomes.signals import SIGNALS
from . import grid as grids
from .grid import Grid, Values

_MOST_VARIANTS = 256  # Each may need its own compilation.


class Variant(NamedTuple):
    """One combination of the named choices, with what varies within it."""

    grid: Grid
    drawn: Values  # With one row per seed.
    identity: Hashable
    metrics: dict[str, Function]


@dataclasses.dataclass(frozen=True)
class Plan:
    """Runs are numbered along `dimensions`, of which the last is the seed."""

    dimensions: dict[str, int]
    choices: dict[str, list]  # The labels of each dimension of named values, or of counts.
    distributions: dict[str, Any]
    variants: tuple[Variant, ...]
    seeds: np.ndarray
    keep: tuple[str, ...]
    margins: dict[str, str]  # The name in `Margins` of each metric that is one.

    @property
    def runs(self) -> int:
        return math.prod(self.dimensions.values())

    def variant_of(self, runs: np.ndarray) -> np.ndarray:
        return self._index(runs, self.choices)

    def arguments(self, runs: np.ndarray) -> tuple[int, Values, np.ndarray]:
        """For runs of one variant: its number, their values and their seeds."""
        number, seeds = int(self.variant_of(runs[:1])[0]), runs % len(self.seeds)
        grid, drawn, *_ = self.variants[number]
        cases = self._index(runs, [name for name in self.dimensions if name not in (*self.choices, "seed")])
        return (
            number,
            grid.cases(cases) | {path: values[seeds] for path, values in drawn.items()},
            self.seeds[seeds],
        )

    def _index(self, runs: np.ndarray, names: Iterable[str]) -> np.ndarray:
        """The flat index of each run along these dimensions alone."""
        sizes, index = list(self.dimensions.values()), np.zeros_like(runs)
        for axis, name in enumerate(self.dimensions):
            if name in names:
                index = index * sizes[axis] + runs // math.prod(sizes[axis + 1 :]) % sizes[axis]
        return index


def build(
    experiment: Experiment, grid: Any, seeds: Any, keep: str | Iterable[str], paired: bool, metrics: Any
) -> Plan:
    require_experiment(experiment)
    keep = tuple(dict.fromkeys(checks.names("keep", keep, True)))
    named, drawn, listed = grids.sorted_by_kind(grid)
    experiment = grids.with_listed_plant(experiment, listed)
    if (counts := grids.counts(experiment, listed)) and paired:
        raise ValueError(f"{next(iter(counts))} sets the controller's shapes, so it cannot be paired.")
    named, listed = named | counts, {name: values for name, values in listed.items() if name not in counts}
    (metrics, margins), chosen = _own_metrics(metrics), _chosen(experiment, named, keep)
    if named and all(
        eqx.is_array(parameters.get(experiment, path)) for path in parameters.resolve_all(experiment, list(named))
    ):
        parameters.require_independent(experiment, list(grid))
    cases = {}
    for label, each in chosen.items():
        with checks.concerning(label):
            kept(each, keep)
            parameters.require_independent(each, [*listed, *drawn])
            cases[label] = grids.build(each, listed or None, paired)

    first = next(iter(cases.values()))
    sizes = dict(zip(["case"] if first.paired else first.names, first.shape, strict=True))
    sizes |= {name: len(values) for name, values in named.items()}
    order = dict.fromkeys(
        "case" if first.paired and name in listed else name for name in grid or () if name not in drawn
    )
    _require_free_names(first.experiment, list(grid or ()), keep, [*metrics, *margins])
    each_run = 24 + (len(DESCRIPTIONS) + len(metrics) + len(margins) + len(drawn)) * jnp.result_type(float).itemsize
    each_run += max(recorded_bytes(each.experiment, keep) for each in cases.values())
    seeds = _seeds(seeds, math.prod(sizes.values()), each_run, keep)

    values, variants = distributions.draw(drawn, seeds), []
    for label, each in cases.items():
        with checks.concerning(label):
            variants.append(_variant(*grids.with_draws(each, values), metrics))
    dimensions = {name: sizes[name] for name in order} | {"seed": len(seeds)}
    return Plan(
        dimensions,
        {name: list(values) for name, values in named.items()},
        drawn,
        tuple(variants),
        seeds,
        keep,
        margins,
    )


def _chosen(experiment: Experiment, named: dict[str, Mapping], keep: tuple[str, ...]) -> dict[str, Experiment]:
    """The experiment with each combination of the named values in it, by a description."""
    if (count := math.prod(map(len, named.values()))) > _MOST_VARIANTS:
        raise ValueError(f"The named values make {count:,} combinations, and the limit is {_MOST_VARIANTS}.")
    found = {}
    for labels in itertools.product(*named.values()):
        with checks.concerning(
            label := ", ".join(f"{name} {each!r}" for name, each in zip(named, labels, strict=True))
        ):
            values = {name: named[name][each] for name, each in zip(named, labels, strict=True)}
            found[label] = experiment.replace(**values) if values else experiment
    if len({float(each.tolerance) for each in found.values()}) > 1:
        raise ValueError("tolerance can be varied only by a list or a distribution, not by named values.")
    if keep and len({each.steps for each in found.values()}) > 1:
        raise ValueError("Signals can be kept only if all runs have the same steps.")
    return found


def _variant(grid: Grid, drawn: Values, metrics: dict[str, Function]) -> Variant:
    experiment, identity = as_it_stands(grid.experiment)
    cautions.before(experiment)
    shapes = shapes_of_run(experiment, identity) if metrics else None
    traced = {name: metric.traced(f"metrics[{name!r}](run)", shapes) for name, metric in metrics.items()}
    for metric in traced.values():
        if math.prod(metric.code.shape) != 1:
            raise ValueError(
                f"{metric.code.name} must return one number, got {checks.describe(metric.code.shape)}. To "
                "store a signal, use keep."
            )
    return Variant(dataclasses.replace(grid, experiment=experiment), drawn, identity, traced)


def _own_metrics(metrics: Any) -> tuple[dict[str, Function], dict[str, str]]:
    """The user's functions, and the margins that they have named."""
    listed = [metrics] if isinstance(metrics, str) else metrics
    if isinstance(listed, list | tuple) and all(isinstance(name, str) and name in MARGINS for name in listed):
        metrics = dict(zip(listed, listed, strict=True))
    if not isinstance(metrics, Mapping | None) or not all(isinstance(name, str) and name for name in metrics or ()):
        raise TypeError(
            "metrics must be a dict from names to functions of a run, like {'top': lambda run: run.y.max()}, or a "
            f"list of margins out of {', '.join(MARGINS)}; got {metrics!r}. The built-in ones are always there: "
            f"{', '.join(DESCRIPTIONS)}."
        )
    named = {name: x for name, x in (metrics or {}).items() if isinstance(x, str)}
    own = {name: function(f"metrics[{name!r}]")(x) for name, x in (metrics or {}).items() if name not in named}
    return own, {
        name: MARGINS[checks.choose(f"margin in metrics[{name!r}]", x, MARGINS)] for name, x in named.items()
    }


def _require_free_names(
    experiment: Experiment, varied: list[str], keep: tuple[str, ...], metrics: Iterable[str]
) -> None:
    """Refuse a name that the dataset needs for something else."""
    signals = {word for name in keep for word in (name, "time", *SIGNALS.get(name, ()))}
    taken = {"seed", "case", "status", *FIRST, *signals}
    for name in taken.intersection(varied):
        path = ".".join(parameters.resolve(experiment, name))
        raise ValueError(f"The result uses the name {name!r} itself. Vary {path!r} instead.")
    for name in {*taken, *varied, *SIGNALS, *SHARES, *DESCRIPTIONS, "run", "runs"}.intersection(metrics):
        raise ValueError(f"The result uses the name {name!r} itself. Give your metric another.")


def _seeds(seeds: Any, cases: int, bytes_per_run: int, keep: tuple[str, ...]) -> np.ndarray:
    """The list of seeds, made only once the study is known to fit in memory."""
    if isinstance(seeds, list | tuple) and seeds and all(map(checks.is_key, seeds)):
        seeds = jnp.stack(seeds)
    if checks.is_key(seeds) or getattr(seeds, "shape", ())[1:] == (2,):
        seeds = np.atleast_1d(as_seeds("seeds", seeds, 1))
    if not np.iterable(seeds):
        seeds = range(checks.integer("seeds", most=2**32)(seeds))
    if not isinstance(seeds, range) or not 0 < len(seeds[: 2**32 + 1]) <= 2**32:
        seeds = grids.as_sequence("seeds", list(seeds) if isinstance(seeds, set) else seeds, 2**32)
    runs, remedy = cases * len(seeds), "Keep fewer signals (the metrics need none), or use" if keep else "Use"
    memory.require(runs * bytes_per_run, f"The result of {runs:,} runs", f"{remedy} fewer seeds or grid values.")
    if isinstance(seeds, range):
        return as_seeds("seeds", np.arange(seeds.start, seeds.stop, seeds.step), 1)
    array = as_seeds("seeds", seeds, 1)
    if len(np.unique(array)) < len(array):
        raise ValueError("seeds must all differ: a repeated seed repeats its run, and skews the statistics.")
    return array
