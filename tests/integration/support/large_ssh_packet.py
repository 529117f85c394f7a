"""Sends data to db:5432 in one SSH packet of a given size, which OpenSSH would split, and says what came of it."""

import sys

import paramiko

port, key, size = int(sys.argv[1]), sys.argv[2], int(sys.argv[3])
with paramiko.Transport(("127.0.0.1", port)) as transport:
    transport.connect(username="tunnel", pkey=paramiko.PKey.from_path(key))
    channel = transport.open_channel("direct-tcpip", ("db", 5432), ("127.0.0.1", 1))
    channel.out_max_packet_size = 2 * size
    channel.sendall(b"GET / HTTP/1.1\r\nHost: db\r\nX-Padding: ".ljust(size - 4, b"x") + b"\r\n\r\n")
    print("answered" if channel.recv(1) else "closed")
