"""Bounds on input, set well above real use. Past them input is refused before any work is done on it."""

MAX_LEGS = 1_000
MAX_OBSERVATIONS = 10_000  # per trade: legs times fixings
MAX_MONTHS = 600  # in a strip
MAX_LAG = 1_000  # business days to a payment, or contracts along a strip
MAX_YEARS = 100.0  # a larger number given as a time is a mistyped date
FIRST_YEAR, LAST_YEAR = 1900, 2199  # a date outside these is a typing error or a stand-in for "never"

# From these sizes up, a number is more likely a percentage than a decimal, unless it carries a % sign.
VOL_CEILING = 5.0
RATE_CEILING = 1.0

MAX_MAGNITUDE = 1e100  # products of two inputs stay far from overflow
CORRELATION_NOISE = 1e-6  # covers single precision, and matrices printed to six places
TIME_NOISE = 1e-9  # years; covers times built by adding up steps

MAX_CELL_CHARACTERS = 32_000_000  # a full correlation matrix for MAX_LEGS, at full precision
MAX_WORKBOOK_BYTES = 1_000_000_000  # unzipped; a workbook is read whole
MAX_WORKBOOK_CELLS = 30_000_000  # of the rectangle around a sheet's filled cells
