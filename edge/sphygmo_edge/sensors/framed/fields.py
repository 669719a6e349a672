"""From a field's bits to a channel's counts."""

from sphygmo_edge.channels import LEAD_OFF, MAX_COUNT, MISSING
from sphygmo_edge.hardware.frame_layout import Field
from sphygmo_edge.hardware.numbers import ByteOrder

_MAX_WRAPPED = 2**22
"""Jumps that were mistaken for wraps may add up. This keeps the counts within 24 bits."""
_TOO_MANY_IN_A_ROW, _FORGIVEN_AFTER = 10, 500


class FieldReader:
    def __init__(self, field: Field, byte_order: ByteOrder) -> None:
        self.field, self.place = field, field.place(byte_order)
        self._span: int = 2**field.width
        # Counts have 24 bits with their sign, so an unsigned field of 24 bits is moved down by half its range.
        self._zero = MAX_COUNT + 1 if field.width == 24 and not field.signed and field.scale == 1 else 0
        self._last: int | None = None
        self._too_large_in_a_row, self._fitting_in_a_row = 0, 0
        self.problem = ""

    def counts(self, payload: bytes, groups: int) -> list[int]:
        field = self.field
        if payload[field.lead_off_offset] & field.lead_off_mask:
            return [LEAD_OFF] * (groups * field.group)
        values = self.place.read(payload)
        if field.count == "rest":
            del values[groups:]
        if field.wraps:
            values = list(map(self._unwrap, values))
        if field.scale != 1:
            values = [round(value * field.scale) for value in values]
        return list(map(self._fit, values))

    def _unwrap(self, value: int) -> int:
        """Of the counts whose lowest bits are `value`, take the one nearest to the count before."""
        turns = 0 if self._last is None else round((self._last - value) / self._span)
        self._last = value + min(max(turns * self._span, -_MAX_WRAPPED), _MAX_WRAPPED)
        return self._last

    def _fit(self, value: int) -> int:
        """One count that is too large is damage. Many in a row mean that the sensor file is wrong."""
        if -MAX_COUNT - 1 <= (count := value - self._zero) <= MAX_COUNT:
            self._too_large_in_a_row, self._fitting_in_a_row = 0, self._fitting_in_a_row + 1
            if self._fitting_in_a_row == _FORGIVEN_AFTER:
                self.problem = ""
            return count if count >= -MAX_COUNT else -MAX_COUNT
        self._too_large_in_a_row, self._fitting_in_a_row = self._too_large_in_a_row + 1, 0
        if self._too_large_in_a_row == _TOO_MANY_IN_A_ROW:
            name = self.field.signal.upper()
            self.problem = f"the {name}'s values exceed 24 bits: check its byte order, or give it bits or a shift"
        return MISSING
