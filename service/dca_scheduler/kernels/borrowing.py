"""Arrays whose references are not counted."""

from typing import Any

from numba.extending import intrinsic, overload

from dca_scheduler.kernels.insides import OWNER_FIELD
from dca_scheduler.kernels.jit import Table


def borrowed(arrays: tuple[Table, ...]) -> tuple[Table, ...]:
    """For an entry kernel's own arguments, which Python keeps alive. It must return none."""
    return arrays


@intrinsic  # type: ignore[untyped-decorator]
def _without_owners(_typing: Any, arrays: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        result = values[0]
        for place in range(len(arrays)):
            owner = [place, OWNER_FIELD]
            result = builder.insert_value(
                result, builder.extract_value(result, owner).type(None), owner
            )
        return result

    return arrays(arrays), emit


@overload(borrowed, strict=False)  # type: ignore[untyped-decorator]
def _compiled_borrowed(arrays: Any) -> Any:
    return borrowed if OWNER_FIELD is None else lambda arrays: _without_owners(arrays)
