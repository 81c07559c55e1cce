"""Units of time. Every time and length in the package is a whole number of nanoseconds."""

SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
DAY_MINUTES, WEEK_MINUTES = 1440, 7 * 1440
DAILY = 20 * HOUR  # bars at least so far apart are days
NAT = -(2**63)  # not a time, as in numpy
