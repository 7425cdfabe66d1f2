"""One suite for each role, run against every driver's emulator.

With `pytest tests/drivers/test_contracts.py -n 0 --rig RIG.toml`, it runs on that rig's real instruments instead. The
lasers are then turned on briefly, at the rig file's power.
"""

import contextlib

import numpy as np
import pytest

import dotrig
from drivers.catalogue import build
from drivers.clock import WallClock
from drivers.errors import InstrumentError
from support import FLAME, ITC4000, JDSU, RING8, SPECTRAL, SR400, edited, on_pty, rig_of

EMULATED = {
    "laser": {"obis": (RING8, (), "red"), "itc4000": (RING8, ITC4000, "red")},
    "switch": {"leoni": (RING8, (), "source"), "jdsu": (RING8, JDSU, "source")},
    "counter": {"tdc1": (RING8, (), "fpga"), "sr400": (RING8, SR400, "fpga")},
    "spectrometer": {"sts": (SPECTRAL, (), "ccd"), "flame": (SPECTRAL, FLAME, "ccd")},
}


def pytest_generate_tests(metafunc):
    real = metafunc.config.getoption("--rig")
    for role in EMULATED.keys() & set(metafunc.fixturenames):
        names = [*EMULATED[role], f"{next(iter(EMULATED[role]))} on a pty"]
        if real:
            names = [name for name, spec in dotrig.load_rig(real).devices.items() if spec.role == role]
        metafunc.parametrize(role, names, indirect=True)


class Subject:
    """A connected driver. `twin` is the simulated bench, which tests also look at; it is None on hardware."""

    def __init__(self, spec, clock, twin, name):
        self.spec, self.clock, self.twin, self.name = spec, clock, twin, name
        self.driver, _ = build(dict(spec), spec.role, clock)
        self.identity = self.driver.connect()

    def wait(self, condition, timeout_s=300):
        deadline_s = self.clock.now_s() + timeout_s
        while not condition():
            assert self.clock.now_s() < deadline_s
            self.clock.sleep_until(self.clock.now_s() + 0.2)


def subject(request, simulate):
    with contextlib.ExitStack() as stack:
        if real := request.config.getoption("--rig"):
            found = Subject(dotrig.load_rig(real).devices[request.param], WallClock(), None, request.param)
        else:
            file, edits, name = EMULATED[request.fixturename][request.param.split()[0]]
            twin = simulate(rig_of(edited(file, *edits)))
            spec = twin.rig.devices[name]
            if "pty" in request.param:
                spec = spec.model_copy(update={"address": stack.enter_context(on_pty(twin.servers[name].emulator))})
            found = Subject(spec, twin.clock, twin, name)
        stack.callback(found.driver.close)
        stack.callback(found.driver.connect)  # Which leaves a laser off.
        yield found


laser, switch, counter, spectrometer = (pytest.fixture(subject, name=role) for role in EMULATED)


def test_a_laser_is_dark_after_connecting_and_obeys(laser):
    driver, head = laser.driver, laser.twin and laser.twin.lasers[laser.name]
    assert not driver.is_emitting()
    driver.set_power(laser.spec.power_mw / 2)
    for turn_off in (driver.turn_off, driver.connect):
        driver.turn_on()
        laser.wait(driver.is_emitting)
        assert not head or (head.armed and head.lit_from_s <= laser.clock.now_s())
        assert not head or head.power_mw == pytest.approx(laser.spec.power_mw / 2)
        turn_off()
        assert not driver.is_emitting()
        assert not head or not head.enabled


@pytest.mark.parametrize("power_mw", [-1, 1e6, float("nan")])
def test_a_laser_refuses_a_power_that_it_cannot_give(laser, power_mw):
    with pytest.raises(InstrumentError, match="mW"):
        laser.driver.set_power(power_mw)


def test_a_switch_reaches_each_port_and_refuses_others(switch):
    for port in (*range(1, switch.spec.highest_port + 1), 1):
        switch.driver.start_move(port)
        switch.driver.finish_move()
        assert not switch.twin or switch.twin.switches[switch.name].port == port
    with pytest.raises(InstrumentError, match="999"):
        switch.driver.start_move(999), switch.driver.finish_move()
    switch.driver.resynchronise()
    assert switch.driver.connect() == switch.identity


@pytest.mark.parametrize("gate_s", [0.01, 0.25, 0.337])
def test_a_counter_gates_for_as_long_as_it_says(counter, gate_s):
    start_s = counter.clock.now_s()
    true_gate_s = counter.driver.start_gate(gate_s)
    counts = counter.driver.read_counts()

    assert true_gate_s == pytest.approx(gate_s, rel=1e-9 if gate_s == 0.25 else 0.02)
    assert counter.clock.now_s() - start_s >= 0.99 * true_gate_s
    assert len(counts) == counter.driver.n_inputs
    if counter.twin:
        dark = counter.twin.bench.dark_rates_hz[0] * true_gate_s
        assert counts[0] == pytest.approx(dark, abs=4 * dark**0.5 + 1)


def test_a_counter_recovers_from_a_gate_that_was_never_read(counter):
    counter.driver.start_gate(0.05)
    counter.driver.resynchronise()
    with pytest.raises(InstrumentError, match="gate"):
        counter.driver.start_gate(1e6)
    counter.driver.start_gate(0.01)
    assert min(counter.driver.read_counts()) >= 0


def test_a_spectrometer_gives_a_whole_spectrum_on_rising_wavelengths(spectrometer):
    driver, sensor = spectrometer.driver, spectrometer.driver.sensor
    with pytest.raises(InstrumentError, match="exposure"):
        driver.set_exposure(2 * sensor.exposures_s[1])
    driver.set_exposure(0.01)
    driver.start_spectrum()
    driver.resynchronise()
    driver.start_spectrum()
    counts = driver.read_spectrum()

    pixels_nm = np.polynomial.polynomial.polyval(np.arange(sensor.n_pixels), sensor.wavelength_polynomial)
    assert (np.diff(pixels_nm) > 0).all()
    assert 150 < pixels_nm[0] < pixels_nm[-1] < 2600
    assert counts.shape == (sensor.n_pixels,)
    assert 0 < counts.mean() <= sensor.full_scale
