"""Analog Devices AD8232: the ECG on an ADC pin, and two pins that go high when a lead is off."""

from machine import ADC, Pin


class Ad8232:
    def __init__(self, output_pin: int, lead_off_pins: list[int]) -> None:
        self._adc = ADC(Pin(output_pin))
        # The ESP32's input spans 3.3 V only with attenuation; the RP2040 has none to set.
        attenuate = getattr(self._adc, "atten", None)
        if attenuate is not None:
            attenuate(getattr(ADC, "ATTN_11DB", 3))
        self._lead_off = [Pin(pin, Pin.IN) for pin in lead_off_pins]
        self.read_counts = self._adc.read_u16

    def is_lead_off(self) -> bool:
        return any(pin.value() for pin in self._lead_off)
