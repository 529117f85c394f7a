package main

import (
	"bytes"
	"cmp"
	"embed"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"text/template"
	"time"
)

//go:embed config
var configs embed.FS

// A stage is what all proxies share: the backend, and a P-256 certificate.
type stage struct {
	Dir, Cert, Key, Small string
	Backend, Connections  int
	Passthrough           bool
	backend               *server
}

// A server is a proxy that is running.
type server struct {
	*stage
	Name, Config     string
	HTTP, HTTPS, TCP int
	Hosts, Paths     int
	Metrics, Sampled int
	process          *exec.Cmd
}

func newStage(dir string) (*stage, error) {
	request := exec.Command("openssl", strings.Fields("req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"+
		" -keyout key.pem -out cert.pem -subj /CN=localhost -addext subjectAltName=DNS:localhost"+
		" -addext basicConstraints=CA:FALSE")...)
	request.Dir = dir
	if output, err := request.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("openssl: %w: %s", err, output)
	}
	cert, certErr := os.ReadFile(filepath.Join(dir, "cert.pem"))
	key, keyErr := os.ReadFile(filepath.Join(dir, "key.pem"))
	script, scriptErr := configs.ReadFile("config/spread.lua")
	write := func(name, content string) error {
		return os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600)
	}
	err := errors.Join(certErr, keyErr, scriptErr, write("both.pem", string(cert)+string(key)),
		write("large", strings.Repeat("x", 1<<20)), write("spread.lua", string(script)))
	if err != nil {
		return nil, err
	}
	s := &stage{Dir: dir, Cert: string(cert), Key: string(key), Small: strings.Repeat("x", 1<<10), Backend: freePort()}
	s.Connections = idle + 100
	s.backend, err = s.start(proxy{name: "backend", config: "backend.conf", command: "nginx -e stderr -c {{.Config}}", cores: "1"})
	return s, err
}

// start returns once the proxy answers.
func (s *stage) start(p proxy) (*server, error) {
	it := &server{stage: s, Name: p.name, HTTP: freePort(), HTTPS: freePort(), TCP: freePort(), Metrics: freePort()}
	it.Hosts, it.Paths, it.Sampled = p.hosts, p.paths, p.sampled
	it.Config = filepath.Join(s.Dir, fmt.Sprint(it.HTTP, "-", p.config))
	if s.backend == nil {
		it.HTTP = s.Backend
	}
	var config, command bytes.Buffer
	err := errors.Join(template.Must(template.ParseFS(configs, "config/"+p.config)).Execute(&config, it),
		template.Must(template.New("").Parse(p.command)).Execute(&command, it), os.WriteFile(it.Config, config.Bytes(), 0o600))
	log, logErr := os.Create(it.Config + ".log")
	if err := errors.Join(err, logErr); err != nil {
		return nil, err
	}
	defer log.Close()
	it.process = exec.Command("taskset", append([]string{"--cpu-list", cmp.Or(p.cores, "0")}, strings.Fields(command.String())...)...)
	it.process.Env = append(os.Environ(), "HOME="+s.Dir, "XDG_DATA_HOME="+s.Dir, "XDG_CONFIG_HOME="+s.Dir)
	it.process.Stdout, it.process.Stderr = log, log
	it.process.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	if err := it.process.Start(); err != nil {
		return nil, err
	}
	client := http.Client{Timeout: 10 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if response, err := client.Get(url("http", it.HTTP, "/")); err == nil {
			if response.Body.Close(); response.StatusCode == http.StatusOK {
				return it, nil
			}
		}
	}
	it.stop()
	output, _ := os.ReadFile(log.Name())
	return nil, fmt.Errorf("%s did not start: %s", p.name, output)
}

func (s *server) stop() {
	_ = syscall.Kill(-s.process.Process.Pid, syscall.SIGKILL)
	_ = s.process.Wait()
}

// usage is the CPU seconds and resident KiB of the server's process group, since some are started by a wrapper.
func (s *server) usage() (cpu, resident float64) {
	files, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, file := range files {
		stat, _ := os.ReadFile(file)
		fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
		if len(fields) > 21 && fields[2] == strconv.Itoa(s.process.Process.Pid) {
			cpu += (number(fields[11]) + number(fields[12])) / 100
			resident += number(fields[21]) * float64(os.Getpagesize()) / 1024
		}
	}
	return cpu, resident
}

// freePort counts up from below the range of outgoing connections, so that none of those can take a port meanwhile.
func freePort() int {
	for {
		lastPort++
		if listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", lastPort)); err == nil {
			listener.Close()
			return lastPort
		}
	}
}

var lastPort = 15000

func url(scheme string, port int, path string) string {
	return fmt.Sprintf("%s://localhost:%d%s", scheme, port, path)
}

func number(text string) float64 {
	value, _ := strconv.ParseFloat(text, 64)
	return value
}
