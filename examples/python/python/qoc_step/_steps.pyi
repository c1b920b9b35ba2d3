from collections.abc import Sequence
from typing import Any

qoc_runtime: Any

class Evolve:
    def __init__(self, operators: Sequence[Any], constants: Sequence[float]) -> None: ...
