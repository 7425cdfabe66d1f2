"""Ocean spectrometers on USB, through seabreeze. The address is the unit's serial number."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.clock import Clock
from drivers.errors import InstrumentError, LinkError
from drivers.link import Link
from drivers.roles import Sensor, require_exposure


def _usb_handles() -> list[Any]:
    """Only the USB bus: seabreeze's own list_devices also multicasts on the network."""
    from seabreeze.pyseabreeze.transport import USBTransport

    return list(USBTransport.list_devices())


class UsbSpectrometer:
    role = "spectrometer"
    baud = 9600  # Its link is never opened.

    sensor: Sensor

    def __init__(self, link: Link, clock: Clock | None = None) -> None:
        self._serial_number = link.address
        self._device: Any = None

    def connect(self) -> str:
        try:
            from seabreeze.pyseabreeze.devices import SeaBreezeDevice
        except ImportError:
            raise InstrumentError('it needs seabreeze; install dotrig with its extra: pip install ".[usb]"') from None
        self.close()
        others = []
        with _translated():
            for handle in _usb_handles():
                try:
                    with _translated():
                        self._device = SeaBreezeDevice(handle)
                        self._device.open()
                    if self._device.serial_number == self._serial_number:
                        break
                    others.append(self._device.serial_number)
                except InstrumentError as error:  # Another program may have that unit.
                    others.append(f"one that would not open ({error})")
                self.close()
            if self._device is None:
                raise LinkError(f"no unit on USB has this serial number; found {', '.join(others) or 'none'}")
            self.sensor = _sensor_of(self._device.f)
            return f"Ocean {self._device.model}, serial {self._serial_number}"

    def resynchronise(self) -> None:
        self.connect()

    def close(self) -> None:
        device, self._device = self._device, None
        if device is not None:
            with contextlib.suppress(InstrumentError), _translated():
                device.close()

    def set_exposure(self, exposure_s: float) -> None:
        require_exposure(exposure_s, self.sensor.exposures_s)
        with _translated():
            self._device.f.spectrometer.set_integration_time_micros(round(exposure_s * 1e6))

    def start_spectrum(self) -> None:
        """seabreeze asks and reads in one call."""

    def read_spectrum(self) -> NDArray[Any]:
        with _translated():
            return np.asarray(self._device.f.spectrometer.get_intensities())


def _sensor_of(features: Any) -> Sensor:
    line, stored = features.spectrometer, features.nonlinearity_coefficients
    wavelengths_nm = line.get_wavelengths()
    polynomial = np.polynomial.Polynomial.fit(np.arange(len(wavelengths_nm)), wavelengths_nm, 3).convert()
    nonlinearity = tuple(stored.get_nonlinearity_coefficients()) if stored else ()
    low_us, high_us = line.get_integration_time_micros_limits()
    return Sensor(
        n_pixels=len(wavelengths_nm),
        full_scale=float(line.get_maximum_intensity()),
        wavelength_polynomial=tuple(np.real(polynomial.coef).tolist()),
        nonlinearity=nonlinearity if any(nonlinearity) else (1.0,),
        dark_pixels=tuple(line.get_electric_dark_pixel_indices()),
        exposures_s=(low_us / 1e6, high_us / 1e6),
    )


@contextlib.contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except InstrumentError:
        raise
    except Exception as error:  # seabreeze and pyusb have no common error.
        raise LinkError(f"USB: {error}") from None
