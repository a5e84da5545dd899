"""AutoDMAC's constants. `docs/auto-method.md` says how they were set, and what each rule is worth."""

from typing import NamedTuple


class Rules(NamedTuple):
    """Signals are scaled, and times are in samples. A rate is a new sample's share in a running mean."""

    # The prior's variances, as shares of a scalar P0.
    level: float = 0.15  # Of a sensor's or a mode's coefficient.
    coupling: float = 0.7  # What an untracked sensor's has besides.
    trend: float = 4.0  # Of those of their increments.
    gain: float = 80.0  # Of an input's.
    late: float = 0.3  # Of the last input's, as a share of that, where the model was told of no past input.
    # Learning, and the observer.
    first_noise: float = 2.3e-3  # The variance that is assumed at the start.
    quiet: float = 1.4e-4  # The unit of P. With this variance, a sample counts half.
    error_rate: float = 0.1
    outlier: float = 4.0  # How many times the noise's variance one error may count in it.
    chance: float = 0.9  # So much of the noise's variance may repeat by chance.
    reopening: float = 300.0  # P gains so many times the rest,
    firmness: float = 20.0  # but so many times less for the sensors.
    leap: float = 0.06  # A squared error of this size, and far above the noise, needs no repeating.
    shock: float = 100.0  # An input's variance gains this then.
    unsure: float = 1e-3  # Far from the set point, an input's variance gains this share of its squared effect.
    least_trust: float = 0.08
    clean: float = 1e-5  # A sensor with no more variance than this is trusted at least by half.
    trust_rate: float = 0.06
    pooling: float = 0.8
    # Spare sensors.
    skill: float = 0.005  # One is half heeded if the others explain this share of its moves.
    leak: float = 0.07  # The share of its moves that dies out in a sample, if it is not heeded.
    # The cost, beside 1 for each squared error.
    damping: float = 0.7  # Of the outputs' moves.
    stillness: float = 2.5  # Of the mean square of the other sensors' moves.
    effort: float = 0.12  # Of the inputs' moves.
    slew: float = 0.27  # With a `u_rate`, a move at that rate costs as much as this error.
    price: float = 0.006  # Of the inputs, and of their moves, in calming.
    caution: float = 0.08
    stake: float = 7.0  # What a wrong prediction costs at once, beside what X says of later.
    shyness: float = 1.1  # Of leaving the recent input, at the start.
    youth: float = 60.0  # By this age, an eighth of that is left.
    recency: float = 0.1  # The rate of the recent input.
    horizon: float = 300.0
    leash: float = 0.25  # The aim is no farther from the outputs than the geometric mean of this and the error.
    # Probing.
    fading: float = 0.28
    dither: float = 0.3  # The share of `excitation` that lasts while the set point is far.
    audible: float = 10.0  # Its squared effect is at most so many times the noise's variance,
    afford: float = 0.01  # plus this share of the squared error.
