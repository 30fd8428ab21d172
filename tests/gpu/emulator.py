"""Builds CUDA source with the host emulator, and launches its kernels in a child process."""

import atexit
import hashlib
import os
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
BUILDS = HERE.parents[1] / "build" / "emulator"
SANITIZED = ("-O1", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")
FAST = ("-O3",)


class KernelFaultError(RuntimeError):
    pass


def build(code, options, flags):
    compiler = [os.environ.get("CXX", "g++"), "-fcf-protection=none", "-w", f"-I{HERE}"]
    command = [*compiler, *flags, *(o.replace("--std", "-std") for o in options)]
    text = '#include "server.h"\n' + code
    headers = [(HERE / name).read_text() for name in ("emulator.h", "server.h")]
    program = BUILDS / hashlib.sha256(repr((command, text, headers)).encode()).hexdigest()[:20]
    if not program.exists():
        BUILDS.mkdir(parents=True, exist_ok=True)
        expanded = _run([*command, "-E", "-xc++", "-"], text)
        names = re.findall(r'extern "C" void\s+(\w+)\(\s*const \w+\s*\*', expanded)
        kernels = ", ".join(f'emulator::describe("{name}", {name})' for name in names)
        partial = program.with_suffix(f".{os.getpid()}")
        main = f"\nint main() {{ return emulator::serve({{{kernels}}}); }}\n"
        _run([*command, "-xc++", "-", "-o", str(partial)], text + main)
        partial.rename(program)
    return program


def _run(command, text):
    done = subprocess.run(command, input=text, text=True, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


class Program:
    def __init__(self, path):
        self.path, self.child = path, None
        self._start()
        atexit.register(self._stop)

    def _start(self):
        self.errors = tempfile.TemporaryFile()  # noqa: SIM115
        self.child = subprocess.Popen(
            [self.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.errors,
            env={**os.environ, "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0"},
        )
        kernels = [entry.split() for entry in self.child.stdout.readline().decode().split(";")[:-1]]
        self.signatures = {name: codes for name, *codes in kernels}

    def _stop(self):
        if self.child is not None:
            self.child.kill()
            self.child.communicate()
            self.errors.close()
            self.child = None

    def launch(self, name, blocks, threads, arguments, backwards):
        """Arguments are contiguous NumPy arrays, which are updated in place, None, or numbers."""
        if self.child is None:
            self._start()
        head = [list(self.signatures).index(name), blocks, threads, backwards, len(arguments)]
        self.child.stdin.write(np.array(head, dtype=np.int64))
        written = []
        for code, argument in zip(self.signatures[name], arguments, strict=True):
            if isinstance(argument, np.ndarray) and argument.size:
                self.child.stdin.write(np.array([ord(code[0]), argument.nbytes], dtype=np.int64))
                self.child.stdin.write(argument)
                written += [argument] * (code[0] == "w")
            else:  # an empty CuPy array is a null pointer too
                value = argument.view(np.int64) if code[0] == "v" else 0
                self.child.stdin.write(np.array([ord("v"), value], dtype=np.int64))
        self.child.stdin.flush()
        if any(self.child.stdout.readinto(array) != array.nbytes for array in written):
            self.child.wait()
            self.errors.seek(0)
            report = " ".join(self.errors.read().decode().split())
            self._stop()
            raise KernelFaultError(f"{name}: {report[:1500]}")


@cache
def load(code, options, flags):
    return Program(build(code, options, flags))
