"""An exported controller on an ATmega328P, as simulated by simavr. The tests use this too."""

from __future__ import annotations

import re
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

import velocityctl as vc

COMPILE = ["avr-gcc", "-mmcu=atmega328p", "-std=c99", "-Os"]

# `measure` and `act` are the plant. Each line of output is a step's flags, its cycles and the bits
# of its inputs; the last is the deepest stack.
_FIRMWARE = """
#include <avr/interrupt.h>
#include <avr/pgmspace.h>
#include <avr/sleep.h>
#include <math.h>
#include <string.h>
#include "law.h"

static law_state state;
static float x[LAW_N_MEASURED], r[LAW_N_REFERENCES], u[LAW_N_INPUTS];
%(plant)s
extern unsigned char __heap_start;

static void put(char c) { while (!(UCSR0A & _BV(UDRE0))) {} UDR0 = c; }
static void print(unsigned long value) {
    for (int shift = 28; shift >= 0; shift -= 4) put("0123456789abcdef"[value >> shift & 15]);
    put(' ');
}

int main(void) {
    unsigned char *top = (unsigned char *)SP, *reached = &__heap_start;
    UCSR0B = _BV(TXEN0);
    TCCR1B = _BV(CS11); /* a count is 8 cycles */
    for (volatile unsigned char *at = reached; at < top - 2; at++) *at = 0xa5;
    for (int k = 0; k < %(n_steps)d; k++) {
        measure(k);
        TCNT1 = 0;
        const unsigned flags = law_step(&state, x, r, u), counts = TCNT1;
        act();
        put('#');
        print(flags);
        print(8ul * counts);
        for (int i = 0; i < LAW_N_INPUTS; i++) {
            unsigned long bits;
            memcpy(&bits, u + i, sizeof bits);
            print(bits);
        }
        put('\\n');
    }
    while (*reached == 0xa5) reached++;
    put('#');
    print(sizeof state);
    print(top - reached);
    put('\\n');
    cli();
    sleep_cpu(); /* which ends the simulation */
}
"""


class Run(NamedTuple):
    """`inputs` has a row for each step. Flash includes the library's arithmetic; RAM the stack."""

    inputs: np.ndarray
    flags: np.ndarray
    cycles: np.ndarray
    flash: int
    ram: int


def installed() -> bool:
    return all(map(shutil.which, ("avr-gcc", "avr-size", "simavr")))


def replaying(samples: np.ndarray) -> str:
    """Return a plant that only plays back these rows of measurements and references."""
    rows = ", ".join(f"{{{', '.join(map(repr, row))}}}" for row in samples.tolist())
    return f"""
static const float SAMPLES[][{samples.shape[1]}] PROGMEM = {{{rows.replace("nan", "NAN")}}};
static void measure(int k) {{
    memcpy_P(x, SAMPLES[k], sizeof x);
    memcpy_P(r, SAMPLES[k] + LAW_N_MEASURED, sizeof r);
}}
static void act(void) {{}}
"""


def run(controller: vc.RealizedController, plant: str, n_steps: int, folder: Path) -> Run:
    """`plant` is C: ``measure(k)`` sets the arrays x and r, and ``act()`` takes the array u."""
    _, source = controller.export_c(folder, "law", precision="float")
    (folder / "main.c").write_text(_FIRMWARE % {"plant": plant, "n_steps": n_steps})
    (folder / "empty.c").write_text("int main(void) { return 0; }\n")
    code, data = _built(folder / "law.elf", folder / "empty.c", source) - _built(
        folder / "empty.elf", folder / "empty.c"
    )
    _built(folder / "main.elf", folder / "main.c", source)
    command = ["simavr", "-m", "atmega328p", "-f", "16000000", str(folder / "main.elf")]
    printed = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    lines = re.findall(r"#([0-9a-f ]+)", printed.stdout + printed.stderr)
    *steps, (state, stack) = ([int(word, 16) for word in line.split()] for line in lines)
    table = np.array(steps, dtype=np.uint32)
    inputs = table[:, 2:].copy().view(np.float32).astype(float)
    return Run(inputs, table[:, 0], table[:, 1], int(code + data), int(data + state + stack))


def _built(program: Path, *sources: Path) -> np.ndarray:
    """Return the bytes of code, and of data that is copied to RAM."""
    subprocess.run([*COMPILE, *sources, "-o", program, "-lm"], check=True)
    sizes = subprocess.check_output(["avr-size", program], text=True).splitlines()[1]
    return np.array(sizes.split()[:2], dtype=int)
