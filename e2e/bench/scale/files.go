package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// measureFiles compares a number of routes with ten times as many.
func measureFiles(dir string) error {
	sizes := []int{*manyRoutes, *manyRoutes * 10}
	for _, routes := range sizes {
		if err := writeRoutes(dir, routes); err != nil {
			return err
		}
	}
	var startUps [2][]time.Duration
	var memory, peaks [2][]float64
	for range *rounds {
		for index, routes := range sizes {
			it := newLintel("--file", fileOf(dir, routes), "--state-dir", filepath.Join(dir, "state"))
			defer it.stop()
			took, err := it.start(dir, []target{targetOf(0), targetOf(routes / 2), targetOf(routes - 1)})
			if err != nil {
				return err
			}
			if err := it.settle(time.Second); err != nil {
				return err
			}
			startUps[index] = append(startUps[index], took)
			memory[index], peaks[index] = append(memory[index], it.resident()), append(peaks[index], it.peak())
			it.stop()
		}
	}
	results := table{{"Ingresses in a file", "Resident", "Peak", "Start to serving"}}
	for index, routes := range sizes {
		results.add(fmt.Sprint(routes), mebibytes(median(memory[index])), mebibytes(median(peaks[index])), seconds(median(startUps[index])))
	}
	results.add("Ratio", ratio(memory), ratio(peaks), ratio(startUps))
	results.print()
	return nil
}

// Without automatic certificates, or this would measure how fast the disk takes them.
func writeRoutes(dir string, routes int) error {
	var text strings.Builder
	for number := range routes {
		for _, object := range append(backend(number), ingress(number, `, "lintel.dev/automatic-https": "false"`)) {
			fmt.Fprintf(&text, "---\n%s\n", object.json)
		}
	}
	return os.WriteFile(fileOf(dir, routes), []byte(text.String()), 0o600)
}

func fileOf(dir string, routes int) string {
	return filepath.Join(dir, fmt.Sprint(routes, ".yaml"))
}

func ratio[T float64 | time.Duration](values [2][]T) string {
	return fmt.Sprintf("%.1f", float64(median(values[1]))/float64(median(values[0])))
}
