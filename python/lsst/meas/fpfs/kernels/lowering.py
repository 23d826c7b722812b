"""Compiling a function for wide vectors: with its stack aligned to a cache line, and loops at full width.

LLVM otherwise spills vectors at any multiple of 16 bytes. A slot that straddles two pages can halve a loop's
speed, and whether one does changes from process to process. On Intel's processors it would also vectorize
plain loops at half the width of the lanes.
"""

from __future__ import annotations

__all__ = ["VectorCompiler"]

from typing import Any

from llvmlite import ir
from numba.core import cgutils, compiler, compiler_machinery, lowering, typed_passes


class _VectorLower(lowering.Lower):
    def extract_function_arguments(self) -> Any:
        set.add(self.function.attributes, '"prefer-vector-width"="512"')  # llvmlite's own method refuses it.
        if not self.flags.forceinline:  # An inlined function is vectorized by itself, but shares the stack.
            slot = cgutils.alloca_once(self.builder, ir.IntType(8))
            slot.align = 64
            # Empty assembly that takes the slot's address keeps it from being optimized away.
            self.builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", [slot], True)
        return super().extract_function_arguments()


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _VectorLowering(typed_passes.NativeLowering):
    _name = "fpfs_vector_lowering"

    @property
    def lowering_class(self) -> type:
        return _VectorLower


class VectorCompiler(compiler.Compiler):
    """Numba's usual passes, with a lowering that asks for both."""

    def define_pipelines(self) -> Any:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_VectorLowering if step is typed_passes.NativeLowering else step, description)
            for step, description in manager.passes
        ]
        manager.finalize()
        return [manager]
