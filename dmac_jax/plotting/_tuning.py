"""The figure of a tuning."""

from typing import Any

import numpy as np

from .._outcomes.labelling import names_along, unit_of
from . import _style as style
from ._studies import draw_spread, liveliest


def tuning(tuned: Any, axes: Any = None, *, seeds: int = 64) -> np.ndarray:
    """The loss history, and every output and input before and after, on three axes.

    With several outputs or inputs their axes are divided, and the further ones are in the figure. Of
    more than twelve, the four that move most are drawn.
    The responses are the median and the 10% to 90% band over `seeds` seeds that the tuner never saw.
    """
    studies = tuned.responses(seeds)
    after = studies["after"]
    channels = {signal: liveliest(after, signal) for signal in ("y", "u")}
    rows = max(map(len, channels.values()))
    progress, output, input_ = axes = style.panels(axes, 1, 3, (12, 2.4 + 1.4 * rows))
    history = tuned.history
    judged = history.dropna("iteration", subset=["validation_failed"])
    progress.plot(history.iteration, history.loss, color="#BBBBBB", linewidth=1, label="fresh seeds")
    progress.plot(judged.iteration, judged.validation_loss, color=style.BLUE, label="validation seeds")
    failing = judged.where(judged.validation_failed > 0, drop=True)
    if failing.sizes["iteration"]:
        progress.plot(failing.iteration, failing.validation_loss, "x", color=style.RED, label="some runs fail")
    progress.plot(tuned.best, history.validation_loss[tuned.best], "o", color="black", label="chosen")
    progress.set(xlabel="iteration", ylabel="loss")
    if style.spans_decades(history.loss.dropna("iteration").to_numpy()):
        progress.set_yscale("log")
    style.legend(progress)

    for ax, signal, axis in ((output, "y", "output"), (input_, "u", "input")):
        labels = style.entries(signal, names := names_along(after, axis), after.sizes[axis])
        stack = style.split(ax, len(channels[signal]))
        for each, channel in zip(stack, channels[signal], strict=True):
            for (name, study), color in zip(studies.items(), (style.RED, style.BLUE), strict=True):
                draw_spread(each, study, signal, color, name, channel)
            if signal == "y":
                each.plot(
                    after.time, after.r[0, :, channel], "--", color=style.GREY, linewidth=1, label="reference"
                )
            each.set_ylabel(labels[channel] if names else f"{axis} {labels[channel]}")
        stack[-1].set_xlabel(style.with_unit("time", unit_of(after, "time")))
    style.legend(output)
    input_.set_title(f"median, and 10% to 90% of {seeds} seeds", loc="left", size="small")
    return axes
