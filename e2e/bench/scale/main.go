// Command scale measures what routes, certificates and Secrets cost Lintel's control plane, and Traefik's. Start it with
// e2e/bench/run, which gives it a network namespace of its own.
package main

import (
	"flag"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

var (
	lintel       = flag.String("lintel", "lintel", "the binary to measure")
	gatewayCRDs  = flag.String("gateway-crds", "", "the folder of Gateway API's CRDs")
	onlyParts    = flag.String("parts", "", "run only the parts that match: ingress, httproute, files, certificates, secrets")
	withTraefik  = flag.Bool("traefik", true, "measure Traefik too")
	manyRoutes   = flag.Int("routes", 5000, "the larger number of routes; files get ten times as many")
	oneHost      = flag.Bool("one-host", false, "make the routes paths on one host, instead of a host each")
	rounds       = flag.Int("rounds", 3, "how often each controller is measured, in turn")
	idleFor      = flag.Duration("idle", 6*time.Second, "how long an idle controller is watched")
	certificates = flag.Int("certificates", 10000, "how many certificates to load")
	secretsMiB   = flag.Int("secrets", 500, "how many unrelated Secrets of 1 MiB to add")
)

// The API server refuses endpoints on loopback addresses, so e2e/bench/run adds this one to the loopback device.
const backendIP, backendPort = "10.244.0.1", 8000

const fewRoutes = 50

func main() {
	flag.Parse()
	log.SetFlags(log.Ltime)
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	listener, err := net.Listen("tcp", fmt.Sprint(backendIP, ":", backendPort))
	if err != nil {
		return fmt.Errorf("%w: start this with e2e/bench/run", err)
	}
	go http.Serve(listener, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok") }))
	parts := []struct {
		name string
		run  func(dir string) error
	}{
		{"ingress", onCluster(func(c *cluster) error { return measureRoutes(c, ingresses) })},
		{"httproute", onCluster(func(c *cluster) error { return measureRoutes(c, httpRoutes) })},
		{"files", measureFiles},
		{"certificates", onCluster(measureCertificates)},
		{"secrets", onCluster(measureSecrets)},
	}
	wanted, err := regexp.Compile(*onlyParts)
	if err != nil {
		return err
	}
	for _, part := range parts {
		if !wanted.MatchString(part.name) {
			continue
		}
		dir, err := os.MkdirTemp("", "lintel-scale")
		if err != nil {
			return err
		}
		started := time.Now()
		if err := part.run(dir); err != nil {
			return fmt.Errorf("%s: %w (the logs are in %s)", part.name, err, dir)
		}
		log.Printf("%s took %.0f s", part.name, time.Since(started).Seconds())
		os.RemoveAll(dir)
	}
	return nil
}

// A table is printed whole, as Markdown. Its first row is the heading.
type table [][]string

func (t *table) add(cells ...string) {
	*t = append(*t, cells)
}

func (t table) print() {
	fmt.Println()
	for index, row := range t {
		fmt.Printf("| %s |\n", strings.Join(row, " | "))
		if index == 0 {
			fmt.Printf("|%s\n", strings.Repeat("---|", len(row)))
		}
	}
}

func mebibytes(value float64) string { return fmt.Sprintf("%.0f MiB", value) }

func seconds(took time.Duration) string { return fmt.Sprintf("%.2f s", took.Seconds()) }

func milliseconds(took time.Duration) string { return fmt.Sprintf("%.1f ms", took.Seconds()*1000) }

func median[T float64 | time.Duration](values []T) T {
	return slices.Sorted(slices.Values(values))[len(values)/2]
}

// each does the work for every number from one up to another, several at a time, and stops at the first error.
func each(from, to int, work func(number int) error) error {
	var taken atomic.Int64
	var failure atomic.Pointer[error]
	var group sync.WaitGroup
	for range 16 {
		group.Go(func() {
			for failure.Load() == nil {
				number := from + int(taken.Add(1)) - 1
				if number >= to {
					return
				}
				if err := work(number); err != nil {
					failure.CompareAndSwap(nil, &err)
				}
			}
		})
	}
	group.Wait()
	if err := failure.Load(); err != nil {
		return *err
	}
	return nil
}

// until tries until there is no error. Its pauses grow with the wait, so they add 2% to it and take little CPU.
func until(try func() error) error {
	for started := time.Now(); ; pause(max(100*time.Microsecond, time.Since(started)/50)) {
		if err := try(); err == nil || time.Since(started) > patience {
			return err
		}
	}
}

const patience = 4 * time.Minute
