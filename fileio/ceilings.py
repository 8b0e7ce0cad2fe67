"""Sizes past which input is refused before anything is allocated. All lie well above real use."""

MAX_FILE_BYTES = 2 * 1024**3  # also once unpacked
MAX_SETTINGS_BYTES = 4 * 1024**2
MAX_DEPTH = 50  # of lists and tables, one inside another
MAX_STEPS = 200_000_000
MAX_VALUES = 500_000_000  # steps times series
MAX_STORES = 1_000
MAX_GENERATORS = 1_000
MAX_UNITS = 10_000  # of one generator
MAX_FAILING_UNITS = 100_000  # in a fleet; each has a history in every stream
MAX_ENVS = 1_000_000
MAX_STORES_IN_ENVS = 20_000_000
MAX_ENSEMBLE_YEARS = 1_000_000
MAX_EFFORT = 1000
