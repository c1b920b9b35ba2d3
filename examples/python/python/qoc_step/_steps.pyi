from collections.abc import Sequence
from typing import Any

qoc_runtime: Any

class Evolve:
    def __init__(self, operators: Sequence[Any], constants: Sequence[float]) -> None: ...

class FreeDuration:
    def __init__(self, drift: Any, lowering: Any) -> None: ...
