"""AutoDMAC's constants. `docs/auto-method.md` says how they were set, and what each rule is worth."""

from typing import NamedTuple


class Rules(NamedTuple):
    """Signals are scaled, and times are in samples. A rate is a new sample's share in a running mean."""

    # The prior's variances, as shares of a scalar P0.
    level: float = 0.15  # Of a sensor's or a mode's coefficient.
    coupling: float = 0.6  # What an untracked sensor's has besides.
    trend: float = 4.0  # Of those of their increments.
    gain: float = 80.0  # Of an input's.
    late: float = 0.25  # Of the last input's, as a share of that, where the model was told of no past input.
    # What counts as information.
    dead: float = 4.0  # A squared signal must exceed so many times the noise's variance,
    floor: float = 3e-4  # plus this, which stands for a sensor's step.
    credit: float = 30.0  # A signal's surplus counts up to so many dead zones, so learning soon ends with it.
    # Learning, and the observer.
    rate: float = 0.08  # Of the errors' statistics, the trust and the recent input.
    first_noise: float = 2.3e-3  # The variance that is assumed at the start.
    quiet: float = 0.00012  # The unit of P. With this variance, a sample counts half.
    outlier: float = 4.0  # How many times the noise's variance one error may count in it.
    reopening: float = 300.0  # The inputs' and the constant's variances gain so many times the error that repeats.
    leap: float = 0.06  # A squared error of this size, and far above the noise, needs no repeating.
    shock: float = 100.0  # An input's variance gains this then.
    least_trust: float = 0.08
    clean: float = 1e-5  # A sensor with no more variance than this is trusted at least by half.
    pooling: float = 0.77
    drift: float = 0.025  # The share of an error that the constant takes up at rest, at full trust.
    # Refutation.
    fallen: float = 0.8  # A squared error has fallen if it is below this share of what it was.
    regret: float = 10.0
    held: float = 0.003  # While the squared error stays below this, the gain proves itself.
    # Spare sensors.
    skill: float = 0.005  # One is half heeded if the others explain this share of its moves.
    leak: float = 0.07  # The share of its moves that dies out in a sample, if it is not heeded.
    # The cost, beside 1 for each squared error.
    stillness: float = 2.5  # Of the mean square of the other sensors' moves.
    effort: float = 0.1  # Of the inputs' moves.
    slew: float = 0.2  # With a `u_rate`, a move at that rate costs as much as this error.
    price: float = 0.006  # Of the inputs, and of their moves, in calming.
    caution: float = 0.06
    stake: float = 7.0  # What a wrong prediction costs at once, beside what X says of later.
    shyness: float = 0.9  # Of leaving the recent input, at the start.
    youth: float = 70.0  # By this age, an eighth of that is left.
    horizon: float = 300.0  # How far the design looks ahead, and slow means look back.
    leash: float = 0.08  # An error of 16 times this counts half.
    # Probing.
    fading: float = 0.3
    audible: float = 8.0  # Its squared effect is at most so many times the noise's variance,
    afford: float = 0.012  # plus this share of the squared error.
