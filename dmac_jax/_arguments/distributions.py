"""SciPy's distributions as parameters: one value for each seed."""

import ast
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from . import checks

_BLOCK = 2**20  # Seeds that share one scrambling.


class PerSeed(NamedTuple):
    """Stands in for a distribution whose value for each of a study's seeds is already chosen."""

    values: np.ndarray


def is_distribution(value: Any) -> bool:
    return isinstance(value, PerSeed) or any(hasattr(value, name) for name in ("ppf", "icdf", "rvs"))


def quantile(name: str, distribution: Any, shares: Any) -> np.ndarray:
    if not (inverse := getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None)):
        raise TypeError(
            f"{name} must be a SciPy distribution of one variable, such as scipy.stats.norm(1, 0.1); "
            f"got {distribution!r}."
        )
    if hasattr(distribution, "freeze") and (distribution.numargs or _is_scipys(distribution)):
        raise TypeError(f"{name} needs the distribution's parameters, as in scipy.stats.{distribution.name}(...).")
    if not np.isfinite(values := np.asarray(inverse(shares), float)).all():
        raise ValueError(f"The parameters of the distribution of {name} are not valid: {describe(distribution)}.")
    return values


def _is_scipys(family: Any) -> bool:
    """Whether this is one such as `stats.norm`, rather than one made from the user's data or density."""
    from scipy import stats

    return getattr(stats, str(family.name), None) is family


def describe(distribution: Any) -> str:
    if hasattr(distribution, "freeze"):
        return type(distribution).__name__
    if not hasattr(distribution, "dist"):
        return "given" if isinstance(distribution, PerSeed) else str(distribution)
    arguments = [*map(_typed, distribution.args), *(f"{k}={_typed(v)}" for k, v in distribution.kwds.items())]
    return f"{distribution.dist.name}({', '.join(arguments)})"


def _typed(value: Any) -> str:
    return str(np.asarray(value, float).tolist())


def draw(distributions: Mapping[str, Any], seeds: np.ndarray) -> dict[str, np.ndarray]:
    """For seed i, point i of a scrambled Sobol sequence.

    It depends on no other seed, nor on the order of the names.
    """
    given = {name: each.values for name, each in distributions.items() if isinstance(each, PerSeed)}
    shapes = {name: quantile(name, distributions[name], 0.5).shape for name in sorted(distributions.keys() - given)}
    if not shapes:
        return given
    from scipy.stats import qmc

    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])
    points, (blocks, places) = np.empty((len(seeds), ends[-1])), np.divmod(seeds.astype(np.int64), _BLOCK)
    for block in np.unique(blocks):
        rows, engine = blocks == block, qmc.Sobol(ends[-1], rng=int(block))
        if first := int(places[rows].min()):
            engine.fast_forward(first)
        count = int(places[rows].max()) - first + 1
        points[rows] = engine.random(count if first else 2 ** (count - 1).bit_length())[places[rows] - first]
    # The half step keeps a point from being exactly 0, where a quantile may be infinite.
    columns = zip(shapes.items(), np.hsplit(points + 2.0**-31, ends[:-1]), strict=True)
    return given | {
        name: quantile(name, distributions[name], x.reshape(-1, *shape)) for (name, shape), x in columns
    }


def parse(text: str) -> Any:
    """The distribution that text such as `norm(1, 0.1)` names, or None if it does not look like one."""
    if not re.fullmatch(r"\s*[\w.]+\(.*\)\s*", text):
        return None
    from scipy import stats

    known = [
        name for name in dir(stats) if isinstance(getattr(stats, name), stats.rv_continuous | stats.rv_discrete)
    ]
    if (name := text.partition("(")[0].strip().rpartition(".")[2]) not in known:
        raise ValueError(
            f"SciPy has no distribution {name!r}. "
            f"{checks.suggest(name, ['norm', 'uniform', 'loguniform', 'lognorm', 'truncnorm', 'triang'])}"
        )
    try:
        call: Any = ast.parse(text.strip(), mode="eval").body
        return getattr(stats, name)(
            *map(ast.literal_eval, call.args), **{k.arg: ast.literal_eval(k.value) for k in call.keywords}
        )
    except (SyntaxError, ValueError, TypeError, AttributeError):
        raise ValueError(f"{text!r} must be written as in SciPy, with numbers, such as norm(1, 0.1).") from None
