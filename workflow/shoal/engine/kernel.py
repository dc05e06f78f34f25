"""Running a program over a batch of cells on the compiled engine."""

from __future__ import annotations

import ctypes
import math
import threading
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path
from string import Template
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shoal import limits
from shoal.engine.codegen import KernelIR
from shoal.engine.data_block import FIRST_ITEM, LAST_ITEM
from shoal.engine.jit import MachineCode, compile_function, has_wide_vectors
from shoal.engine.layout import Layout, cost
from shoal.engine.program import MEMORY, Program
from shoal.engine.threads import in_parallel, stop_if_cancelled, thread_count
from shoal.expression.evaluate import Array

# A kernel returns to Python after about this many operations on single doubles, so that Ctrl-C is seen.
_OPERATIONS_PER_CALL = 100_000_000
# Straight code beyond this many operations would take seconds to compile, and is interpreted.
_LARGEST_COMPILED = 8_000
# Programs of up to so many operations fill four registers with each value, or two. Larger ones would spill.
_SMALL, _MEDIUM = 500, 2000
_LARGEST_REORDERED = 500
# A smaller batch is over sooner than wide code could be compiled.
_FEWEST_FOR_WIDE, _CELLS_FOR_AN_OPERATION = 256, 200
_LANES_IF_BRIEF, _MOST_LANES = 8, 32
# With more slots, the frame of four lanes no longer fits the processor's cache.
_LARGEST_SHARED_FRAME = 100_000
# Below these, a batch is over sooner than the driver or the recording could be optimised.
_FEW_CELLS, _FEW_RECORDS = 4_000, 100_000
# So many operations take less time in a kernel of any width than another would take to compile.
_SHORT_WORK = 3e8
_PREPARING, _FINDING_ROUTINES = threading.Lock(), threading.Lock()


class Batch(NamedTuple):
    outputs: dict[str, Array]
    """By cell, and for an array then by element."""
    records: Array
    """By value, cell and row. Rows that were never recorded hold zero."""
    registers: Array
    """By slot and cell: all that is needed to resume."""


class _Job(ctypes.Structure):
    """What ``driver.ll`` and ``keep.ll`` work on. They know the address of each field as ``%job.NAME``."""

    _fields_ = (
        ("rounds", ctypes.c_void_p),  # the compiled program
        ("keep", ctypes.c_void_p),
        ("frame", ctypes.c_void_p),  # doubles by slot and lane
        ("data", ctypes.c_void_p),  # the numbers of lookups and items
        ("tables", ctypes.c_void_p),  # the positions that arrays are read and written at
        ("holders", ctypes.c_void_p),  # the cell in each lane, or -1
        ("columns", ctypes.c_void_p),  # doubles by column and cell: the registers, then other inputs
        ("slots", ctypes.c_void_p),  # the slot of each column
        ("records", ctypes.c_void_p),
        ("column_count", ctypes.c_int64),
        ("register_count", ctypes.c_int64),
        ("column_length", ctypes.c_int64),
        ("lanes", ctypes.c_int64),
        ("rows", ctypes.c_int64),
        ("plane", ctypes.c_int64),  # the records of one value, for all cells and rows
        ("next", ctypes.c_int64),  # the first cell that no lane has taken
        ("end", ctypes.c_int64),
    )


class _Kernel(NamedTuple):
    ir: KernelIR
    machine_code: MachineCode


_Drive = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.POINTER(_Job), ctypes.c_int64)


@cache
def _routine(file: str, function: str, optimise: bool) -> MachineCode:
    fields = (
        f"%job.{key} = getelementptr i8, ptr %job, i64 {getattr(_Job, key).offset}"
        for key, *_ in _Job._fields_
    )
    template = Template(Path(__file__).with_name(file).read_text("utf-8"))
    return compile_function(template.substitute(job_fields="\n".join(fields)), function, optimise=optimise)


@lru_cache(maxsize=256)
def _laid_out(program: Program) -> tuple[Layout, int, int]:
    layout = Layout(program)
    return layout, cost(layout.body, with_loops=False), cost(layout.body, with_loops=True)


@lru_cache(maxsize=256)
def _kernel(layout: Layout, lanes: int, interpreted: bool) -> _Kernel:
    ir = KernelIR(layout, lanes, interpreted=interpreted)
    return _Kernel(
        ir, _compiled(ir.text, cost(layout.body, with_loops=False) <= _LARGEST_REORDERED, lanes > 1)
    )


@lru_cache(maxsize=256)
def _compiled(text: str, reorder: bool, tune_loops: bool) -> MachineCode:
    return compile_function(text, "rounds", reorder=reorder, tune_loops=tune_loops)


def _lanes_for(layout: Layout, size: int, cells: int) -> int:
    """Wide vectors hide the latency of small programs, but take longer to compile and fill the cache."""
    if layout.has_loops:
        return 1 if cells == 1 or layout.slot_count > _LARGEST_SHARED_FRAME else 4
    if cells <= _FEWEST_FOR_WIDE:
        return 4
    lanes = 16 if size <= _SMALL or size > _LARGEST_COMPILED else 8 if size <= _MEDIUM else 4
    many = cells > (_CELLS_FOR_AN_OPERATION * size if lanes == 16 else _FEW_CELLS)
    return 2 * lanes if many and has_wide_vectors() else lanes


def run(
    program: Program,
    inputs: Mapping[str, ArrayLike],
    cells: int,
    *,
    rows: int = 0,
    items: ArrayLike = (0.0,),
    resume: Array | None = None,
    like: int = 0,
    brief: bool = False,
    rounds: float = math.inf,
    lanes: int | None = None,
    interpreted: bool | None = None,
) -> Batch:
    """Each input is the same for all cells, or has a first axis for them. ``resume`` replaces the registers.

    The last five change only the speed. With ``like``, a batch shares the kernel of one with that many cells.
    Runs that are ``brief`` spend their time in being loaded, and gain nothing from many lanes. A short batch, if
    its ``rounds`` are known, takes the kernel that the program last ran on.
    """
    with _PREPARING:
        layout, size, round_cost = _laid_out(program)
    limits.TABLE_VALUES.check(layout.record_count * cells * rows)
    records = np.zeros((layout.record_count, cells, rows))
    first_item, extra = len(layout.data.numbers), np.ravel(items)
    inputs = {**inputs, FIRST_ITEM.value: first_item, LAST_ITEM.value: first_item + max(len(extra) - 1, 0)}
    shared, columns, slots = _inputs(layout, inputs, cells, resume)
    if cells:
        free, lanes = (
            lanes is None,
            lanes or min(_lanes_for(layout, size, like or cells), _LANES_IF_BRIEF if brief else _MOST_LANES),
        )
        with layout.compiling:
            is_short = max(cells, _MOST_LANES) * round_cost * rounds < _SHORT_WORK
            fills_wider = cells > _FEWEST_FOR_WIDE and layout.compiled_lanes > lanes
            if free and not layout.has_loops and (is_short or fills_wider):
                lanes = layout.compiled_lanes or lanes
            layout.compiled_lanes = lanes
            kernel = _kernel(layout, lanes, size > _LARGEST_COMPILED if interpreted is None else interpreted)
        with _FINDING_ROUTINES:
            drive = _Drive(_routine("driver.ll", "drive", (like or cells) > _FEW_CELLS).address)
            keep = (
                _routine("keep.ll", "keep", records.size > _FEW_RECORDS).address if layout.record_count else 0
            )
        blank = np.zeros(kernel.ir.interpreter.slot_count)
        blank[: len(shared)], blank[slots] = shared, columns[:, 0]  # an idle lane works on the first cell
        for constant, slot in kernel.ir.interpreter.constants.items():
            blank[slot] = constant.value
        data = np.concatenate([layout.data.numbers, extra, [0.0]])
        memory = int(np.max(inputs.get(MEMORY.value, 0)))
        budget = max(_OPERATIONS_PER_CALL // (round_cost * lanes), 1)

        def work(piece: range) -> None:
            frame, holders = _aligned_frame(blank, lanes, memory), np.full(lanes, -1, dtype=np.int64)
            arrays = {"frame": frame, "data": data, "tables": kernel.ir.tables, "holders": holders}
            arrays |= {"columns": columns, "slots": slots, "records": records}
            job = _Job(
                rounds=kernel.machine_code.address,
                keep=keep,
                **{key: array.ctypes.data for key, array in arrays.items()},
                column_count=len(slots),
                register_count=layout.register_slots,
                column_length=columns.shape[1],
                lanes=lanes,
                rows=rows,
                plane=cells * rows,
                next=piece.start,
                end=piece.stop,
            )
            while drive(job, budget):
                stop_if_cancelled()

        pieces = min(4 * thread_count(), -(-cells // (8 * lanes))) if thread_count() > 1 else 1
        for _ in in_parallel(
            work, [range(cells * i // pieces, cells * (i + 1) // pieces) for i in range(pieces)]
        ):
            pass
    ends = {
        register.value: columns[slot - 1 : slot - 1 + register.size, :cells].T
        if register.size
        else columns[slot - 1, :cells]
        for register, slot in layout.registers.items()
    }
    outputs = by_cell(program, layout.outputs(inputs | ends), cells)
    return Batch(outputs, records, columns[: layout.register_slots, :cells])


def by_cell(program: Program, outputs: Sequence[Array], cells: int) -> dict[str, Array]:
    """The outputs by name, with those that all cells share repeated."""
    return {
        key: value
        if value.shape[: value.ndim - bool(tree.size)] == (cells,)
        else np.full((cells, *[tree.size] * bool(tree.size)), value)
        for (key, tree), value in zip(program.outputs.items(), outputs, strict=True)
    }


def _inputs(
    layout: Layout, inputs: Mapping[str, ArrayLike], cells: int, resume: Array | None
) -> tuple[Array, Array, NDArray[np.int64]]:
    """By slot what all cells share; and the columns that a lane loads with each cell, with their slots."""
    shared, own = np.zeros(layout.slot_count), []
    for tree, slot, value in zip(layout.given.roots, layout.given_slots, layout.given(inputs), strict=True):
        if value.ndim > bool(tree.size) and len(value) > 1:
            own.append((slot, max(tree.size, 1), value.T))
        else:
            shared[slot : slot + max(tree.size, 1)] = value.ravel()
    if resume is None:
        starts = zip(layout.registers.items(), layout.initial.roots, layout.initial(inputs), strict=True)
        own[:0] = [
            (slot, max(register.size, 1), value.T if value.ndim > 1 or not tree.size else value[:, None])
            for (register, slot), tree, value in starts
        ]
    else:
        own.insert(0, (1, layout.register_slots, resume))
    slots = np.concatenate([[], *(np.arange(slot, slot + size) for slot, size, _ in own)]).astype(np.int64)
    # Columns a power of two apart would compete for the same lines of the cache.
    columns, row = np.empty((len(slots), cells + 8 * (cells % 64 == 0))), 0
    for _, size, value in own:
        columns[row : row + size, :cells] = value
        row += size
    return shared, columns, slots


def _aligned_frame(blank: Array, lanes: int, memory: int, alignment: int = 256) -> Array:
    """With room before it for ``memory`` numbers in each lane."""
    space = np.zeros((memory + blank.size) * lanes + alignment // 8)
    start = memory * lanes + -(space.ctypes.data + 8 * memory * lanes) % alignment // 8
    frame = space[start : start + blank.size * lanes].reshape(-1, lanes)
    frame[:] = blank[:, None]
    return frame
