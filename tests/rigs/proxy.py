"""A relay in front of a test's mosquitto, for the brokers that hang up on whatever they do not like."""

import socket
import socketserver
import threading
from contextlib import contextmanager, suppress

CONNECT, PUBLISH, SUBSCRIBE = 1, 3, 8


def kind_of(packet):
    return packet[0] >> 4


def _packets(stream):
    while head := stream.read(2):
        while head[-1] & 0x80:
            head += stream.read(1)
        yield head + stream.read(sum((byte & 0x7F) << 7 * place for place, byte in enumerate(head[1:])))


class Relay:
    def __init__(self, port):
        self.settings = {"host": "127.0.0.1", "port": port}


@contextmanager
def hanging_up(broker, dislikes, swallows=lambda packet: False):
    """Ends a connection at the first packet from the client that it `dislikes`. What it `swallows` gets no answer."""

    class Handler(socketserver.StreamRequestHandler):
        disable_nagle_algorithm = True

        def handle(self):
            with suppress(OSError), socket.create_connection((broker.host, broker.port)) as onward:
                threading.Thread(target=self.answer, args=[onward], daemon=True).start()
                for packet in _packets(self.rfile):
                    if dislikes(packet):
                        break
                    if not swallows(packet):
                        onward.sendall(packet)
                onward.shutdown(socket.SHUT_RDWR)

        def answer(self, onward):
            with suppress(OSError):
                while piece := onward.recv(1 << 16):
                    self.request.sendall(piece)
                self.request.shutdown(socket.SHUT_RDWR)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield Relay(server.server_address[1])
        finally:
            server.shutdown()
