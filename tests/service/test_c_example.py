"""examples/send_samples.c, compiled and run against the real daemon."""

import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
from daemons import Daemon, write_config
from watched_drives import thesis_run

from turnwatch.service import load_config

SOURCE = Path(__file__).parents[2] / "examples" / "send_samples.c"
# As on TI's C2000, whose narrowest type has 16 bits.
WIDE_CHARS = """#include <stdint.h>
#include <stdio.h>
#include <string.h>
#pragma GCC poison uint8_t int8_t
#define uint_least8_t uint16_t
"""
DUMP = """int main(void) {
    static struct turnwatch_packer packer = {.next_index = 70000};
    const float sample[] = {1.1f, -2.2f, 3.3f, 400.4f, -500.5f, 600.6f, 0.7f};
    while (!turnwatch_add(&packer, sample)) {}
    fwrite(packer.datagram, sizeof packer.datagram, 1, stdout);
}
"""
pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


def test_the_firmwares_half_needs_no_type_of_eight_bits(tmp_path):
    text, program = SOURCE.read_text(), tmp_path / "packer"
    firmware = text[text.index("/* ---- For the firmware") : text.index("/* ---- The program")]
    source = (WIDE_CHARS + firmware + DUMP).encode()
    subprocess.run(["cc", "-std=c99", "-o", program, "-x", "c", "-"], input=source, check=True)
    octets = np.frombuffer(subprocess.check_output([program]), np.uint16)
    rows = [1.1, -2.2, 3.3, 400.4, -500.5, 600.6, 0.7] * 10
    assert octets.tolist() == list(struct.pack("<Q70f", 70000, *rows))


def test_it_streams_a_short_that_the_daemon_finds(tmp_path):
    program, text = tmp_path / "send_samples", tmp_path / "samples.txt"
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror"]
    subprocess.run(["cc", *strict, "-o", program, SOURCE], check=True)
    samples = thesis_run(0.05, "c").samples
    line_v = samples.voltages_v - np.roll(samples.voltages_v, -1, axis=1)
    np.savetxt(text, np.column_stack([samples.currents_a, line_v, samples.theta_rad % (2 * np.pi)]))
    config = write_config(tmp_path / "drive.toml")
    command = [program, *load_config(config).source.listen.split(":"), "10000"]
    with Daemon(config) as daemon:
        daemon.until(reason="no_data")
        subprocess.run(command, input=text.read_bytes(), check=True)
        trip = daemon.until(state="fault")
        sized = daemon.until(lambda status: status.severity and status.t > 0.6)
    assert (trip.phase, sized.severity) == ("c", pytest.approx(0.05, rel=0.05))
    warning = next(status for status in daemon.heard if status.reason == "possible_short")
    assert 0.5 <= warning.t < 0.51 and sized.counters["malformed"] == 0
    assert trip.t < 0.5 + 3 * 60 / (700 * 4)  # three periods
    refused = subprocess.run(command, input=b"1 2 x", capture_output=True)
    assert refused.returncode == 2 and b"sample 1 is not seven numbers" in refused.stderr
