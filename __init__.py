"""Run a fleet of unlike energy stores against renewable surplus and deficit, without foresight."""

from pathlib import Path

import gymnasium

__version__ = "0.3.0"
__all__ = ["__version__"]

# A file's name is its place in the list, and then the task's id.
_TASK_FILES = {
    file.stem.split("-", 1)[1]: file
    for file in sorted(Path(__file__).parent.glob("envs/tasks/builtin/[0-9]*.toml"))
}
_HORIZON, _OWN_TASK = "StorageHorizon-v0", "StorageTask-v0"
# Apart from the benchmark's six, which all have discrete actions and stores alone.
_BACKUP, _MANY, _REGIONS = "StorageBackup-v0", "StorageMany-v0", "StorageRegions-v0"
# Scores and credits need policies that a higher layer makes, and sweeps need sizes and costs. Like
# an env's entry point, each maker is named here, above all the layers, and loaded only when needed.
_BEST_POLICY = "tideover.training.references:best_policy"
_LEARNED_FURTHER = "tideover.training.transfer:learned_further"
_SIZING_CELL = "tideover.sizing.designs.cells:SizingCell"
_DESIGNS = "tideover.sizing.designs.report:Designs"

if "StorageDispatch-v0" not in gymnasium.registry:
    gymnasium.register(
        id="StorageDispatch-v0",
        entry_point="tideover.envs.single:StorageDispatchEnv",
        vector_entry_point="tideover.envs.vector:StorageDispatchVectorEnv",
    )
    for _task in [*_TASK_FILES, _BACKUP, _MANY, _REGIONS, _HORIZON, _OWN_TASK]:
        gymnasium.register(
            id=_task,
            entry_point="tideover.envs.tasks.interfaces:TaskEnv",
            vector_entry_point="tideover.envs.tasks.interfaces:TaskVectorEnv",
            kwargs={"task": _task},
        )
