"""Uses a tunnel to db:5432 in ways that OpenSSH does not."""

import argparse
import signal
import time

import paramiko

parser = argparse.ArgumentParser()
parser.add_argument("mode", choices=["one-packet", "send-and-leave", "cancel-download", "abandon-download"])
parser.add_argument("port", type=int)
parser.add_argument("key")
parser.add_argument("size", type=int)
options = parser.parse_args()

with paramiko.Transport(("127.0.0.1", options.port)) as transport:
    transport.connect(username="tunnel", pkey=paramiko.PKey.from_path(options.key))
    channel = transport.open_channel("direct-tcpip", ("db", 5432), ("127.0.0.1", 1), window_size=options.size)
    request = b"GET / HTTP/1.1\r\nHost: db\r\nX-Padding: ".ljust(options.size - 4, b"x") + b"\r\n\r\n"
    if options.mode == "one-packet":
        channel.out_max_packet_size = 2 * options.size
        channel.sendall(request)
        print("answered" if channel.recv(1) else "closed")
    elif options.mode == "send-and-leave":
        channel.sendall(request)
        # Its refusal shows that all before it has arrived.
        transport.global_request("anything", wait=True)
    else:
        while len(channel.in_buffer) < options.size and not channel.closed:
            time.sleep(0.01)
        if options.mode == "cancel-download":
            channel.close()
            signal.pause()
