package main

import (
	"errors"
	"fmt"
	"log"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// A trial is one controller with one number of routes.
type trial struct {
	*controller
	routes int

	startUp              time.Duration
	memory, mapped, most float64
	idleCPU              float64
	idleWrites           map[string]int
	created, first       []time.Duration
	requests             atomic.Int64
	failures             atomic.Int64
}

// perRound is the most routes that are added in a controller's turn. A slow one gets fewer.
const perRound, turnLength = 10, 2 * time.Second

func measureRoutes(c *cluster, kind kind) error {
	if err := c.create(kind.parents...); err != nil {
		return err
	}
	// The routes that are timed have their Services from the start, so each is one change.
	if err := each(*manyRoutes, *manyRoutes+perRound, func(number int) error { return c.create(backend(number)...) }); err != nil {
		return err
	}
	var trials []*trial
	present := 0
	for _, routes := range []int{fewRoutes, *manyRoutes} {
		log.Printf("creating %d %s", routes, kind.name)
		if err := c.addRoutes(kind, present, routes); err != nil {
			return err
		}
		present = routes
		// Lintel would otherwise note, while it is watched idle, that the certificates of the last timed routes are unused.
		if err := c.send("DELETE", "/api/v1/namespaces/lintel/secrets", ""); err != nil {
			return err
		}
		group := []*trial{{controller: lintelInCluster(), routes: routes}}
		if *withTraefik {
			group = append(group, &trial{controller: tunedTraefik(c, kind), routes: routes})
		}
		if *withTraefik && routes == fewRoutes {
			group = append(group, &trial{controller: shippedTraefik(kind), routes: routes})
		}
		if err := compare(c, kind, group); err != nil {
			return err
		}
		trials = append(trials, group...)
	}
	printTrials(kind, trials)
	return nil
}

func (c *cluster) addRoutes(kind kind, from, to int) error {
	return each(from, to, func(number int) error { return c.create(append(backend(number), kind.route(number))...) })
}

// compare keeps all but one controller frozen, or on two cores each would be timed with the others' work.
func compare(c *cluster, kind kind, group []*trial) error {
	for _, t := range group {
		defer t.stop()
		if err := t.warmUp(c); err != nil {
			return err
		}
		t.freeze()
	}
	for range *rounds {
		for _, t := range group {
			t.thaw()
			if err := t.turn(c, kind); err != nil {
				return err
			}
		}
	}
	return nil
}

func (t *trial) warmUp(c *cluster) (err error) {
	log.Printf("starting %s", t.name)
	if t.startUp, err = t.start(c.dir, targets(t.routes)); err != nil {
		return err
	}
	if err := c.settle(t.controller); err != nil {
		return err
	}
	if t.routes == *manyRoutes {
		log.Printf("watching %s idle", t.name)
		before := t.cpu()
		t.idleWrites, err = c.writesDuring(func() { time.Sleep(*idleFor) })
		t.idleCPU = (t.cpu() - before).Seconds() / idleFor.Seconds()
	}
	t.memory, t.mapped, t.most = t.resident(), t.status("RssFile:"), t.peak()
	return err
}

// settle waits until a controller has written its status and certificates, which takes the API server's CPU more than
// its own.
func (c *cluster) settle(it *controller) error {
	return until(func() error {
		var busy error
		writes, err := c.writesDuring(func() { busy = it.settle(quietSpan) })
		if delete(writes, "leases"); len(writes) > 0 {
			return fmt.Errorf("%s still writes: %v", it.name, writes)
		}
		return errors.Join(busy, err)
	})
}

// Longer than the second that Lintel rests between two pages of its record of claims.
const quietSpan = 1500 * time.Millisecond

// turn adds routes one by one, and takes them away again once the controller is frozen.
func (t *trial) turn(c *cluster, kind kind) error {
	// It must first learn that the routes of earlier turns are gone.
	if err := errors.Join(t.settle(300*time.Millisecond), t.awaitRemovals()); err != nil {
		return err
	}
	added := 0
	for started := time.Now(); added < perRound && time.Since(started) < turnLength; added++ {
		number := *manyRoutes + added
		if err := errors.Join(t.settle(50*time.Millisecond), t.add(c, kind.route(number), targetOf(number))); err != nil {
			return err
		}
	}
	t.freeze()
	return each(*manyRoutes, *manyRoutes+added, func(number int) error { return c.delete(kind.route(number)) })
}

func (t *trial) awaitRemovals() error {
	return each(*manyRoutes, *manyRoutes+perRound, func(number int) error {
		return until(func() error {
			if err := t.get(targetOf(number)); !errors.Is(err, errNoRoute) {
				return fmt.Errorf("%s still has the route %d: %v", t.name, number, err)
			}
			return nil
		})
	})
}

// add times a route from when its creation is sent. Until its first 200 it may answer 404, and anything else, from it
// or from the routes that were there, is a failure.
func (t *trial) add(c *cluster, route object, to target) error {
	var served, refused atomic.Bool
	var creation error
	var others sync.WaitGroup
	others.Go(func() {
		for ; !served.Load(); pause(2 * time.Millisecond) {
			t.count(t.get(targetOf(int(t.requests.Load()) % t.routes)))
		}
	})
	sent := time.Now()
	others.Go(func() {
		creation = c.create(route)
		t.created = append(t.created, time.Since(sent))
		refused.Store(creation != nil)
	})
	err := until(func() error {
		if refused.Load() {
			return nil
		}
		err := t.get(to)
		if !errors.Is(err, errNoRoute) {
			t.count(err)
		}
		return err
	})
	t.first = append(t.first, time.Since(sent))
	for range 10 {
		t.count(t.get(to))
	}
	served.Store(true)
	others.Wait()
	return errors.Join(creation, err)
}

func (t *trial) count(err error) {
	t.requests.Add(1)
	if err != nil && t.failures.Add(1) == 1 {
		log.Print(err)
	}
}

func printTrials(kind kind, trials []*trial) {
	held := table{{kind.name, "Controller", "Resident", "Of it, the program's file", "Peak", "Start to serving", "Idle CPU", "Idle writes in " + idleFor.String()}}
	timed := table{{kind.name, "Controller", "Routes added", "API server's answer", "First 200", "Slowest", "Lintel's time over this", "Failed requests"}}
	var ours time.Duration
	for _, t := range trials {
		cpu, writes := "-", "-"
		if t.idleWrites != nil {
			leases, all := t.idleWrites["leases"], 0
			for _, count := range t.idleWrites {
				all += count
			}
			cpu, writes = fmt.Sprintf("%.2f%% of a core", t.idleCPU*100), fmt.Sprintf("%d, and %d to a Lease", all-leases, leases)
		}
		if t.user == "lintel" {
			ours = median(t.first)
		}
		held.add(fmt.Sprint(t.routes), t.name, mebibytes(t.memory), mebibytes(t.mapped), mebibytes(t.most), seconds(t.startUp), cpu, writes)
		timed.add(fmt.Sprint(t.routes), t.name, fmt.Sprint(len(t.first)), milliseconds(median(t.created)),
			milliseconds(median(t.first)), milliseconds(slices.Max(t.first)),
			fmt.Sprintf("%.3f", ours.Seconds()/median(t.first).Seconds()), fmt.Sprint(t.failures.Load(), " of ", t.requests.Load()))
	}
	held.print()
	timed.print()
}
