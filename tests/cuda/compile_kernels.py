"""Compiles every kernel with the real NVRTC, from PyPI's nvidia-cuda-nvrtc.

It fails on a warning, on a spill, and on a loop that divides integers.

python compile_kernels.py LIBNVRTC
"""

import ctypes
import re
import sys
from pathlib import Path

KERNELS = Path(__file__).resolve().parents[2] / "qoc-runtime/src/backend/cuda/kernels"

DIVIDING_KERNEL = """extern "C" __global__ void divide(unsigned* x, unsigned count, unsigned by) {
    for (unsigned k = 0; k < count; k++) x[k] /= by;
}"""


def compile_source(nvrtc, source, architecture):
    """Gives the log and the PTX."""
    program = ctypes.c_void_p()
    options = [b"--std=c++17", f"--gpu-architecture={architecture}".encode(), b"--ptxas-options=--verbose"]
    assert nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernels.cu", 0, None, None) == 0
    status = nvrtc.nvrtcCompileProgram(program, len(options), (ctypes.c_char_p * len(options))(*options))

    def text(name):
        size = ctypes.c_size_t()
        nvrtc[f"nvrtcGet{name}Size"](program, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        nvrtc[f"nvrtcGet{name}"](program, buffer)
        return buffer.value.decode()

    assert status == 0, text("ProgramLog")
    return text("ProgramLog"), text("PTX")


def dividing_loops(ptx):
    """The labels that a later branch goes back to, with an integer division between the two."""
    labels = {match[1]: match.end() for match in re.finditer(r"^(\$\w+):", ptx, re.MULTILINE)}
    bodies = ((match[1], ptx[labels[match[1]] : match.start()]) for match in re.finditer(r"bra\S*\s+(\$\w+);", ptx))
    return [label for label, body in bodies if re.search(r"\b(div|rem)\.[su]", body)]


def main():
    nvrtc = ctypes.CDLL(sys.argv[1])
    assert dividing_loops(compile_source(nvrtc, DIVIDING_KERNEL, "sm_80")[1])
    source = "".join(
        path.read_text(encoding="utf-8") for path in [KERNELS / "common.cuh", *sorted(KERNELS.glob("*.cu"))]
    )
    names = set(re.findall(r"^KERNEL (\w+)", source, re.MULTILINE))
    for architecture in ("sm_80", "sm_90"):
        log, ptx = compile_source(nvrtc, source, architecture)
        clean = set(re.findall(r"properties for (\w+)\n.* 0 bytes spill stores, 0 bytes spill loads", log))
        assert names and names <= clean and "warning" not in log.lower(), log
        assert not dividing_loops(ptx), dividing_loops(ptx)
        registers = max(map(int, re.findall(r"Used (\d+) registers", log)))
        print(f"{architecture}: {len(names)} kernels, no warnings, spills or divisions, at most {registers} registers")


if __name__ == "__main__":
    main()
