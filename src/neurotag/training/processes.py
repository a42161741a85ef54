"""How many processes train, on which devices, and who starts them."""

import os
from dataclasses import dataclass
from typing import Any

import torch
from pytorch_lightning.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)

from neurotag.config.schema import TrainerConfig
from neurotag.errors import NeurotagError


@dataclass(frozen=True)
class Layout:
    """The devices and processes of a run, and this process's place among them."""

    accelerator: str
    devices: Any  # as Lightning takes them
    processes_per_node: int = 1
    nodes: int = 1
    rank: int = 0  # of this process; of its node's first, if they are still to be started
    is_launched: bool = False  # whether torchrun or SLURM has started every process
    environment: type[ClusterEnvironment] = LightningEnvironment

    @property
    def processes(self) -> int:
        return self.processes_per_node * self.nodes

    @property
    def writes_files(self) -> bool:
        return self.rank == 0

    @property
    def device(self) -> str:
        """The first of the run's devices, on which a teacher tags."""
        if self.accelerator == "cpu":
            return "cpu"
        return f"cuda:{self.devices[0] if isinstance(self.devices, list) else 0}"


def find_layout(trainer: TrainerConfig) -> Layout:
    """Work the layout out from the settings, and from what a launcher says in the environment."""
    accelerator = trainer.accelerator
    if accelerator == "auto":  # not Apple's MPS
        accelerator = "cuda" if torch.cuda.is_available() else "cpu"
    environ = os.environ
    if "LOCAL_RANK" in environ and "LOCAL_WORLD_SIZE" in environ:  # torchrun knows the layout
        local, world = int(environ["LOCAL_WORLD_SIZE"]), int(environ["WORLD_SIZE"])
        rank = int(environ["RANK"])
        return Layout(
            accelerator, local, local, world // local, rank, True, TorchElasticEnvironment
        )

    devices, nodes = trainer.devices, trainer.num_nodes
    if devices in ("auto", -1):
        devices = 1 if accelerator == "cpu" else max(torch.cuda.device_count(), 1)
    local = _count_devices(devices)
    if local * nodes == 1:  # whatever task of a cluster's job this is, it trains on its own
        return Layout(accelerator, devices)
    if (tasks := _slurm_tasks()) > 1:
        if tasks != local * nodes:
            raise NeurotagError(
                f"srun started {tasks} tasks, but trainer.devices and trainer.num_nodes ask for "
                f"{local * nodes} processes. Start one task for each device."
            )
        rank = int(environ["SLURM_PROCID"])
        return Layout(accelerator, devices, local, nodes, rank, True, SLURMEnvironment)
    rank = int(environ.get("NODE_RANK", 0)) * local + int(environ.get("LOCAL_RANK", 0))
    return Layout(accelerator, devices, local, nodes, rank, is_launched="LOCAL_RANK" in environ)


def is_first_process() -> bool:
    """Tell whether no launcher has given this process a rank above 0, whatever the settings are."""
    ranks = ("RANK", "NODE_RANK", "LOCAL_RANK", "SLURM_PROCID")
    return all(os.environ.get(name, "0") == "0" for name in ranks)


def _count_devices(devices: Any) -> int:
    if type(devices) is int and devices >= 1:
        return devices
    if isinstance(devices, list) and devices:
        return len(devices)
    if isinstance(devices, str) and devices.isdecimal() and int(devices) >= 1:
        return int(devices)
    if isinstance(devices, str) and "," in devices:
        return len([number for number in devices.split(",") if number.strip()])
    raise NeurotagError(
        f"trainer.devices={devices} cannot be used: it must be a number of at least 1, a list such "
        "as '[0,2]', or auto."
    )


def _slurm_tasks() -> int:
    """Count the tasks that srun has started. A batch script sees its job's, but runs only once."""
    in_batch_script = os.environ.get("ENVIRONMENT") == "BATCH" and "SLURM_STEP_ID" not in os.environ
    if in_batch_script or "SLURM_PROCID" not in os.environ:
        return 1
    return int(os.environ.get("SLURM_NTASKS", 1))
