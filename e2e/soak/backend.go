package main

import (
	"io"
	"net"
	"net/http"
	"net/netip"
	"time"
)

// A backend is an endpoint on a loopback address of its own. It speaks HTTP/1.1 and HTTP/2, and echoes datagrams.
type backend struct {
	IP       netip.Addr
	TCP, UDP int
	server   *http.Server
	udp      net.PacketConn
}

var lastIP = netip.MustParseAddr("127.77.0.0")

func newBackend() *backend {
	lastIP = lastIP.Next()
	anyPort := netip.AddrPortFrom(lastIP, 0).String()
	tcp, udp := must(net.Listen("tcp", anyPort)), must(net.ListenPacket("udp", anyPort))
	server := &http.Server{Handler: http.HandlerFunc(answer), Protocols: new(http.Protocols)}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true)
	go server.Serve(tcp)
	go func() {
		for buffer := make([]byte, 2048); ; {
			length, from, err := udp.ReadFrom(buffer)
			if err != nil {
				return
			}
			_, _ = udp.WriteTo(buffer[:length], from)
		}
	}()
	return &backend{lastIP, tcp.Addr().(*net.TCPAddr).Port, udp.LocalAddr().(*net.UDPAddr).Port, server, udp}
}

func (b *backend) close() {
	b.server.Close()
	b.udp.Close()
}

// answer echoes the body, or after an upgrade whatever comes. /unfinished starts a response and waits to be left.
func answer(w http.ResponseWriter, r *http.Request) {
	control := http.NewResponseController(w)
	switch {
	case r.Header.Get("Upgrade") != "":
		connection, _, err := control.Hijack()
		if err != nil {
			return
		}
		defer connection.Close()
		_, _ = io.WriteString(connection, "HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n")
		_, _ = io.Copy(connection, connection)
	case r.URL.Path == "/unfinished":
		_, _ = w.Write(payload[:16<<10])
		_ = control.Flush()
		select {
		case <-r.Context().Done():
		case <-time.After(time.Hour):
		}
	default:
		if body, err := io.ReadAll(r.Body); err == nil {
			_, _ = w.Write(body)
		}
	}
}
