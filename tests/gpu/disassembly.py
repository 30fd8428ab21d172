"""Reads the machine code of the kernels, with NVIDIA's disassembler from PyPI."""

import importlib.metadata
import re
import subprocess
import tempfile
from typing import NamedTuple

from . import nvrtc

_INSTRUCTION = re.compile(r"\s*/\*[0-9a-f]+\*/\s+(?:@!?U?P\w+\s+)?([A-Z][\w.]*)([^;]*);")
_LABEL = re.compile(r"(\.L_x_\d+):")
_LOADS = ("LD", "LDG", "LDS", "LDL", "LDC", "LDSM", "ULDC")
_DOUBLES = ("DADD", "DMUL", "DFMA", "DSETP", "DMNMX")


class Loop(NamedTuple):
    """The instructions from a label to a branch back to it."""

    start: int
    opcodes: list

    def count(self, *names):
        return sum(opcode.split(".")[0] in names for opcode in self.opcodes)

    @property
    def loads(self):
        return self.count(*_LOADS)

    @property
    def doubles(self):
        """Float64 arithmetic, and conversions to or from it."""
        return self.count(*_DOUBLES) + sum("64" in x and "F2F" in x for x in self.opcodes)

    def holds(self, other):
        ends = [loop.start + len(loop.opcodes) for loop in (self, other)]
        return self != other and self.start <= other.start and ends[1] <= ends[0]


def listing(entry, options, architecture):
    (program,) = (
        f for f in importlib.metadata.files("nvidia-cuda-nvdisasm") if f.stem == "nvdisasm"
    )
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(nvrtc.build(entry, options, architecture)[0] + b"\0")  # CuPy drops a byte
        file.flush()
        command = [program.locate(), "-c", file.name]
        return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL)


def loops(text, kernel):
    """Every loop of one kernel in a listing."""
    code = text.split(f"\n.text.{kernel}:")[1].split("\n//-----")[0]
    opcodes, labels, found = [], {}, []
    for line in code.splitlines():
        if label := _LABEL.match(line):
            labels[label[1]] = len(opcodes)
        elif instruction := _INSTRUCTION.match(line):
            opcodes.append(instruction[1])
            target = re.search(r"\.L_x_\d+", instruction[2])
            if instruction[1].startswith("BRA") and target and target[0] in labels:
                start = labels[target[0]]
                found.append(Loop(start, opcodes[start:]))
    return found


def innermost(found):
    return [loop for loop in found if not any(loop.holds(other) for other in found)]
