package main

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"net/http"
	"strings"
	"time"
)

// A load does one thing at a time, at no more than its pace.
type load struct {
	name         string
	every        time.Duration
	do           func() error
	done, failed int
}

// Generous, so that a busy machine fails no request.
const patience = 30 * time.Second

var payload = bytes.Repeat([]byte("0123456789abcdef"), 16<<10)

func (l *load) run(ctx context.Context) {
	for ticks := time.Tick(l.every); wait(ctx, ticks); l.done++ {
		if err := l.do(); err != nil {
			if l.failed++; l.failed <= 3 {
				log.Printf("%s %s: %v", time.Now().Format(time.TimeOnly), l.name, err)
			}
		}
	}
}

func wait(ctx context.Context, ticks <-chan time.Time) bool {
	select {
	case <-ticks:
		return true
	case <-ctx.Done():
		return false
	}
}

// The loads on kept connections stay on one each for the whole run, so that a leak within a connection shows too.
func (w *world) loads() []*load {
	const ms = time.Millisecond
	plain, multiplexed := w.client(w.HTTP, false), w.client(w.HTTPS, true)
	return []*load{
		{name: "HTTP/1.1 requests", every: 10 * ms, do: func() error { return echo(plain, "http://steady.test/") }},
		{name: "HTTP/2 requests", every: 10 * ms, do: func() error { return echo(multiplexed, "https://steady.test/") }},
		{name: "TLS handshakes with new hosts", every: 50 * ms, do: func() error {
			return w.handshake(pick(w.anyGeneration().Tenants).Name + pick(hostKinds))
		}},
		{name: "Requests to new listeners", every: 100 * ms, do: func() error { return w.once(w.anyGeneration().HTTP, false, "http://any.test/") }},
		{name: "WebSockets", every: 100 * ms, do: w.webSocket},
		{name: "TCP connections", every: 100 * ms, do: func() error { return w.once(pick([]int{w.TCP, w.anyGeneration().TCP}), false, "http://any.test/") }},
		{name: "UDP sessions", every: 200 * ms, do: func() error { return relayUDP(pick([]int{w.UDP, w.anyGeneration().UDP})) }},
		{name: "Aborted HTTP/1.1 requests and handshakes", every: 50 * ms, do: w.abort},
		{name: "Aborted HTTP/2 requests", every: 100 * ms, do: func() error { return leave(multiplexed) }},
	}
}

func (w *world) anyGeneration() *generation {
	return pick(*w.inUse.Load())
}

// client sends every URL to one port on loopback.
func (w *world) client(port int, http2 bool) *http.Client {
	dial := func(context.Context, string, string) (net.Conn, error) {
		return net.DialTimeout("tcp", local(port), patience)
	}
	return &http.Client{Timeout: patience, Transport: &http.Transport{DialContext: dial, TLSClientConfig: w.trust.Clone(), ForceAttemptHTTP2: http2}}
}

func (w *world) handshake(host string) error {
	return w.once(w.HTTPS, rand.N(2) == 0, "https://"+host+"/")
}

// once makes a request on a connection of its own.
func (w *world) once(port int, http2 bool, url string) error {
	client := w.client(port, http2)
	defer client.CloseIdleConnections()
	return echo(client, url)
}

// echo sends a POST, which no client or proxy repeats, to a path that is new. One in a hundred is large.
func echo(client *http.Client, url string) error {
	sent := payload[:rand.N(2<<10)]
	if rand.N(100) == 0 {
		sent = payload
	}
	response, err := client.Post(fmt.Sprint(url, rand.Uint64()), "text/plain", bytes.NewReader(sent))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	received, err := io.ReadAll(response.Body)
	if err == nil && (response.StatusCode != http.StatusOK || !bytes.Equal(received, sent)) {
		return fmt.Errorf("%s: %s, with %d of %d bytes", url, response.Status, len(received), len(sent))
	}
	return err
}

func (w *world) webSocket() error {
	tcp, err := dial("tcp", w.HTTPS)
	if err != nil {
		return err
	}
	settings := w.trust.Clone()
	settings.ServerName = "steady.test"
	connection := tls.Client(tcp, settings)
	defer connection.Close()
	fmt.Fprint(connection, "GET / HTTP/1.1\r\nHost: steady.test\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"+
		"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: bGludGVsLXRlc3Qtbm9uYw==\r\n\r\n")
	response, err := http.ReadResponse(bufio.NewReader(connection), nil)
	if err == nil && response.StatusCode != http.StatusSwitchingProtocols {
		return fmt.Errorf("no upgrade: %s", response.Status)
	}
	for message := 0; message < 5 && err == nil; message++ {
		err = exchange(connection, "\x81\x85\x00\x00\x00\x00hello")
	}
	return err
}

func relayUDP(port int) error {
	connection, err := dial("udp", port)
	if err != nil {
		return err
	}
	defer connection.Close()
	return exchange(connection, "hello")
}

// abort goes away in the middle of a handshake, a head, an upload or a download, half of the time with a reset.
func (w *world) abort() error {
	const host = " HTTP/1.1\r\nHost: steady.test\r\n"
	port, text := w.HTTP, pick([]string{"GET /" + host, "PUT /" + host + "Content-Length: 9999\r\n\r\nhalf", "GET /unfinished" + host + "\r\n"})
	if rand.N(4) == 0 {
		port, text = w.HTTPS, "\x16\x03\x01\x02\x00\x01"
	}
	connection, err := dial("tcp", port)
	if err != nil {
		return err
	}
	defer connection.Close()
	if rand.N(2) == 0 {
		_ = connection.(*net.TCPConn).SetLinger(0)
	}
	if _, err = io.WriteString(connection, text); err == nil && strings.Contains(text, "unfinished") {
		_, err = connection.Read(make([]byte, 100))
	}
	time.Sleep(10 * time.Millisecond)
	return err
}

// leave resets a stream whose response has begun.
func leave(client *http.Client) error {
	response, err := client.Get("https://steady.test/unfinished")
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK || response.ProtoMajor != 2 {
		return fmt.Errorf("%s %s", response.Proto, response.Status)
	}
	return nil
}

func dial(network string, port int) (net.Conn, error) {
	connection, err := net.DialTimeout(network, local(port), patience)
	if err != nil {
		return nil, err
	}
	return connection, connection.SetDeadline(time.Now().Add(patience))
}

func exchange(connection net.Conn, message string) error {
	if _, err := io.WriteString(connection, message); err != nil {
		return err
	}
	reply := make([]byte, len(message))
	_, err := io.ReadFull(connection, reply)
	if err == nil && string(reply) != message {
		return fmt.Errorf("sent %q, got %q", message, reply)
	}
	return err
}

func pick[T any](choices []T) T {
	return choices[rand.N(len(choices))]
}
