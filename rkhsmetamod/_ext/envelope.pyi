"""The knowledge gradient of correlated normal beliefs (Frazier, Powell and Dayanik, 2009), as a logarithm.

The source, _ext/envelope.pyx, explains the method and its symbols.
"""

from rkhsmetamod._arrays import Floats

def log_gains(intercepts: Floats, slopes: Floats, divisors: Floats, resolutions: Floats) -> Floats:
    """Return log(E max(a + b Z) - max(a)), the log knowledge gradient, for each row of `slopes`. Z is standard normal.

    a is `intercepts`, sorted with the largest first, and b is slopes[row] / divisors[row]. Slopes that differ by no
    more than resolutions[row] count as equal, so that rounding error cannot pass for a gain.
    """
