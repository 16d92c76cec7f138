"""The normal approximation for short blocks over parallel complex Gaussian channels.

A block over REs with SNRs s_i has F = sum log2(1 + s_i) and V = log2(e)^2 sum (1 - (1 + s_i)^-2).
It carries Psi = F - Q^-1(eps) sqrt(V) bits at error eps.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from schedulers.contract import Allocation, Frame
from schedulers.jit import Floats, kernel

LOG2_E = math.log2(math.e)
_ROOT_HALF_WORD = int(np.float64(math.sqrt(0.5)).view(np.int64))


@kernel()
def q_function(x: float) -> float:
    """The standard normal tail."""
    return 0.5 * math.erfc(x / math.sqrt(2))


@kernel()
def q_inverse(error: float) -> float:
    """The x with Q(x) = error: Abramowitz and Stegun's 26.2.22, then two of Halley's steps."""
    tail = max(min(error, 1 - error), 1e-300)
    t = math.sqrt(-2 * math.log(tail))
    x = t - (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t))
    for _ in range(2):
        step = (q_function(x) - tail) * math.sqrt(2 * math.pi) * math.exp(x * x / 2)
        x += step / (1 - x * step / 2)
    return x if error <= 0.5 else -x


@kernel()
def error_probability(information_bits: float, dispersion: float, bits: float) -> float:
    """eps = Q((F - b) / sqrt(V)); 1 for a block of which nothing was received."""
    if dispersion <= 0:
        return 1.0
    return q_function((information_bits - bits) / math.sqrt(dispersion))


@kernel(inline="always")
def re_information(snr: float) -> float:
    """One RE's share of F, which is log2(1 + snr). Unlike math.log2, it vectorises.

    With 1 + snr = m 2^e and m near 1, ln m = 2 artanh((m - 1) / (m + 1)) has a short series.
    """
    word = np.float64(1 + snr).view(np.int64)
    exponent = (word - _ROOT_HALF_WORD) >> 52
    m = np.int64(word - (exponent << 52)).view(np.float64)
    s = (m - 1) / (m + 1)
    s2, s4 = s * s, s**4
    odd_terms = 1 / 3 + s4 * (1 / 7 + s4 * (1 / 11 + s4 * (1 / 15 + s4 * (1 / 19))))
    even_terms = 1 + s4 * (1 / 5 + s4 * (1 / 9 + s4 * (1 / 13 + s4 * (1 / 17))))
    return float(exponent + 2 * LOG2_E * s * (even_terms + s2 * odd_terms))


@kernel(inline="always")
def re_dispersion(snr: float) -> float:
    """One RE's share of V."""
    return LOG2_E**2 * snr * (2 + snr) / (1 + snr) ** 2


@kernel(inline="always")
def res_at_rate(rate: float, penalty: float, bits: float) -> float:
    """The n with n rate - penalty sqrt(n) = bits."""
    return ((penalty + math.sqrt(penalty * penalty + 4 * rate * bits)) / (2 * rate)) ** 2


@kernel(inline="always")
def least_res(snr: float, bits: float, q: float) -> float:
    """The REs of this SNR whose Psi is `bits`."""
    return res_at_rate(math.log2(1 + snr), q * math.sqrt(re_dispersion(snr)), bits)


def information_and_dispersion(snr: ArrayLike) -> tuple[float, float]:
    """F in bits and V in bits squared."""
    snr = np.asarray(snr, dtype=np.float64)
    if not np.all(np.isfinite(snr) & (snr >= 0)):
        raise ValueError("snr must be finite and not negative: it is a ratio, not in dB")
    nats = np.log1p(snr)
    return LOG2_E * float(nats.sum()), LOG2_E**2 * float(-np.expm1(-2 * nats).sum())


def bits_at_error(snr: ArrayLike, error_target: float) -> float:
    """The bits that a set of resource elements (REs) carries at a BLER target, with the ideal code.

    This is the normal approximation of Polyanskiy, Poor and Verdú (2010) for parallel complex
    Gaussian channels, without its logarithmic third term. Q is the standard normal tail::

        F   = sum log2(1 + snr)
        V   = log2(e)^2 sum (1 - (1 + snr)^-2)
        Psi = F - Q^-1(error_target) sqrt(V)

    Args:
        snr: The linear SNR of each RE, in an array of any shape.
        error_target: The BLER, above 0 and below 1.

    Returns:
        Psi in bits, not rounded, or 0 if it is negative.

    Example:
        >>> import netsim
        >>> round(netsim.bits_at_error([10.0] * 50, 1e-3), 1)  # Shannon capacity is 173.0 bits
        141.6
    """
    if not 0 < error_target < 1:
        raise ValueError(f"error_target must lie between 0 and 1, not {error_target}")
    information_bits, dispersion = information_and_dispersion(snr)
    return max(0.0, information_bits - q_inverse(float(error_target)) * math.sqrt(dispersion))


def block_error(snr: ArrayLike, bits: float) -> float:
    """The BLER of a block on a set of resource elements (REs), with the ideal code.

    This is the normal approximation of Polyanskiy, Poor and Verdú (2010), and the inverse of
    :func:`bits_at_error`, which defines the mutual information F and the dispersion V::

        BLER = Q((F - bits) / sqrt(V))

    Args:
        snr: The linear SNR of each RE, in an array of any shape.
        bits: The information bits in the block.

    Returns:
        The error probability, which is 1 if no RE has an SNR above 0.

    Example:
        >>> import netsim
        >>> f"{netsim.block_error([10.0] * 50, 141.6):.1e}"
        '1.0e-03'
    """
    return error_probability(*information_and_dispersion(snr), float(bits))


def block_snr(frame: Frame, allocation: Allocation, user: int) -> Floats:
    """The SNRs of one user's REs as the scheduler knows them, under the frame's cap."""
    snr = frame.gains[user][:, None] * np.asarray(allocation.power_w)
    used: Floats = snr[np.asarray(allocation.owner) == user]
    return used.clip(max=2.0**frame.max_bits_per_re - 1).repeat(int(frame.element_res))
