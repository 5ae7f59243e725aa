"""Which kernel runs a model."""

import math
import os
from functools import lru_cache

from kmcgen import limits
from kmcgen.compiler.list_kernel.groups import group_processes
from kmcgen.errors import KmcgenError
from kmcgen.model.bystanders import with_bystanders
from kmcgen.model.core import Model
from kmcgen.model.patterns import patterns

LIST, FIELD = "list", "field"
# With more environments of one process, the field kernel was the faster: `benchmarks/interactions.py choice`.
_MOST_ENVIRONMENTS = 500


@lru_cache(maxsize=16)
def _faster_kernel(model: Model) -> str:
    tabulated = with_bystanders(model)
    if tabulated is None:
        return FIELD
    counts = (math.prod(len(counter) + 1 for _, counter in p.counters) for p in patterns(tabulated))
    if max(counts) > _MOST_ENVIRONMENTS:
        return FIELD
    return (
        FIELD
        if sum(group.coding.size for group in group_processes(tabulated)) > limits.PATTERN_KEYS
        else LIST
    )


def kernel_for(model: Model) -> str:
    forced = os.environ.get("KMCGEN_KERNEL", "")
    if forced not in ("", LIST, FIELD):
        raise KmcgenError(f"KMCGEN_KERNEL is {forced!r}; set it to {LIST} or {FIELD}, or unset it")
    return forced or _faster_kernel(model)
