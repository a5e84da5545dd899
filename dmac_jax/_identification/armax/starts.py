"""First guesses at a model, by linear least squares.

If C is known, A and B follow from least squares on signals that were filtered by 1/C. If the errors are known too,
so does a better C (Hannan and Rissanen's idea). Either way, every dead time can be tried at once.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from . import lapack
from .likelihood import EXACT, Curvature, coloured, lagged, triangle
from .model import Model, Structure, within
from .records import Records, Recursion, Span, impulses

Columns = Float[np.ndarray, "count rows"]


class Hint(NamedTuple):
    """What is assumed of the noise. C and D are alike for all sensors."""

    C: Float[np.ndarray, " lags"] = np.ones(1)
    D: Float[np.ndarray, " colour+1"] = np.ones(1)
    errors: Columns | None = None


class Regression:
    """A log behind the filter D/C of a hint, without what its first states explain."""

    def __init__(self, records: Records, structure: Structure, hint: Hint) -> None:
        self.records, self.hint = records.bridged, hint
        self.structure = structure._replace(noise="any", colour=len(hint.D) - 1)
        kept = structure.judged(records)
        single, self._kept = (records, slice(None)) if kept.all() else (records.where(kept), kept)
        single, free = single.reading(np.zeros((len(single.y), 1))), self.structure.free_rows
        self._recursion = Recursion(hint.C[:, None, None], hint.C[:, None, None], single)
        self._is_free, self._span = single.age < free, Span(self._recursion(impulses(single, free)), single)

        is_resting = structure.before == "rest"
        self._level = level_at_rest(records, structure) if is_resting else None
        self._u = records.u - records.u[0] if is_resting else records.u
        y = (self.records.y if self._level is None else self.records.y - self._level).T
        constant = np.ones((int(structure.has_constant and not is_resting), len(records.y)))
        drives = [
            coloured(hint.D, np.concatenate([y, -lagged(y, structure.depth)[structure.used.ravel()]])),
            constant,
        ]
        if hint.errors is not None:
            drives[0][: len(y)] -= hint.errors
            drives.insert(1, lagged(hint.errors, structure.depth + len(hint.D) - 1))
        self.y, self.past = np.split(self._filtered(np.concatenate(drives)), [len(y)])
        if hint.errors is not None:
            self.y += hint.errors[:, self._kept] * ~self._is_free

    def _filtered(self, drives: Columns) -> Columns:
        drives = np.ascontiguousarray(drives[:, self._kept])
        drives[:, self._is_free] = 0
        return self._span.remove(self._recursion(drives[..., None]))[..., 0] if len(drives) else drives

    def taps(self, j: int, lags: range) -> Columns:
        return self._filtered(np.array(coloured(self.hint.D, self.records.earlier(self._u[:, j], lags))))

    def model(self, choices: Sequence[Sequence[range]] = (), prices: Sequence[np.ndarray] = ()) -> Model:
        """With the best of each input's choices of taps, at these prices."""
        taps, every = list(self.structure.taps), []
        for j, each in enumerate(choices or [()] * len(taps)):
            options = [lags for lags in (taps[j], *each) if lags] or [range(0)]
            first = min(lags.start for lags in options)
            every.append((first, self.taps(j, range(first, max(lags.stop for lags in options)))))

        def columns(j: int) -> Columns:
            first, all_lags = every[j]
            return all_lags[taps[j].start - first : taps[j].stop - first] if taps[j] else all_lags[:0]

        open_ = [j for j, each in enumerate(choices) if each]
        for j in open_ + open_[:-1]:
            others = np.concatenate([self.past, *(columns(i) for i in range(len(taps)) if i != j)])
            misfits = _misfits(others, self.y, every[j][0], every[j][1], choices[j])
            taps[j] = choices[j][int(np.argmin(self.y.shape[1] * misfits + prices[j]))]

        structure, p = self.structure._replace(taps=tuple(taps)), len(self.y)
        a, b, c, _ = structure.sizes
        theta = _solved(np.concatenate([self.past[:a], *map(columns, range(len(taps))), self.past[a:]]), self.y)
        if self.hint.errors is None:
            C = np.kron(np.append(self.hint.C[1:], np.zeros(c))[: c // p], np.eye(p))
            theta = np.hstack([theta[:, : a + b], C, theta[:, a + b :]])
        if self._level is not None and structure.has_constant:
            theta = np.c_[theta, self._level]
        return Model.blank(structure).moved(np.append(theta, self.hint.D[1:]))

    def thinned(self) -> Iterator[tuple[tuple[int, ...], float]]:
        """Ever smaller depths, each without the past reading that is missed least, and the misfit that it adds."""
        structure, p = self.structure, len(self.y)
        taps = [self.taps(j, lags) for j, lags in enumerate(structure.taps)]
        others = np.concatenate([*taps, self.past[structure.order :]])
        R = triangle(np.concatenate([others, self.past[: structure.order], self.y]))[len(others) :, len(others) :]
        lag, sensor = np.nonzero(structure.used)
        depths, kept = np.array(structure.depths), np.ones(structure.order, bool)

        def misfit(without: int | slice) -> float:
            (used := np.append(kept, np.ones(p, bool)))[without] = False
            return np.log(triangle(R[:, used].T.copy()).diagonal()[-p:] ** 2 + EXACT).sum()

        whole = misfit(slice(0))
        while kept.sum() > 1:
            least, place = min((misfit(i), i) for i in np.flatnonzero(kept & (lag == depths[sensor] - 1)).tolist())
            kept[place], depths[sensor[place]] = False, lag[place]
            yield tuple(depths.tolist()), least - whole


def of_modes(records: Records, structure: Structure, single: Model) -> Model:
    """From what the modes of a single sensor's model explain of each sensor, which has no noise to mislead."""
    blank = records.reading(np.zeros((len(records.y), 1)))
    changes = records.u - records.u[records.first]
    taps = [records.earlier(u, lags) for u, lags in zip(changes.T, single.structure.taps, strict=True)]
    drives = np.concatenate([*taps, np.ones((1, len(records.y))), impulses(blank, len(single.A) - 1)[..., 0]])
    columns = Recursion(single.A, single.A, blank)(drives[..., None])[..., 0]
    forced = len(columns) - len(single.A)  # Each sensor's own first state would be one state too many.
    clean = Records(
        (_solved(columns, records.bridged.y.T)[:, :forced] @ columns[:forced]).T, changes, records.starts
    )
    model = Regression(clean, structure._replace(has_constant=False), Hint()).model()
    firsts = np.repeat((records.u - changes).mean(0), [len(lags) for lags in structure.taps])
    model = model._replace(
        c=(model.A.sum(0) @ (records.bridged.y - clean.y).mean(0) - model.B @ firsts) * structure.has_constant
    )
    return model._replace(A=within(model.A, 1)).under(structure)


def pruned(model: Model, curvature: Curvature, price: float) -> list[Model]:
    """Ever smaller models, for as long as Wald's test puts each coefficient that goes below this price."""
    whole, found = model.structure, [model]
    root, ones = curvature.directions / curvature.sizes[:, None], Model.blank(whole).moved(np.ones(whole.size))

    def restricted(structure: Structure) -> tuple[float, Model]:
        goes = ones.with_depths(structure).with_depths(whole).coefficients == 0
        deviations = np.linalg.lstsq(root[:, goes].T, -model.coefficients[goes])[0]
        return deviations @ deviations - price * goes.sum(), model.moved(deviations @ root).with_depths(structure)

    while (depths := np.array(found[-1].structure.depths)).sum() > 1:
        lower = (depths - np.eye(len(depths), dtype=int))[depths > 0]
        excess, smaller = min(
            (restricted(whole.at(tuple(each))) for each in lower.tolist()), key=lambda each: each[0]
        )
        if excess > 0:
            break
        found.append(smaller)
    return found[1:]


def level_at_rest(records: Records, structure: Structure) -> Float[np.ndarray, " p"]:
    """The mean of the readings before any input has moved."""
    still = int((np.abs(records.u - records.u[0]) > 0.1 * np.ptp(records.u, axis=0)).any(1).argmax())
    return records.bridged.y[: still + 1].mean(0) * structure.has_constant


def _solved(columns: Columns, targets: Columns) -> Float[np.ndarray, "targets count"]:
    R, n = triangle(np.concatenate([columns, targets])), len(columns)
    lengths = np.sqrt((R[:n, :n] ** 2).sum(0))
    lengths[lengths <= 1e-14 * lengths.max(initial=0)] = np.inf
    return np.linalg.lstsq(R[:n, :n] / lengths, R[:n, n:], 1e-11)[0].T / lengths


def _misfits(base: Columns, y: Columns, first: int, lags: Columns, choices: Sequence[range]) -> np.ndarray:
    """The log determinant of the squared errors, by `base` and each choice of the `lags` from `first` on."""
    factors, reflections, *_ = lapack.dgeqrf(base.T)
    basis = lapack.dorgqr(factors[:, : len(reflections)], reflections)[0]
    lags, y = (each - each @ basis @ basis.T for each in (lags, y))
    cross, total, misfits = lags @ y.T, y @ y.T, np.empty(len(choices))
    total += np.diag(1e-11 * total.diagonal() + EXACT * y.shape[1])
    starts, widths = np.array([(each.start - first, len(each)) for each in choices]).T
    bands = np.zeros((max(widths.max(), 1), len(lags)))  # The products of each lag with the next few.
    for apart, band in enumerate(bands):
        band[: len(lags) - apart] = np.vecdot(lags[apart:], lags[: len(lags) - apart])
    bands[0] += 1e-12 * bands[0].max(initial=0) + 1e-200
    for width in set(widths.tolist()):
        chosen = starts[widths == width, None] + np.arange(width)
        row, column = chosen[:, :, None], chosen[:, None]
        explained = cross[chosen].mT @ np.linalg.solve(
            bands[abs(row - column), np.minimum(row, column)], cross[chosen]
        )
        misfits[widths == width] = np.linalg.slogdet(total - explained)[1]
    return misfits


class Innovations(NamedTuple):
    """The errors of least squares on a long history, which come near those of the right model."""

    firsts: Sequence[int]  # The lag from which each input counts.
    depth: int
    errors: Columns
    misfit: float


def innovations(records: Records, firsts: Sequence[int], depth: int) -> Innovations:
    records = records.bridged
    inputs = (
        records.earlier(u, range(first, first + depth + 1)) for u, first in zip(records.u.T, firsts, strict=True)
    )
    columns = np.concatenate([lagged(records.y.T, depth), *inputs, np.ones((1, len(records.y)))])
    columns *= (is_late := records.age >= depth)
    gram = columns @ columns.T
    gram.flat[:: len(gram) + 1] += 1e-12 * gram.diagonal() + 1e-100
    errors = records.y.T * is_late - np.linalg.solve(gram, columns @ records.y).T @ columns
    covariance = errors @ errors.T / max(is_late.sum() - len(columns), 1)
    return Innovations(firsts, depth, errors, float(np.linalg.slogdet(covariance + EXACT * np.eye(len(errors)))[1]))
