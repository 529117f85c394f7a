// Soak runs Lintel under a modest mixed load while its config keeps changing, and checks that nothing grows.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"
)

func main() {
	binary := flag.String("lintel", "lintel", "the binary to run")
	length := flag.Duration("time", 10*time.Minute, "how long to run")
	flag.Parse()
	log.SetFlags(0)
	if *length < 2*warmUp {
		log.Fatalf("-time must be at least %v, since the first %v are not judged", 2*warmUp, warmUp)
	}
	dir := must(os.MkdirTemp("", "lintel-soak-"))
	if err := soak(*binary, dir, *length); err != nil {
		log.Fatalf("FAILED:\n%v\nThe log, objects and state are in %s", err, dir)
	}
	check(os.RemoveAll(dir))
	fmt.Println("No request failed, and nothing grew.")
}

func soak(binary, dir string, length time.Duration) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	w := newWorld(dir)
	w.start(binary)
	defer w.stop()
	if err := w.step(); err != nil {
		return err
	}

	ctx, cancel := context.WithTimeout(ctx, length)
	defer cancel()
	var running sync.WaitGroup
	loads := append(w.loads(), &load{name: "Config changes", every: time.Second, do: w.step})
	for _, it := range loads {
		running.Go(func() { it.run(ctx) })
	}
	samples, err := w.watch(ctx)
	cancel()
	running.Wait()
	if err != nil {
		return err
	}
	return report(samples, loads, length)
}

// check is for setting the stage. Lintel ends with this process.
func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
