"""AutoDMAC's constants. `docs/auto-method.md` says how they were set, and what each rule is worth."""

from typing import NamedTuple


class Rules(NamedTuple):
    """Signals are scaled, and times are in samples. A rate is a new sample's share in a running mean."""

    # The prior's variances, as shares of P0.
    level: float = 0.15  # Of a sensor's coefficient.
    coupling: float = 0.75  # What an untracked sensor's has besides.
    trend: float = 3.4  # Of those of a sensor's increments.
    gain: float = 38.0  # Of an input's.
    constant: float = 0.075

    # Learning.
    first_noise: float = 1.7e-3  # The variance that is assumed at the start.
    quiet: float = 7e-5  # With this variance, a sample counts half.
    error_rate: float = 0.13
    most_repeat: float = 0.03  # The most that one product of successive errors counts.
    chance: float = 0.35  # So much of the noise's variance may repeat by chance.
    reopening: float = 67.0  # P gains so many times the rest.

    # The observer.
    least_trust: float = 0.07
    trust_rate: float = 0.06
    pooling: float = 0.82

    # Spare sensors.
    skill: float = 0.01  # One is half heeded if the others explain this share of its moves.
    leak: float = 0.06  # The share of its moves that dies out in a sample, if it is not heeded.

    # The cost, beside 1 for each squared error.
    damping: float = 0.85  # Of the outputs' moves.
    stillness: float = 1.4  # Of the mean square of the other sensors' moves.
    effort: float = 0.05  # Of the inputs' moves.
    slew: float = 0.19  # With a `u_rate`, a move at that rate costs as much as this error.
    price: float = 0.006  # Of the inputs, and of their moves, in calming.
    caution: float = 0.15
    shyness: float = 1.0  # Of leaving the recent input, at the start.
    youth: float = 64.0  # By this age, an eighth of that is left.
    horizon: float = 400.0
    leash: float = 0.3  # The aim is at most this far from the outputs.

    # Probing, as a share of `excitation`.
    fading: float = 0.25
    dither: float = 0.2  # It stays so large for each unit of error.

    late: float = 0.25
    mode_c: float = 0.12
    noisy: float = 500.0
    stake: float = 5.0
    grace: float = 40.0
    recency: float = 0.016
    nrec: float = 0.6
    size0: float = 1.0
    ramp: float = 3.0
    response: float = 0.03
    hear: float = 0.3
    drift: float = 1e-12
    lead: float = 5e-3
    unsure: float = 1e-12
    near: float = 0.1
    first_trust: float = 0.11
    clean: float = 1e-5
    novel: float = 2.0
