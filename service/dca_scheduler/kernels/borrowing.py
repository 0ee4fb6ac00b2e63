"""Arrays whose references are not counted. Counting a dozen at each call costs 4% of a slot."""

from typing import Any

from numba.extending import intrinsic, overload

from dca_scheduler.kernels.jit import Table


def borrowed(arrays: tuple[Table, ...]) -> tuple[Table, ...]:
    """For an entry kernel's own arguments, which Python keeps alive. It must return none."""
    return arrays


@intrinsic  # type: ignore[untyped-decorator]
def _without_owners(_typing: Any, arrays: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        result = values[0]
        for place, kind in enumerate(arrays):
            owner = [place, context.data_model_manager[kind].get_field_position("meminfo")]
            result = builder.insert_value(
                result, builder.extract_value(result, owner).type(None), owner
            )
        return result

    return arrays(arrays), emit


overload(borrowed, strict=False)(lambda arrays: lambda arrays: _without_owners(arrays))
