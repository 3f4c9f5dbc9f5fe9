"""The sizes past which input is refused at once. docs/scenario.md states them."""

MAX_FILE_BYTES = 20_000_000
MAX_NESTING = 32
MAX_VALUES = 5_000_000
# What YAML aliases may add to a file, counted as if they were written out.
MAX_ALIASED_VALUES = 200_000
MAX_EXPRESSION_LENGTH = 2_000
MAX_EXPRESSION_DEPTH = 100
# The numbers, names and operations in a rate, once its terms are written out.
MAX_WRITTEN_OUT = 10_000
MAX_BLOCK_NESTING = 16
MAX_INCLUDES = 100
MAX_VARIABLES = 10_000
MAX_TRANSFERS = 100_000
MAX_SETTLER_LAYERS = 200
MAX_CELLS = 500_000
MAX_FLOWS = 5_000_000
MAX_SPECIES = 1_000
MAX_OUTPUT_POINTS = 1_000_000
MAX_OUTPUT_VALUES = 100_000_000
MAX_SWEEP_POINTS = 1_000_000
