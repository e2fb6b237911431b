"""Helpers that know nothing of insurance."""

from skcollapse.utils.array_kernels import add_effects, number_keys, sum_by
from skcollapse.utils.extras import require
from skcollapse.utils.files import PathLike, atomic_path, atomic_paths
from skcollapse.utils.jit import kernel
from skcollapse.utils.messages import (
    Flagged,
    count_rows,
    counted,
    preview,
    rewording,
    suggest,
    warn,
)
from skcollapse.utils.notebook import html_table
from skcollapse.utils.parallel import progress, run_tasks
from skcollapse.utils.parameters import check_number, check_option, read_seed
from skcollapse.utils.storage import PlainState
from skcollapse.utils.threads import single_blas_thread
from skcollapse.utils.typing import BoolArray, ColumnKey, FloatArray, FrameLike, IntArray, Value
