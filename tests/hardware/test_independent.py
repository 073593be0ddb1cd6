"""Code that we did not write: PyMeasure's drivers against our simulator, and our drivers against pymodbus."""

import asyncio
import contextlib
import socket
import struct
import threading

import pytest
from pytest import approx

from labstation.hardware.assembly import Assembly
from labstation.hardware.config.station import load_station
from labstation.hardware.transport.modbus import with_crc
from tests.racks import device, served, station_of


def visa_name(simulation, role):
    return "TCPIP::{}::{}::SOCKET".format(*simulation.addresses[role].split(":"))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasures_2450_drives_our_simulator():
    keithley = pytest.importorskip("pymeasure.instruments.keithley")
    with served(source="keithley-2450") as simulation:
        smu = keithley.Keithley2450(visa_name(simulation, "source"), visa_library="@py", read_termination="\n")
        with contextlib.closing(smu.adapter):
            smu.current_output_off_state = "HIMP"
            smu.apply_current(compliance_voltage=4.2)
            smu.measure_voltage()
            smu.source_current = -0.5
            smu.enable_source()
            assert smu.voltage == approx(3.5 - 0.5 * 0.1, abs=2e-3)
            smu.apply_voltage(compliance_current=0.8)
            smu.measure_current()
            smu.source_voltage = 3.53
            smu.enable_source()
            assert smu.current == approx(0.3, abs=0.02)
            smu.disable_source()
            assert not smu.source_enabled and smu.check_errors() == []
        assert simulation.state()["current_a"] == 0


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pymeasures_genesys_drives_our_simulator():
    tdk = pytest.importorskip("pymeasure.instruments.tdk")
    with served(supply={"model": "tdk-genesys", "address": "192.0.2.1:4001"}) as simulation:
        ends = {"read_termination": "\r", "write_termination": "\r"}
        supply = tdk.TDK_Gen80_65(visa_name(simulation, "supply"), visa_library="@py", **ends)
        with contextlib.closing(supply.adapter):
            assert supply.id == ["LAMBDA", "GEN8-90"]
            supply.remote, supply.voltage_setpoint, supply.current_setpoint = "REM", 4.0, 2.0
            supply.output_enabled = True
            assert (supply.mode, supply.remote, supply.output_enabled) == ("CC", "REM", True)
            assert supply.display[:4] == approx([3.7, 4.0, 2.0, 2.0], abs=5e-3)
            supply.voltage_setpoint = 3.6
            assert (supply.mode, supply.voltage, supply.current) == ("CV", 3.6, approx(1.0, abs=0.05))
            supply.output_enabled = False
            assert supply.mode == "OFF"


@contextlib.contextmanager
def pymodbus_server(registers, framer):
    pymodbus = pytest.importorskip("pymodbus")
    from pymodbus.client import ModbusTcpClient
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    blocks = [SimData(first, values=list(words), datatype=DataType.REGISTERS) for first, words in registers.items()]
    loop, framer = asyncio.new_event_loop(), pymodbus.FramerType[framer]

    async def start():
        server = ModbusTcpServer(SimDevice(1, blocks), address=("127.0.0.1", port), framer=framer)
        await server.serve_forever(background=True)
        return server

    server = loop.run_until_complete(start())
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        with ModbusTcpClient("127.0.0.1", port=port, framer=framer) as client:
            yield port, client
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(10)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@contextlib.contextmanager
def chamber_at(model, address):
    station = load_station(station_of(load="bk-8600", chamber={"model": model, "address": address}))
    with contextlib.closing(Assembly(station)) as assembly:
        yield assembly.open("chamber")


def test_our_f4_driver_agrees_with_a_pymodbus_rtu_server():
    registers = {100: [65536 - 230], 200: [0], 300: [250], 602: [65536 - 730, 1750], 606: [1], 901: [1]}
    with (
        pymodbus_server(registers, "RTU") as (port, client),
        chamber_at("watlow-f4", f"socket://127.0.0.1:{port}") as f4,
    ):
        assert f4.temperature_c() == -23.0
        for celsius, word in ((-20.0, 0xFF38), (23.7, 237)):
            f4.set_temperature(celsius)
            assert client.read_holding_registers(300).registers == [word]


def test_our_f4t_driver_agrees_with_a_pymodbus_tcp_server():
    def low_word_first(value):
        return struct.unpack("<2H", struct.pack("<f", value))

    registers = {16: b"F4T-PYMODBUS-01", 2730: [62], 2774: low_word_first(-70) + low_word_first(180), 6730: [15]}
    registers |= {2782: [0, 0], 2820: [0x0000, 0x41BC]}
    with pymodbus_server(registers, "SOCKET") as (port, client), chamber_at("watlow-f4t", f"127.0.0.1:{port}") as f4t:
        assert (f4t.identity, f4t.temperature_c()) == ("Watlow,F4T,F4T-PYMODBUS-01", 23.5)
        f4t.set_temperature(-12.25)
        words = client.read_holding_registers(2782, count=2).registers
        assert client.convert_from_registers(words, client.DATATYPE.FLOAT32, word_order="little") == -12.25
        assert client.read_holding_registers(2730).registers == [10]


def test_driver_and_simulator_give_the_frames_that_pymodbus_3_16_and_minimalmodbus_2_1_do():
    assert with_crc(bytes.fromhex("010300640001")) == bytes.fromhex("01 03 00 64 00 01 C5 D5")
    cold = {"simulation": {"noise": 0, "ambient": "-23 °C"}}
    with served(load="bk-8600", chamber="watlow-f4", extra=cold) as simulation:
        f4, setting = device(simulation, "chamber"), bytes.fromhex("01 06 01 2C FF 38 09 DD")
        assert f4.answer(bytes.fromhex("01 03 00 64 00 01 C5 D5")) == bytes.fromhex("01 03 02 FF 1A 78 7F")
        assert f4.answer(setting) == setting
        assert simulation.state()["chamber_setpoint_c"] == -20.0
