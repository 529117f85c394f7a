// Command bench measures what a request costs in Lintel and in other proxies. Start it with the script beside it.
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"regexp"
	"slices"
	"strings"
)

var (
	lintel  = flag.String("lintel", "lintel", "the binary to measure")
	others  = flag.String("others", "", "more Lintel binaries to measure, such as the one before a change")
	rounds  = flag.Int("rounds", 9, "how often each proxy gets each load, in turn")
	seconds = flag.Int("seconds", 1, "how long a load lasts")
	onlyFor = flag.String("proxies", "", "measure only the proxies that match this expression, and the first of a table")
	onlyOf  = flag.String("loads", "", "run only the loads that match this expression")
)

func main() {
	flag.Parse()
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	dir, err := os.MkdirTemp("", "lintel-bench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	stage, err := newStage(dir)
	if err != nil {
		return err
	}
	defer stage.backend.stop()
	if err := table(stage, peers(), loads); err != nil {
		return err
	}
	return table(stage, variants(), []load{spread})
}

// table prints the first proxy's median for each load, and for the others the median of their ratios to it in a round.
func table(stage *stage, proxies []proxy, loads []load) error {
	first, wanted := proxies[0].name, regexp.MustCompile(*onlyFor)
	proxies = slices.DeleteFunc(proxies, func(p proxy) bool { return p.name != first && !wanted.MatchString(p.name) })
	fmt.Print("\n| Load |")
	for _, proxy := range proxies {
		fmt.Printf(" %s |", proxy.name)
	}
	fmt.Printf("\n|---|%s\n", strings.Repeat("---|", len(proxies)))
	for _, load := range loads {
		if !regexp.MustCompile(*onlyOf).MatchString(load.name) {
			continue
		}
		results, err := measure(stage, proxies, load)
		if err != nil {
			return fmt.Errorf("%s: %w", load.name, err)
		}
		fmt.Printf("| %s | %.0f %s |", load.name, median(results[0]), load.unit)
		for _, own := range results[1:] {
			for round := range own {
				own[round] /= results[0][round]
			}
			if len(own) == 0 {
				fmt.Print(" - |")
			} else {
				fmt.Printf(" %.2f |", median(own))
			}
		}
		fmt.Println()
	}
	return nil
}

// measure starts the proxies afresh, so that no load inherits another's memory, and returns each one's results.
func measure(stage *stage, proxies []proxy, load load) ([][]float64, error) {
	stage.Passthrough = load.passthrough
	servers := make([]*server, len(proxies))
	for index, proxy := range proxies {
		if load.passthrough && proxy.httpOnly {
			continue
		}
		server, err := stage.start(proxy)
		if err != nil {
			return nil, err
		}
		defer server.stop()
		servers[index] = server
	}
	results := make([][]float64, len(proxies))
	for round := 0; round < *rounds && (round == 0 || !load.once); round++ {
		for index, server := range servers {
			if server == nil {
				continue
			}
			result, err := load.run(server)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", server.Name, err)
			}
			results[index] = append(results[index], result)
		}
	}
	return results, nil
}

func median(values []float64) float64 {
	return slices.Sorted(slices.Values(values))[len(values)/2]
}
