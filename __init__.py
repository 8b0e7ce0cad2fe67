"""Run a fleet of unlike energy stores against renewable surplus and deficit, without foresight."""

import gymnasium

__version__ = "0.3.0"
__all__ = ["__version__"]

if "StorageDispatch-v0" not in gymnasium.registry:
    gymnasium.register(
        id="StorageDispatch-v0",
        entry_point="tideover.envs.single:StorageDispatchEnv",
        vector_entry_point="tideover.envs.vector:StorageDispatchVectorEnv",
    )
    for _name in ("Days", "Weeks", "Seasons", "Decades", "Forecast", "Fleets"):
        _task = f"Storage{_name}-v0"
        gymnasium.register(
            id=_task,
            entry_point="tideover.envs.tasks.interfaces:TaskEnv",
            vector_entry_point="tideover.envs.tasks.interfaces:TaskVectorEnv",
            kwargs={"task": _task},
        )
