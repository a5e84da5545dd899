"""The signals of a run, with the names of their axes after time."""

SIGNALS = {
    "t": (),
    "x": ("state",),
    "xi": ("measured",),
    "y": ("output",),
    "true_y": ("output",),
    "r": ("output",),
    "u": ("input",),
    "v": ("input",),
    "q": ("integrator",),
    "theta": ("measured", "regressor"),
    "K": ("input", "feedback"),
    "held": (),
}
