"""Compiled code: how it is built and cached, and all use of numba's internals and of raw addresses."""

from tickvar.jit.calls import function_handle, indirect, without_dispatch
from tickvar.jit.compiler import entry, inner_kernel, kernel, summing_kernel
from tickvar.jit.memory import Part, as_tuple, block_of, handle_of, new_block, prefetch, prefetch_record, view
from tickvar.jit.records import Field, Handle, Record, Records, field, leaves
from tickvar.jit.ring import push, weighted_sum
from tickvar.jit.search import count_below
from tickvar.jit.slots import Slots
from tickvar.jit.vectors import VECTOR, bytes_before, copy_vector
