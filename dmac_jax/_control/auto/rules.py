"""AutoDMAC's constants. `docs/auto-method.md` says how they were set, and what each rule is worth."""

from typing import NamedTuple


class Rules(NamedTuple):
    """Signals are scaled, and times are in samples. A rate is a new sample's share in a running mean."""

    # The prior's variances, as shares of P0.
    level: float = 0.2  # Of a sensor's coefficient.
    coupling: float = 1.3  # What an untracked sensor's has besides.
    trend: float = 5.0  # Of those of a sensor's increments.
    gain: float = 20.0  # Of an input's.
    constant: float = 100.0  # This one is no share.

    # Learning.
    first_noise: float = 3e-3  # The variance that is assumed at the start.
    quiet: float = 1e-4  # With this variance, a sample counts half.
    noise_rate: float = 0.07
    drift: float = 3e-5  # What the constant's variance gains in a sample.
    repeat_rate: float = 0.09
    most_repeat: float = 5e-3  # The most that one product of successive errors counts.
    chance: float = 0.8  # So much of the noise's variance may repeat by chance.
    reopening: float = 150.0  # P gains so many times the rest.
    sudden: float = 400.0  # A squared error of so many times the noise's variance needs no repeating,
    shock: float = 300.0  # and an input's variance gains so many times its excess.

    # The observer.
    first_trust: float = 0.12
    least_trust: float = 0.08
    trust_rate: float = 0.06
    pooling: float = 0.9

    # Spare sensors.
    significant: float = 9.0  # The t² at which a sensor is half heeded.
    benefit: float = 300.0  # Until this age, less will do.
    lasting_rate: float = 0.025
    jump: float = 3.0  # How many times their long-run variance the errors of one sample may count.
    leak: float = 0.15  # The share of a sensor's moves that dies out in a sample, if it is not heeded.

    # The cost, beside 1 for each squared error.
    damping: float = 3.0  # Of the outputs' moves.
    stillness: float = 28.0  # Of the mean square of the other sensors' moves.
    effort: float = 0.25  # Of the inputs' moves.
    noisy_effort: float = 150.0  # That grows by this factor, times the noise's variance.
    slew: float = 0.14  # With a `u_rate`, a move at that rate costs as much as this error.
    price: float = 0.012  # Of the inputs, and of their moves, in calming.
    caution: float = 0.25
    stake: float = 10.0  # What a wrong prediction costs at once, beside what X says of later.
    shyness: float = 0.6  # Of leaving the recent input, at the start.
    youth: float = 80.0  # By this age, an eighth of that is left.
    recency: float = 0.01  # The rate of the recent input.
    pinning: float = 100.0  # So much more effort for an input on its limit, while others can do its work.
    horizon: float = 400.0
    spill: float = 3e-4  # A mean square outside the modes that does no harm,
    static_spill: float = 0.02  # and the same, for each unit of the squared set points.

    # Probing, as a share of `excitation`.
    fading: float = 0.1
    novel: float = 5.0  # It does not fade at a sample with more novelty than this.
    alarm: float = 0.9  # For each unit of reopening.
    dither: float = 0.4  # For each unit of error.
