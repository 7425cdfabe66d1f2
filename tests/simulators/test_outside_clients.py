"""Clients that we did not write, against our emulators. Each is given one explicit address, and discovers nothing."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

from drivers import usb_spectrometer
from drivers.serial_link import SerialLink
from support import SPECTRAL, edited, on_pty, rig_of

pytestmark = pytest.mark.filterwarnings("ignore")


def test_s15lib_counts_and_timestamps(simulate):
    from S15lib.instruments import TimestampTDC1

    twin = simulate()
    twin.bench.dark_rates_hz[:] = 4000
    with on_pty(twin.servers["fpga"].emulator) as port:
        counter = TimestampTDC1(port, integration_time=0.5)
        with counter._com:
            counts = counter.get_counts(0.5)
            times_ns, patterns = counter.get_timestamps(0.5)

    assert counts == pytest.approx((2000, 0, 2000, 0), abs=200)
    assert np.count_nonzero(patterns == "0100") == pytest.approx(2000, abs=200)
    assert times_ns[-1] - times_ns[0] == pytest.approx(0.5e9, rel=0.01)


def test_microscope_runs_the_obis(simulate):
    from microscope.lights.obis import ObisLaser

    twin = simulate()
    head = twin.lasers["red"]
    with on_pty(twin.servers["red"].emulator) as port:
        laser = ObisLaser(port, timeout=5)
        with laser.connection:
            laser.enable()
            laser.power = 0.2
            twin.clock.sleep_until(10)
            assert (laser.get_is_on(), head.armed) == (True, True)
            assert (laser.power, head.power_mw) == pytest.approx((0.2, 30))
            laser.shutdown()
    assert not head.enabled


def test_seabreezes_protocol_layer_runs_the_sts(simulate):
    from seabreeze.pyseabreeze.protocol import OBPProtocol
    from seabreeze.pyseabreeze.transport import IPv4Transport, IPv4TransportHandle

    server = simulate(rig_of(edited(SPECTRAL))).servers["ccd"]
    transport, handle = IPv4Transport(OBPProtocol), IPv4TransportHandle("127.0.0.1", server.port)
    transport.open_device(handle)
    with handle.socket:
        assert transport.protocol.query(0x00000100, timeout_ms=5000) == b"EMULATED"
        transport.protocol.send(0x00110010, 20_000)
        spectrum = np.frombuffer(transport.protocol.query(0x00101100), "<u2")

    assert server.emulator.line.exposure_s == 0.02
    assert spectrum.shape == (1024,)


class FakeUsbDevice(SimpleNamespace):
    """What pyusb would give for an STS, with our emulator behind its endpoints."""

    pending = b""

    def __getattr__(self, name):
        return lambda *_, **__: ()

    def write(self, endpoint, data, timeout=None):
        self.pending += b"".join(self.emulator.receive(bytes(data)))
        return len(data)

    def read(self, endpoint, size, timeout=None):
        data, self.pending = self.pending[:size], self.pending[size:]
        return np.frombuffer(data, np.uint8)


def test_our_usb_driver_through_seabreeze(simulate, monkeypatch):
    from seabreeze.pyseabreeze.transport import USBTransportHandle

    emulator = simulate(rig_of(edited(SPECTRAL))).servers["ccd"].emulator
    unit = FakeUsbDevice(
        emulator=emulator, idVendor=0x2457, idProduct=0x4000, bus=1, address=2, default_timeout=1000, backend=time
    )
    monkeypatch.setattr(usb_spectrometer, "_usb_handles", lambda: [USBTransportHandle(unit)])
    driver = usb_spectrometer.UsbSpectrometer(SerialLink("EMULATED", 9600))

    assert driver.connect() == "Ocean STS, serial EMULATED"
    driver.set_exposure(0.02)
    driver.start_spectrum()
    assert driver.read_spectrum().shape == (1024,)
    assert driver.sensor.wavelength_polynomial[:2] == pytest.approx((636, 0.478))
    assert emulator.line.exposure_s == 0.02
    driver.close()
    with pytest.raises(usb_spectrometer.LinkError, match="found EMULATED"):
        usb_spectrometer.UsbSpectrometer(SerialLink("OTHER", 9600)).connect()
