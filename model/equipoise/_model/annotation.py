"""While pyadjoint annotates, put what a model does on its tape, or refuse it by name."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import AdjFloat, get_working_tape, stop_annotating

from equipoise._components.formulas import Formula, name_of
from equipoise._components.functions import UserFunction
from equipoise._components.written import WrittenProcess
from equipoise._errors import UsageError
from equipoise._experiment.air import Integrand
from equipoise._model.actions import Action, Integral, ReadField, Set, Step, Total, varying_arrays
from equipoise._model.blocks import ModelBlock, Snapshot, StateVariable
from equipoise._model.core import Core
from equipoise._state.functions import PhysicalFields, at_nodes, is_on_floors
from equipoise._stepping.differentiable import obstacle_in

_OFF_THE_TAPE = "What needs no derivative can be done within `with stop_annotating():`."


def obstacle_of(core: Core, processes: bool) -> str:
    """What has no derivative in the model's air, and perhaps its processes; or nothing."""
    if core.state.water:
        return "water has no derivative, since it is always limited. Use dry air, with tracers"
    if core.settings.kernels != "compiled":
        return 'derivatives are made from the generated kernels. Use kernels="compiled"'
    if processes and core.prescribed_wind:
        return "a prescribed wind has no derivative. Let the dynamics carry the tracers"
    return next(filter(None, map(obstacle_in, core.processes if processes else ())), "")


def _obstacle_to_steps(core: Core) -> str:
    if obstacle := obstacle_of(core, processes=True):
        return obstacle
    if core.settings.dissipative_heating:
        return "the heat of friction has no derivative. Use dissipative_heating=False"
    if (stepper := core.settings.stepper) != "implicit":
        return f'the {stepper} stepper has no derivative. Use stepper="implicit"'
    if core.state.tracers and core.settings.limiter:
        return "the tracers' limiter has no derivative. Use limiter=False"
    return ""


def _refuse(obstacle: str) -> None:
    if obstacle:
        raise UsageError(f"{obstacle}. {_OFF_THE_TAPE}")


class Annotator:
    """Each method is for one of the model's. What fails leaves nothing on the tape."""

    def __init__(self) -> None:
        self._state, self._fixed = StateVariable(), dict[str, np.ndarray]()
        self._state.latest = Snapshot(np.empty(0), 0)
        self._last: ModelBlock | None = None

    @contextmanager
    def step(self, core: Core) -> Iterator[None]:
        _refuse(_obstacle_to_steps(core))
        written = (p for p in core.processes if isinstance(p, WrittenProcess))
        formulas = (p.function.formula for p in written if hasattr(p, "function"))
        block = self._block(core, action := Step(), _given_in(formulas, core))
        with stop_annotating():
            yield
        action.after = core.clock
        self._add_change(block, core)

    @contextmanager
    def set(self, core: Core, values: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
        """Yields the values to use."""
        given = {}
        for name, value in values.items():
            if isinstance(value, AdjFloat):
                _refuse(f"the number given for {name} has no derivative here. Assign it to a field")
            if isinstance(value, fd.Function):
                if name in core.state.stored:
                    _refuse(f"the stored field {name} has no derivative. Use a forcing's function")
                given[id(value), name == "w"] = at_nodes(value, core.grid, name == "w")
        block = self._block(core, action := Set(values), given)
        with stop_annotating():
            yield action.values
        self._add_change(block, core)

    def field(
        self, core: Core, fields: PhysicalFields, name: str, derivative: str | None
    ) -> fd.Function:
        function = fields.function(name, derivative)
        return self._add(self._block(core, ReadField(fields, name, derivative), {}), function)

    def integral(self, core: Core, integrand: Integrand) -> AdjFloat:
        _refuse(obstacle_of(core, processes=False))
        own = UserFunction(core, integrand, is_forcing=False)
        with stop_annotating():
            value = own.integral(core.clock.time)
        if own.why_assembled:
            _refuse(f"{name_of(integrand)} has no derivative, since {own.why_assembled}")
        block = self._block(core, Integral(own), _given_in([own.formula], core))
        return self._add(block, AdjFloat(value))

    def totals(self, core: Core, row: Mapping[str, float]) -> dict[str, AdjFloat]:
        """Those of the diagnostics that have derivatives, once the model is on the tape."""
        if not self._is_on_tape() or core.settings.vertical_only or obstacle_of(core, False):
            return {}
        return {
            name: self._add(self._block(core, Total(name), {}), AdjFloat(row[name]))
            for name in ("mass", "energy")
        }

    def _block(self, core: Core, action: Action, given: dict) -> ModelBlock:
        _refuse(obstacle_of(core, processes=False))
        arrays = varying_arrays(core.state)
        taped = np.split(self._state.latest.rows, np.cumsum([len(a) for a in arrays])[:-1])
        is_changed = not all(core.comm.allgather(all(map(np.array_equal, arrays, taped))))
        is_on_tape = self._is_on_tape()
        if is_changed and is_on_tape and core.comm.rank == 0:
            message = (
                "the model has changed off the tape, so derivatives stop at its present state."
            )
            warnings.warn(message, stacklevel=4)
        if is_changed or not is_on_tape:
            self._renew(core, is_first=True)
        fixed = {k: a for k, a in core.state.arrays.items() if not any(a is b for b in arrays)}
        if not all(np.array_equal(array, self._fixed.get(key, ())) for key, array in fixed.items()):
            self._fixed = {key: array.copy() for key, array in fixed.items()}
        return ModelBlock(core, action, self._state, self._fixed, given)

    def _is_on_tape(self) -> bool:
        return any(block is self._last for block in reversed(get_working_tape().get_blocks()))

    def _renew(self, core: Core, is_first: bool = False) -> None:
        rows = np.concatenate(varying_arrays(core.state))
        self._state.latest = Snapshot(rows, self._state.latest.serial + 1)
        self._state.is_first = is_first
        self._variable = self._state.create_block_variable()

    def _add(self, block: ModelBlock, output: Any) -> Any:
        get_working_tape().add_block(block)
        block.add_output(output.block_variable)
        self._last = block
        return output

    def _add_change(self, block: ModelBlock, core: Core) -> None:
        self._renew(core)
        self._add(block, self._state)
        self._variable.save_output()


def _given_in(formulas: Iterable[Formula | None], core: Core) -> dict:
    """Their constants and functions, by the keys of `STAND_INS`."""
    given: dict[Any, Any] = {}
    for formula in filter(None, formulas):
        given |= {id(constant): constant for constant in formula.constants}
        for function in formula.saved:
            on_floors = is_on_floors(function)
            given[id(function), on_floors] = at_nodes(function, core.grid, on_floors)
    return given
