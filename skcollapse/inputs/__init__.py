"""What users pass in: frames, columns, their values and levels, lazy frames and text files."""

from skcollapse.inputs.aliases import (
    TRUTH_WORDS,
    single_precision_aliases,
    text_aliases,
    time_aliases,
)
from skcollapse.inputs.columns import Column, refuse_infinite
from skcollapse.inputs.dates import (
    MILLISECONDS_A_DAY,
    as_datetime,
    as_days,
    date_text,
    period_starts,
)
from skcollapse.inputs.edges import band_edges, date_edges, round_edge
from skcollapse.inputs.frames import ByColumn, Frame, Labelled, PreBinned
from skcollapse.inputs.intervals import INTERVAL, Span
from skcollapse.inputs.lazy import (
    collect,
    double,
    is_spark,
    number,
    read_lazy,
    rename_all,
    step,
    totals,
    with_days,
)
from skcollapse.inputs.levels import Bands, Categories, Content, Cross, Factor, Levels, learn_levels
from skcollapse.inputs.records import Records
from skcollapse.inputs.text_files import (
    DECLARED_DELIMITER,
    DELIMITERS,
    MISSING_WORDS,
    decode,
    find_delimiter,
    read_bytes,
    read_text,
    split_rows,
    trim,
)
from skcollapse.inputs.values import (
    UNKNOWN,
    as_number,
    display,
    distinct,
    match,
    natural_order,
    plain,
    spelled_number,
    truth_words,
)
