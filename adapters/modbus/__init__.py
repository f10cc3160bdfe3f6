"""A siren's relay on a Modbus TCP coil."""

from adapters.modbus.adapter import ModbusAdapter

__all__ = ["ModbusAdapter"]
