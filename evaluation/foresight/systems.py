from typing import Any

from ..simulation.weather import inputs_in


class StreamSolver:
    def __init__(self, fleet: Any, weather: Any, stream: int, rivals: Any) -> None:
        self.known = inputs_in(fleet, weather, stream)
