package main

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// A measure is flat if it grows by no more than `tolerance` of its value, plus its own slack.
var measures = [...]struct {
	name  string
	slack float64
}{{"Memory, MiB", 0.5}, {"Descriptors", 10}, {"Metric series", 10}, {"Stored files", 10}}

const (
	tolerance = 0.05
	// UDP sessions last a minute, so their number rises for that long.
	warmUp = 70 * time.Second
	rows   = 10
)

// report prints Markdown tables, and returns all that went wrong.
func report(samples []sample, loads []*load, length time.Duration) error {
	if len(samples) == 0 || samples[len(samples)-1].at < length*9/10 {
		return errors.New("the run was cut short")
	}
	fmt.Print("| Until |")
	for _, measure := range measures {
		fmt.Printf(" %s |", measure.name)
	}
	fmt.Println("\n|---|---|---|---|---|")
	for row := range rows {
		part := samples[len(samples)*row/rows : len(samples)*(row+1)/rows]
		fmt.Printf("| %v | %.1f | %.0f | %.0f | %.0f |\n", length*time.Duration(row+1)/rows,
			median(part, 0), median(part, 1), median(part, 2), median(part, 3))
	}

	var faults []error
	fmt.Println("\n| Load | Done | Failed |\n|---|---|---|")
	for _, it := range loads {
		fmt.Printf("| %s | %d | %d |\n", it.name, it.done, it.failed)
		if it.failed > 0 || it.done < int(length/it.every)/4 {
			faults = append(faults, fmt.Errorf("%s: %d failed, and %d of %d were done", it.name, it.failed, it.done, length/it.every))
		}
	}
	last := samples[len(samples)-1]
	fmt.Printf("\nLintel used %.0f%% of one core.\n", 100*last.cpu.Seconds()/last.at.Seconds())

	judged := slices.DeleteFunc(samples, func(it sample) bool { return it.at < max(warmUp, length/5) })
	early, late := judged[:len(judged)/4], judged[len(judged)*3/4:]
	for index, measure := range measures {
		if before, after := median(early, index), median(late, index); after > before*(1+tolerance)+measure.slack {
			faults = append(faults, fmt.Errorf("%s: grew from %.1f to %.1f", measure.name, before, after))
		}
	}
	return errors.Join(faults...)
}

func median(samples []sample, measure int) float64 {
	var values []float64
	for _, it := range samples {
		values = append(values, it.values[measure])
	}
	slices.Sort(values)
	return values[len(values)/2]
}
