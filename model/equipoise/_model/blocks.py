"""An action as a block of pyadjoint's tape, between its variables and our arrays."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import firedrake as fd
import numpy as np
from pyadjoint import AdjFloat, Block, OverloadedType, get_working_tape

from equipoise._errors import UsageError
from equipoise._model.actions import Action, Arrays, Linear, in_state, varying_arrays
from equipoise._model.core import Core
from equipoise._tape.tape import STAND_INS, Watched


def _constant_like(constant: fd.Constant, values: Any, riesz_map: Any = None) -> fd.Constant:
    return fd.Constant(np.reshape(np.asarray(values), constant.ufl_shape))


def _constant_from(constant: fd.Constant, values: np.ndarray, start: int) -> tuple:
    end = start + constant.values().size
    return _constant_like(constant, values[start:end]), end


# Firedrake's constants have no working form of these, which `minimize` needs of a control.
_MISSING = {"_ad_convert_riesz": _constant_like, "_ad_assign_numpy": staticmethod(_constant_from)}
for _name, _method in _MISSING.items():
    setattr(fd.Constant, _name, _method)


class _ConstantAdjoint(np.ndarray):
    """pyadjoint wants it in the constant's shape, and Firedrake's `assign` wants it flat."""

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self).ravel()[key]


class Snapshot(NamedTuple):
    """The rows of all the fields that vary. It never changes, so it is its own checkpoint."""

    rows: np.ndarray
    serial: int  # of the variable whose value it is

    def _ad_create_checkpoint(self) -> "Snapshot":
        return self


class StateVariable(OverloadedType):
    """A model's state, which is a new variable after each change. Its derivatives are rows."""

    latest: Snapshot
    is_first: bool  # if no block has made it

    def _ad_create_checkpoint(self) -> Snapshot:
        return self.latest

    def _ad_restore_at_checkpoint(self, checkpoint: Snapshot) -> Snapshot:
        return checkpoint

    def __str__(self) -> str:
        return "the model's state"


# A schedule drops a time step's inputs once it has repeated that step, just before it reverses it.
# So the inputs of the blocks of the last one to be repeated are kept here.
_REPEATED: WeakKeyDictionary["ModelBlock", list] = WeakKeyDictionary()


class ModelBlock(Block):
    """It depends on the state, and then on what is `given` by its key in `STAND_INS`.

    Its output is the next state, a function or a number.
    """

    def __init__(
        self,
        core: Core,
        action: Action,
        state: StateVariable,
        fixed: dict[str, np.ndarray],
        given: dict[Any, fd.Function | fd.Constant],
    ) -> None:
        super().__init__()
        self._core, self._action, self._fixed, self._keys = core, action, fixed, [*given]
        self._clock, self._processes = core.clock, list(core.processes)
        self._serial, self.timestep = state.latest.serial, get_working_tape().latest_timestep
        self._first = state.latest if state.is_first else None  # which nothing could work out again
        self._ends = np.cumsum([len(array) for array in varying_arrays(core.state)])[:-1]
        for variable in (state, *given.values()):
            self.add_dependency(variable)

    def __str__(self) -> str:
        return f"Equipoise: {type(self._action).__name__}"

    def recompute_component(self, inputs: list, output: Any, idx: int, prepared: Any) -> Any:
        if next(iter(_REPEATED), self).timestep != self.timestep:
            _REPEATED.clear()
        _REPEATED[self] = inputs
        with self._restored(inputs):
            value = self._as_output(self._action.run(self._core))
        return Snapshot(value, self._serial + 1) if isinstance(value, np.ndarray) else value

    def evaluate_tlm_component(
        self, inputs: list, changes: list, output: Any, idx: int, prepared: Any = None
    ) -> Any:
        chosen = [n for n, change in enumerate(changes) if n and change is not None]
        with self._linearised(inputs, chosen) as linear:
            is_fixed = changes[0] is None
            seeds: list = (
                [0.0] * (len(self._ends) + 1) if is_fixed else np.split(changes[0], self._ends)
            )
            seeds += [_values_of(changes[n]) for n in chosen]
            return self._as_output(linear.tangent(seeds))

    def prepare_evaluate_adj(self, inputs: list, adjoints: list, wanted: list) -> dict[int, Any]:
        chosen, (adjoint,) = [n for n, _ in wanted if n], adjoints
        if isinstance(self.get_outputs()[0].output, StateVariable):
            seeds = np.split(adjoint, self._ends)
        else:
            seeds = [_values_of(adjoint)]
        with self._linearised(inputs, chosen) as linear:
            results = linear.transposed(seeds)
        count = len(self._ends) + 1
        duals = (self._dual(inputs[n], a) for n, a in zip(chosen, results[count:], strict=True))
        return {0: np.concatenate(results[:count]), **dict(zip(chosen, duals, strict=True))}

    def evaluate_adj_component(
        self, inputs: list, adjoints: list, variable: Any, idx: int, prepared: Any = None
    ) -> Any:
        return prepared[idx]

    def prepare_evaluate_hessian(self, *arguments: Any) -> None:
        raise UsageError(
            "the model has no second derivatives. Use a method that needs only the gradient, such "
            "as L-BFGS-B, or make Gauss–Newton's Hessian from the tangent and the adjoint."
        )

    @contextmanager
    def _restored(self, inputs: list) -> Iterator[Arrays]:
        """The core as it was, with these inputs. Yields the arrays of the given ones."""
        if not self._is_kept(start := self._first or inputs[0], self._serial):
            raise UsageError(
                "a state that is needed is no longer on the tape. The tangent model needs all of "
                "them, so use it without a checkpoint schedule."
            )
        core, state = self._core, self._core.state.like()
        for array, rows in zip(
            varying_arrays(state), np.split(start.rows, self._ends), strict=True
        ):
            np.copyto(array, rows)
        for key, values in self._fixed.items():
            np.copyto(state.arrays[key], values)
        given = [np.array(_values_of(value)).view(Watched) for value in inputs[1:]]
        processes, core.processes[:] = list(core.processes), self._processes
        STAND_INS.update(zip(self._keys, given, strict=True))
        try:
            with in_state(core, state, self._clock):
                yield [*given]
        finally:
            core.processes[:] = processes
            STAND_INS.clear()

    @contextmanager
    def _linearised(self, inputs: list, chosen: Sequence[int]) -> Iterator[Linear]:
        choices = zip(self.get_dependencies(), inputs, _REPEATED.get(self, inputs), strict=True)
        inputs = [kept if variable.checkpoint is None else own for variable, own, kept in choices]
        end = self.get_outputs()[0].checkpoint
        result = np.split(end.rows, self._ends) if self._is_kept(end, self._serial + 1) else None
        with self._restored(inputs) as given:
            arrays = [*varying_arrays(self._core.state), *(given[n - 1] for n in chosen)]
            yield self._action.linearised(self._core, arrays, result)

    def _is_kept(self, value: Any, serial: int) -> bool:
        """For a checkpoint that it has dropped, pyadjoint gives the variable's latest value."""
        return isinstance(value, Snapshot) and value.serial == serial

    def _as_output(self, arrays: Arrays) -> Any:
        output = self.get_outputs()[0].output
        if isinstance(output, StateVariable):
            return np.concatenate(arrays)
        if isinstance(output, fd.Function):
            function = fd.Function(output.function_space(), name=output.name())
            function.dat.data_wo[:] = arrays[0]
            return function
        return AdjFloat(self._core.comm.allreduce(float(arrays[0].sum())))

    def _dual(self, value: fd.Function | fd.Constant, adjoint: np.ndarray) -> Any:
        if isinstance(value, fd.Constant):
            whole = self._core.comm.allreduce(np.array(adjoint))
            return whole.reshape(value.ufl_shape).view(_ConstantAdjoint)
        dual = fd.Cofunction(value.function_space().dual())
        dual.dat.data_wo[:] = adjoint
        return dual


def _values_of(value: Any) -> np.ndarray:
    if isinstance(value, fd.Function | fd.Cofunction):
        return value.dat.data_ro
    return value.values() if isinstance(value, fd.Constant) else np.ravel(value).astype(float)
