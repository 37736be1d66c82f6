"""Numba's compiler, changed so that each line of a kernel is optimised only once.

A *kernel* is a compiled function that Python may call, and a *subroutine* is one that only compiled
functions call. Numba keeps each function's code in a *library*.

By itself Numba optimises every function and makes its machine code, and then does both again inside
each function that calls it. Here a subroutine stays as LLVM's intermediate code until a kernel
takes it in. And one kernel calls another by its name in machine code (its *symbol*), without taking
it in. The methods below override Numba's own, most of them private.
"""

from types import SimpleNamespace
from typing import Any

from llvmlite import binding, ir
from numba.core import codegen, compiler, config, typed_passes, untyped_passes

from tollwise.assignment.jit.tuned.shortcuts import DirectLowering, RememberingContext


class _SubroutineLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A library that is neither optimised nor made into machine code, so it has no addresses."""

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _KernelLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A library that is given the kernel's body, and then the wrapper by which Python calls it."""

    _wrapper = ""

    def add_ir_module(self, module: Any) -> None:
        for function in (each for each in module.functions if not each.is_declaration):
            if module.name == "wrapper":
                self._wrapper = function.name
            else:
                # Inlining the body in the wrapper would make two copies. It would also let LLVM
                # read a tuple that is passed by reference before the wrapper has written it.
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        """Optimise as Numba does, but unroll no loop.

        Most loops of a kernel are over a few links, and gain nothing by it. Compiling is then about
        a seventh quicker. Older versions of Numba have no pass builder, and keep their own passes.
        """
        if not hasattr(self._codegen, "_pass_builder"):
            super()._optimize_final_module()
            return
        options = binding.create_pipeline_tuning_options()
        options.speed_level, options.loop_unrolling = config.OPT, False
        options.loop_vectorization = config.LOOP_VECTORIZE
        options.slp_vectorization = config.SLP_VECTORIZE
        builder = binding.create_pass_builder(self._codegen._tm, options)  # noqa: SLF001
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        first_passes, first_builder = self._codegen._module_pass_manager(  # noqa: SLF001
            loop_vectorize=False, slp_vectorize=False, opt=0, cost="cheap"
        )
        first_passes.run(self._final_module, first_builder)
        passes.run(self._final_module, builder)

    def _get_module_for_linking(self) -> Any:
        """Return what a caller takes in, which is none of the kernel's code.

        Numba's cache lists a library's symbols from this module, so it has an empty function with
        the wrapper's name.
        """
        module = self._codegen._create_empty_module(self.name)  # noqa: SLF001
        stub = ir.Function(module, ir.FunctionType(ir.VoidType(), []), self._wrapper)
        stub.linkage = "linkonce_odr"
        ir.IRBuilder(stub.append_basic_block()).ret_void()
        return binding.parse_assembly(str(module))


class SubroutineCompiler(compiler.Compiler):  # type: ignore[misc]
    """Compiles a subroutine, with our library, our shortcuts and none of the needless passes."""

    _library: Any = _SubroutineLibrary

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.library = self._library(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        state.typingctx = RememberingContext(state.typingctx)
        return super().compile_extra(function)

    def _compile_bytecode(self) -> Any:
        self.state.func_id.unique_id = 0  # so that a symbol is the same in every process
        return super()._compile_bytecode()

    def define_pipelines(self) -> list[Any]:
        (passes,) = super().define_pipelines()
        passes.passes = [
            (DirectLowering if stage is typed_passes.NativeLowering else stage, description)
            for stage, description in passes.passes
            if stage not in _NEEDLESS
        ]
        passes.finalize()
        return [passes]


class KernelCompiler(SubroutineCompiler):
    """Compiles a kernel in the same way, but into a library that has machine code."""

    _library = _KernelLibrary


# Each of these walks a whole function, for a feature of Numba that no kernel uses.
_NEEDLESS = (
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.InlineOverloads,
    typed_passes.NopythonRewrites,
)
