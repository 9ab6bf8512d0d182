"""The simulated headband as a BLE peripheral: HCI to one of btvirt's controllers, and ATT on top.

It runs on the host, where it costs no emulation. Numbers and layouts are those of the Bluetooth
Core Specification: volume 4 part E for HCI, and volume 3 parts F and G for ATT and GATT.
"""

import asyncio
import struct
import threading
import uuid
from collections import deque
from concurrent.futures import Future
from contextlib import suppress

from muse_agent.protocol.packets import CONTROL, SERVICE
from muse_agent.simulator.headband import SimulatedHeadband
from muse_agent.simulator.wearer import Wearer

NAMES = {"classic": "Muse-1A2B", "athena": "MuseS-3C4D"}

COMMAND, ACL, EVENT = 1, 2, 4
DISCONNECT, SET_EVENT_MASK = 0x0406, 0x0C01
SET_ADDRESS, SET_ADVERTISING, SET_ADVERTISEMENT, ADVERTISE = 0x2005, 0x2006, 0x2008, 0x200A
DISCONNECTED, COMPLETED, LE_EVENT, LE_CONNECTED = 0x05, 0x13, 0x3E, (0x01, 0x0A)
ATT_CHANNEL = 4
# btvirt loses its place in the stream if more than 4 KB are waiting for it.
MAX_IN_FLIGHT = 12
# Past this the headband drops packets, as a real one does on a slow link.
MAX_WAITING = 200

ERROR, MTU, FIND_INFORMATION, READ_BY_TYPE, READ, READ_BY_GROUP = 1, 2, 4, 8, 0x0A, 0x10
WRITE, NOTIFY, CONFIRM, NO_RESPONSE = 0x12, 0x1B, 0x1E, 0x40
NOT_SUPPORTED, NOT_FOUND = 0x06, 0x0A
PRIMARY_SERVICE, CHARACTERISTIC, CLIENT_CONFIGURATION = b"\x00\x28", b"\x03\x28", b"\x02\x29"
WRITES, NOTIFIES = 0x04, 0x10
SHORT_SERVICE = uuid.UUID(SERVICE).bytes[2:4][::-1]


class Gatt:
    """One service. Each characteristic is three attributes: declaration, value, configuration."""

    def __init__(self, headband):
        self.headband = headband
        self.values = {3 + 3 * n: name for n, name in enumerate(headband.characteristics)}
        self.subscribed = {}

    def answer(self, request):
        """The response to an ATT request, or None if it takes none."""
        opcode = request[0]
        first, last = struct.unpack_from("<HH", request.ljust(5, b"\0"), 1)
        if opcode == MTU:
            body = struct.pack("<H", 23 if self.headband.firmware == "classic" else 247)
        elif opcode in (READ_BY_GROUP, READ_BY_TYPE, FIND_INFORMATION):
            found = self._attributes(opcode, request[5:])
            body = next((entry for handle, entry in found if first <= handle <= last), None)
            if body is None:
                return struct.pack("<BBHB", ERROR, opcode, first, NOT_FOUND)
        elif opcode == READ:
            body = struct.pack("<H", self.values.get(first - 1) in self.subscribed)
        elif opcode & ~NO_RESPONSE == WRITE:
            self._write(first, request[3:])
            body = b""
        elif opcode & NO_RESPONSE or opcode % 2 or opcode == CONFIRM:
            return None
        else:
            return struct.pack("<BBHB", ERROR, opcode, first, NOT_SUPPORTED)
        return None if opcode & NO_RESPONSE else bytes([opcode + 1]) + body

    def _attributes(self, opcode, kind):
        if (opcode, kind) == (READ_BY_GROUP, PRIMARY_SERVICE):
            yield 1, struct.pack("<BHH", 6, 1, max(self.values) + 1) + SHORT_SERVICE
        for value, name in self.values.items():
            if (opcode, kind) == (READ_BY_TYPE, CHARACTERISTIC):
                properties = NOTIFIES | WRITES * (name == CONTROL)
                head = struct.pack("<BHBH", 21, value - 1, properties, value)
                yield value - 1, head + uuid.UUID(name).bytes[::-1]
            elif opcode == FIND_INFORMATION:
                yield value + 1, struct.pack("<BH", 1, value + 1) + CLIENT_CONFIGURATION

    def _write(self, handle, data):
        if self.values.get(handle) == CONTROL:
            self.headband.write(data)
        elif name := self.values.get(handle - 1):
            self.subscribed.pop(name, None)
            if data[0]:
                self.subscribed[name] = handle - 1


class Peripheral:
    """Works in a thread of its own for as long as its `with` block lasts. It starts off."""

    def __init__(self, controller_socket, speed):
        self._socket, self._link, self._gatt = controller_socket, None, None
        self._speed, self._drop_in_discovery = speed, False
        self._waiting, self._in_flight = deque(), 0
        self._wearer = Wearer()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()), daemon=True)
        self._started = Future()

    def __enter__(self):
        self._thread.start()
        self._loop, self._task = self._started.result(timeout=60)
        return self

    def __exit__(self, *_):
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._task.cancel)
            self._thread.join()

    def operate(self, request):
        """Become a headband in NAMES, "drop", "drop_in_discovery", or take up an activity."""
        self._loop.call_soon_threadsafe(self._operate, request)

    def _operate(self, request):
        if request in NAMES:
            self._become(request)
        elif request == "drop":
            self._hang_up()
        elif request == "drop_in_discovery":
            self._drop_in_discovery = True
        else:
            self._wearer.activity = request

    async def _run(self):
        reader, self._writer = await asyncio.open_unix_connection(self._socket)
        self._started.set_result((asyncio.get_running_loop(), asyncio.current_task()))
        with suppress(asyncio.CancelledError):
            await asyncio.gather(self._advertise(), self._listen(reader))
        self._writer.close()

    def _become(self, firmware):
        self._hang_up()
        self._gatt = Gatt(SimulatedHeadband(firmware, self._wearer, speed=self._speed))
        self._gatt.headband.on_notify = self._notify
        name = NAMES[firmware].encode()
        fields = (b"\x01\x06", b"\x03" + SHORT_SERVICE, b"\x09" + name)
        data = b"".join(bytes([len(field)]) + field for field in fields)
        self._command(SET_EVENT_MASK, b"\xff" * 7 + b"\x3f")
        self._command(ADVERTISE, b"\0")
        # An address for each name, since BlueZ remembers the services that it found at one.
        self._command(SET_ADDRESS, name[-5:] + b"\xc0")
        self._command(SET_ADVERTISING, struct.pack("<HHBB7xBx", 160, 160, 0, 1, 0b111))
        self._command(SET_ADVERTISEMENT, struct.pack("<B31s", len(data), data))

    async def _advertise(self):
        while True:
            # btvirt reports an advertiser once each time that it is switched on.
            if self._gatt and self._link is None:
                self._command(ADVERTISE, b"\0")
                self._command(ADVERTISE, b"\1")
            await asyncio.sleep(0.5)

    async def _listen(self, reader):
        frame = b""
        while True:
            if (await reader.readexactly(1))[0] == EVENT:
                code, size = await reader.readexactly(2)
                self._on_event(code, await reader.readexactly(size))
                continue
            flags, size = struct.unpack("<HH", await reader.readexactly(4))
            continues = flags >> 12 & 3 == 1
            frame = frame * continues + await reader.readexactly(size)
            if frame[:4] == struct.pack("<HH", len(frame) - 4, ATT_CHANNEL):
                self._on_request(frame[4:])

    def _on_event(self, code, body):
        if code == LE_EVENT and body[0] in LE_CONNECTED and body[1] == 0:
            (self._link,) = struct.unpack_from("<H", body, 2)
            self._in_flight = 0
        elif code == COMPLETED:
            self._in_flight -= body[3]
            self._flush()
        elif code == DISCONNECTED:
            self._link = None
            self._waiting.clear()
            self._gatt.subscribed.clear()
            self._gatt.headband.halt()

    def _on_request(self, request):
        if self._drop_in_discovery and request[0] == READ_BY_GROUP:
            self._drop_in_discovery = False
            self._hang_up()
        elif response := self._gatt.answer(request):
            self._send(response)

    def _notify(self, name, data):
        handle = self._gatt.subscribed.get(name)
        if handle and len(self._waiting) < MAX_WAITING:
            self._send(struct.pack("<BH", NOTIFY, handle) + data)

    def _hang_up(self):
        if self._link is not None:
            self._gatt.headband.halt()
            self._command(DISCONNECT, struct.pack("<HB", self._link, 0x13))

    def _send(self, pdu):
        if self._link is not None:
            head = struct.pack("<BHHHH", ACL, self._link, len(pdu) + 4, len(pdu), ATT_CHANNEL)
            self._waiting.append(head + pdu)
            self._flush()

    def _flush(self):
        while self._waiting and self._in_flight < MAX_IN_FLIGHT:
            self._writer.write(self._waiting.popleft())
            self._in_flight += 1

    def _command(self, opcode, parameters=b""):
        self._writer.write(struct.pack("<BHB", COMMAND, opcode, len(parameters)) + parameters)
