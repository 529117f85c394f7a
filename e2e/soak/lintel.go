package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// A lintel is the process under test, serving from the folder `objects` in dir.
type lintel struct {
	dir                            string
	HTTP, HTTPS, TCP, UDP, metrics int
	trust                          *tls.Config
	process                        *exec.Cmd
}

// A sample is what Lintel holds at one moment, in the order of `measures`.
type sample struct {
	at     time.Duration
	values [len(measures)]float64
	cpu    time.Duration
}

func (l *lintel) start(binary string) {
	l.process = exec.Command(binary, "run", "-f", l.path("objects"), "--state-dir", l.path("state"), "--workers", "2",
		"--http", local(l.HTTP), "--https", local(l.HTTPS), "--metrics", local(l.metrics), "--admin", local(0),
		"--access-log", "json")
	l.process.Stderr = must(os.Create(l.path("log")))
	l.process.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	check(l.process.Start())
	check(eventually(func() error {
		root, err := os.ReadFile(l.path("state/ca.crt"))
		if !l.trust.RootCAs.AppendCertsFromPEM(root) {
			return fmt.Errorf("no root certificate (%w): see %s", err, l.path("log"))
		}
		return nil
	}))
}

func (l *lintel) stop() {
	_ = l.process.Process.Kill()
	_ = l.process.Wait()
}

// watch samples until the context ends. A panic is an error, although Lintel outlives it.
func (l *lintel) watch(ctx context.Context) (samples []sample, err error) {
	began := time.Now()
	for ticks := time.Tick(2 * time.Second); err == nil && wait(ctx, ticks); {
		var next sample
		next, err = l.sample()
		next.at = time.Since(began)
		samples = append(samples, next)
	}
	if bytes.Contains(must(os.ReadFile(l.path("log"))), []byte("panic")) {
		err = errors.Join(err, errors.New("the log shows a panic"))
	}
	return samples, err
}

func (l *lintel) sample() (sample, error) {
	response, err := (&http.Client{Timeout: patience}).Get("http://" + local(l.metrics) + "/metrics")
	if err != nil {
		return sample{}, err
	}
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	proc := fmt.Sprint("/proc/", l.process.Process.Pid)
	// Pages of the program's own file are left out: they are shared, and come in as code is first run.
	_, anonymous, _ := strings.Cut(string(must(os.ReadFile(proc+"/status"))), "RssAnon:")
	_, stat, _ := strings.Cut(string(must(os.ReadFile(proc+"/stat"))), ") ")
	number := func(text string, index int) float64 { return must(strconv.ParseFloat(strings.Fields(text)[index], 64)) }
	return sample{
		values: [...]float64{
			number(anonymous, 0) / 1024,
			float64(len(must(os.ReadDir(proc + "/fd")))),
			float64(bytes.Count(page, []byte("\nlintel_"))),
			float64(len(must(filepath.Glob(l.path("state/secrets/*"))))),
		},
		cpu: time.Duration(number(stat, 11)+number(stat, 12)) * 10 * time.Millisecond,
	}, err
}

func newLintel(dir string) *lintel {
	return &lintel{
		dir: dir, HTTP: freePort(), HTTPS: freePort(), TCP: freePort(), UDP: freePort(), metrics: freePort(),
		trust: &tls.Config{RootCAs: x509.NewCertPool()},
	}
}

func (l *lintel) path(name string) string {
	return filepath.Join(l.dir, name)
}

// freePort goes round the range just below that of outgoing connections, so that none of those can take a port meanwhile.
func freePort() int {
	for {
		portsTried++
		port := 29000 + portsTried%3700
		tcp, tcpErr := net.Listen("tcp", local(port))
		if tcpErr == nil {
			tcp.Close()
		}
		udp, udpErr := net.ListenPacket("udp", local(port))
		if udpErr == nil {
			udp.Close()
		}
		if tcpErr == nil && udpErr == nil {
			return port
		}
	}
}

var portsTried int

func local(port int) string {
	return fmt.Sprint("127.0.0.1:", port)
}
