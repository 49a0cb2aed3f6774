"""The far end of the emulator's wires to a real PX4. It flies whatever outputs it is given."""

import os
import select
import socket
import threading
import tty
from contextlib import suppress

from pymavlink.dialects.v20 import common as mavlink

from sim.autopilot.wires import FIRST_PORT, OFFBOARD_PORT

ARMED, HIL = mavlink.MAV_MODE_FLAG_SAFETY_ARMED, mavlink.MAV_MODE_FLAG_HIL_ENABLED


class MockPx4:
    """As SITL on a free pair of ports, or as a board on a pseudo-terminal."""

    def __init__(self, board=False, system_id=7):
        self.board, self.outputs, self.mode = board, [0.0] * 4, HIL if board else 0
        self.answers, self.heard = True, []
        self._codec, self._parser = mavlink.MAVLink(None, system_id, 1), mavlink.MAVLink(None)
        self._stop, self._thread = threading.Event(), threading.Thread(target=self._serve)
        self._link = self._physics = self._peer = None
        if board:
            self._fd, self._far = os.openpty()
            tty.setraw(self._far)
            self.device = os.ttyname(self._far)
        while not board and not self._link:
            with suppress(OSError), socket.create_server(("127.0.0.1", 0)) as probe:
                self.port = probe.getsockname()[1]
                if self.port < 55_000:
                    link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
                    link.bind(("127.0.0.1", self.port - FIRST_PORT + OFFBOARD_PORT))
                    self._link = link

    def start(self):
        self._thread.start()

    def close(self):
        if self._stop.is_set():
            return
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()
        for each in (self._link, self._physics):
            if each:
                each.close()
        for fd in (self._fd, self._far) if self.board else ():
            os.close(fd)

    def of_type(self, kind):
        return [message for message in list(self.heard) if message.get_type() == kind]

    def _serve(self):
        while not self.board and not self._physics:
            if self._stop.wait(0.01):
                return
            with suppress(ConnectionRefusedError):
                self._physics = socket.create_connection(("127.0.0.1", self.port))
                self._physics.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._fd = self._physics.fileno()
        with suppress(OSError):
            while not self._stop.is_set():
                for ready in select.select([self._fd, self._link or self._fd], [], [], 0.01)[0]:
                    self._read(ready)
                    break

    def _read(self, ready):
        if ready is self._link:
            data, self._peer = self._link.recvfrom(4096)
            messages = mavlink.MAVLink(None).parse_buffer(data)
        elif data := os.read(self._fd, 4096):
            messages = self._parser.parse_buffer(data)
        else:
            raise ConnectionError
        for message in messages or ():
            self.heard.append(message)
            if self.answers:
                self._answer(message)

    def _answer(self, message):
        codec = self._codec
        if message.get_type() == "HIL_SENSOR":
            outputs, lockstep = [*self.outputs, *[0.0] * 16][:16], int(not self.board)
            reply = codec.hil_actuator_controls_encode(0, outputs, self.mode, lockstep)
            os.write(self._fd, reply.pack(codec))
        elif message.get_type() == "HEARTBEAT":
            self._tell(codec.heartbeat_encode(2, mavlink.MAV_AUTOPILOT_PX4, self.mode, 0, 3))
        elif message.get_type() == "TIMESYNC":
            self._tell(codec.timesync_encode(1, message.ts1))

    def _tell(self, message):
        if self.board:
            os.write(self._fd, message.pack(self._codec))
        else:
            self._link.sendto(message.pack(self._codec), self._peer)
