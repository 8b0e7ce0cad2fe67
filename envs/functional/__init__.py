"""The environments as pure JAX functions, with gymnax's interface. They need the `jax` extra."""

from typing import Any

from ...fileio.errors import needs_extra
from ..tasks.catalogue import Task

__all__ = ["make"]


def make(id: str | Task = "StorageDispatch-v0", **settings: Any) -> tuple[Any, Any]:
    """A gymnax environment and its parameters, for `StorageDispatch-v0` or a benchmark task.

    Args:
        id: as for `gymnasium.make`, with or without `tideover:`; or a `Task`.
        settings: those of the Gymnasium environment, less `backend`, `render_mode` and
            `action_repeat`.
    """
    env = needs_extra(f"{__name__}.building", "An environment in JAX", "jax").build(id, settings)
    return env, env.default_params
