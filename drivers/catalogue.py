"""The drivers that a rig file can name."""

from typing import Any

from drivers.leoni import LeoniSwitch
from drivers.obis import ObisLaser
from drivers.tdc1 import Tdc1Counter

DRIVERS: dict[str, dict[str, Any]] = {
    "laser": {"obis": ObisLaser},
    "switch": {"leoni": LeoniSwitch},
    "counter": {"tdc1": Tdc1Counter},
}
