package main

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"
)

type load struct {
	name, unit string
	run        func(*server) (float64, error)
	// Whether it uses the layer-4 port, and whether a second round would only measure what the first left behind.
	passthrough, once bool
}

const (
	perCPU = "per CPU-second"
	// The only one offered, or each proxy would be measured on its own favourite.
	suite = "TLS_AES_128_GCM_SHA256"
)

// idle is 10,000, or what fits the limit on descriptors in proxies that set two aside for each client.
var idle = func() int {
	var limit syscall.Rlimit
	_ = syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit)
	return int(min(10_000, limit.Max/2-200))
}()

var loads = []load{
	{name: "HTTP/1.1, 1 KiB, 64 connections", unit: perCPU, run: cost(func(s *server) (float64, error) {
		return h2load(s, "--h1", "-c64", url("http", s.HTTP, "/small"))
	})},
	{name: "The same over TLS", unit: perCPU, run: cost(func(s *server) (float64, error) {
		return h2load(s, "--h1", "-c64", url("https", s.HTTPS, "/small"))
	})},
	{name: "HTTP/2 over TLS, 8 x 8 streams", unit: perCPU, run: cost(func(s *server) (float64, error) {
		return h2load(s, "-c8", "-m8", url("https", s.HTTPS, "/small"))
	})},
	{name: "TLS, 1 MiB bodies", unit: perCPU, run: cost(func(s *server) (float64, error) {
		return h2load(s, "--h1", "-c8", url("https", s.HTTPS, "/large"))
	})},
	{name: "TCP passthrough, 1 KiB", unit: perCPU, passthrough: true, run: cost(func(s *server) (float64, error) {
		return h2load(s, "--h1", "-c64", url("http", s.TCP, "/small"))
	})},
	{name: "TCP passthrough, 1 MiB", unit: perCPU, passthrough: true, run: cost(func(s *server) (float64, error) {
		return h2load(s, "--h1", "-c8", url("http", s.TCP, "/large"))
	})},
	{name: "Full handshake and a request", unit: perCPU, run: cost(handshakes(false))},
	{name: "The same, with P-384 on offer too", unit: perCPU, run: cost(handshakes(false, tls.CurveP384))},
	{name: "Resumed handshake and a request", unit: perCPU, run: cost(handshakes(true))},
	{name: "p99 at 1,600 a second over TLS (less is better)", unit: "µs", run: latency},
	{name: fmt.Sprintf("Memory for each of %d idle TLS connections (less is better)", idle), unit: "KiB", once: true, run: idleMemory},
}

// spread is the first load again, over many hosts and paths, which h2load cannot do. All servers get the same requests,
// since a slower load generator alone makes a request cost the proxy more.
var spread = load{name: loads[0].name, unit: perCPU, run: cost(func(s *server) (float64, error) {
	output, err := exec.Command("wrk", "-t1", "-c64", "-d", fmt.Sprint(*seconds), "-s", filepath.Join(s.Dir, "spread.lua"),
		url("http", s.HTTP, "/"), "--", fmt.Sprint(manyHosts), fmt.Sprint(manyPaths)).CombinedOutput()
	found := wrkSummary.FindStringSubmatch(string(output))
	// wrk takes a redirect for a success, but only the backend's answer is this long.
	if err != nil || found == nil || number(found[2]) < number(found[1])*float64(len(s.Small)) {
		return 0, fmt.Errorf("not every request to %s succeeded: %v\n%s", s.Name, err, output)
	}
	return number(found[1]), checkSpans(s)
})}

var (
	wrkSummary   = regexp.MustCompile(`([1-9]\d*) answers, (\d+) bytes, 0 errors`)
	droppedSpans = regexp.MustCompile(`(?m)^lintel_spans_dropped_total\S* [1-9].*`)
)

// checkSpans fails if any were dropped, which would make tracing look cheaper than it is.
func checkSpans(s *server) error {
	if s.Sampled == 0 {
		return nil
	}
	response, err := http.Get(url("http", s.Metrics, "/metrics"))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	if line := droppedSpans.Find(page); line != nil {
		return fmt.Errorf("spans were lost: %s", line)
	}
	return err
}

// cost turns a count of requests into requests for each second of the proxy's CPU time.
func cost(requests func(*server) (float64, error)) func(*server) (float64, error) {
	return func(s *server) (float64, error) {
		before, _ := s.usage()
		count, err := requests(s)
		after, _ := s.usage()
		return count / (after - before), err
	}
}

var summary = regexp.MustCompile(`(?s) 0 failed, 0 errored.*status codes: ([1-9]\d*) 2xx, 0 3xx, 0 4xx, 0 5xx`)

func h2load(s *server, arguments ...string) (float64, error) {
	command := exec.Command("h2load", append(arguments, "--tls13-ciphers", suite, "--groups", "X25519", "--duration", fmt.Sprint(*seconds))...)
	output, err := command.CombinedOutput()
	found := summary.FindSubmatch(output)
	if err != nil || found == nil {
		return 0, fmt.Errorf("not every request to %s succeeded: %v\n%s", s.Name, err, output)
	}
	return number(string(found[1])), nil
}

func latency(s *server) (float64, error) {
	file := filepath.Join(s.Dir, "times")
	defer os.Remove(file)
	if _, err := h2load(s, "--h1", "-c16", "--rps", "100", "--log-file", file, url("https", s.HTTPS, "/small")); err != nil {
		return 0, err
	}
	lines, err := os.ReadFile(file)
	if err != nil {
		return 0, err
	}
	var times []float64
	for line := range strings.Lines(string(lines)) {
		times = append(times, number(strings.Fields(line)[2]))
	}
	slices.Sort(times)
	return times[len(times)*99/100], nil
}

func handshakes(resume bool, more ...tls.CurveID) func(*server) (float64, error) {
	return func(s *server) (count float64, err error) {
		config := clientConfig(s)
		config.CurvePreferences = append(config.CurvePreferences, more...)
		if resume {
			config.ClientSessionCache = tls.NewLRUClientSessionCache(1)
		}
		for end := time.Now().Add(time.Duration(*seconds) * time.Second); time.Now().Before(end); count++ {
			connection, err := connect(s, config)
			if err != nil {
				return 0, err
			}
			connection.Close()
			if count > 0 && connection.ConnectionState().DidResume != resume {
				return 0, fmt.Errorf("a session was not resumed")
			}
		}
		return count, nil
	}
}

// idleMemory is the growth in resident memory once each connection has made one request.
func idleMemory(s *server) (float64, error) {
	_, before := s.usage()
	config := clientConfig(s)
	for range idle {
		connection, err := connect(s, config)
		if err != nil {
			return 0, err
		}
		defer connection.Close()
	}
	// This is what makes them idle.
	time.Sleep(3 * time.Second)
	_, after := s.usage()
	return (after - before) / float64(idle), nil
}

func clientConfig(s *server) *tls.Config {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(s.Cert))
	return &tls.Config{RootCAs: roots, ServerName: "localhost", CurvePreferences: []tls.CurveID{tls.X25519}}
}

// connect returns a connection that has served one request.
func connect(s *server, config *tls.Config) (*tls.Conn, error) {
	connection, err := tls.Dial("tcp", fmt.Sprint("127.0.0.1:", s.HTTPS), config)
	if err != nil {
		return nil, err
	}
	_ = connection.SetDeadline(time.Now().Add(30 * time.Second))
	fmt.Fprint(connection, "GET /small HTTP/1.1\r\nHost: localhost\r\n\r\n")
	response, err := http.ReadResponse(bufio.NewReader(connection), nil)
	if err == nil {
		_, err = io.Copy(io.Discard, response.Body)
	}
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("the answer was %s", response.Status)
	}
	if err != nil {
		connection.Close()
	}
	return connection, err
}
