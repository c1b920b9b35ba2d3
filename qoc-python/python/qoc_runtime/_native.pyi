from typing import Any

import numpy as np
from numpy.typing import NDArray

__version__: str

def ready_made(operators: dict[str, Any], shape: str | None, order: int, is_complex: bool) -> Any: ...
def sample(
    shape: str, coefficients: NDArray[np.complex128], times: list[float], duration: float
) -> NDArray[np.complex128]: ...
