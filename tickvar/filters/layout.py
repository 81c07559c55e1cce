"""What all of an engine's symbols share: its settings as compiled code reads them, and where their arrays lie."""

from tickvar.arrays import Bools, Floats, Ints, Singles
from tickvar.filters.rows import CalibratedFields, OptionalFields, Row
from tickvar.filters.volatility.interface import Component
from tickvar.jit import Handle, Part, Record, Records, field

MAX_LEVELS, MAX_TAILS = 20, 24
ANCHOR_COUNT, ANCHOR_99, FEATURE_COUNT = 3, 1, 20  # of calibration, and of its correction


class EngineLayout(Record):
    """It holds handles, so it is never saved."""

    step: Handle
    mix: Handle  # 0 unless the model is a mixture
    update_horizons: Handle  # 0 without horizons
    horizons: Handle  # their own layout
    announcements: Handle  # their table; 0 without one
    expect_announcements: Handle
    learn_announcements: Handle
    plain: bool
    reads_range: bool  # which inputs the model has
    reads_realized: bool
    given_scale: float  # the size of the returns that given parameters were fitted to; 0 without
    level_count: int
    tail_count: int
    tails: Floats = field(MAX_TAILS)  # tail probabilities, largest first
    is_anchor: Bools = field(MAX_TAILS)
    rates: Floats = field((MAX_TAILS, 3))  # of calibration
    tail_of_level: Ints = field(MAX_LEVELS)
    anchor_tails: Ints = field(ANCHOR_COUNT)
    # Of the correction, as in `pooled`.
    feature_scales: Floats = field(FEATURE_COUNT)  # one over each standard deviation
    pooled_slopes: Floats = field((2, ANCHOR_COUNT, FEATURE_COUNT))
    pooled_terms: Floats = field((2, ANCHOR_COUNT, 2))
    # In the block that this record leads: the latest row, and the places of its fields that users see.
    row: Part[Records[Row]]
    row_levels: Part[Records[CalibratedFields]]
    row_reported: Part[Floats]  # the model's own
    row_optional: Part[Records[OptionalFields]]
    row_words: Part[Ints]  # all of it
    columns: Part[Ints]
    components: Part[Records[Component]]  # scratch
    inputs: Part[Floats]  # scratch
    # In a symbol's block.
    mean: Part[Floats]
    constants: Part[Floats]
    state: Part[Floats]
    distribution: Part[Floats]
    window: Part[Floats]
    window_inputs: Part[Singles]
