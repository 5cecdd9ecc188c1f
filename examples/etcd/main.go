// Reads, writes and compare-and-sets one key of a real etcd from many clients, and has `linmon serve` check the
// results. The clients of each node have a recorder of their own, as if they ran on another machine.
//
// It prints the service's report, and exits with 0 for linearizable, 1 for a violation, 2 for an error and 3 for
// unknown. Ctrl-C ends the run early. The token, if one is needed, comes from LINMON_TOKEN.
package main

import (
	"context"
	"flag"
	"fmt"
	"math/rand"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"linmon"
)

var (
	service      = flag.String("linmon", "http://127.0.0.1:9464", "the service's `URL`")
	folder       = flag.String("folder", "", "write a history file here instead, and print its path")
	nodes        = flag.String("nodes", "127.0.0.1:2379", "each node's `HOST:PORT`, with commas between")
	clients      = flag.Int("clients", 100, "how many clients there are in all")
	duration     = flag.Duration("duration", 10*time.Second, "how long they run")
	pause        = flag.Duration("pause", 100*time.Millisecond, "a client's longest pause between calls")
	timeout      = flag.Duration("timeout", time.Second, "when a client gives up on a call")
	grace        = flag.Float64("grace", 3, "the registration's grace, in `seconds`")
	serializable = flag.Bool("serializable", false, "read a node's own copy, which may be out of date")
	useTickets   = flag.Bool("tickets", false, "take times from etcd's revision, not from the clock")
)

func main() {
	flag.Parse()
	status, err := run()
	if err != nil {
		fmt.Fprintln(os.Stderr, "error:", err)
		status = 2
	}
	os.Exit(status)
}

func run() (status int, err error) {
	// A new key, so that it starts as the model does, and nobody else writes it.
	key := fmt.Sprintf("etcd-%d", time.Now().UnixMicro())
	var hosts []*host
	for _, address := range strings.Split(*nodes, ",") {
		joined, err := join(newNode(address, *clients, *timeout), key)
		if err != nil {
			return 0, err
		}
		defer joined.recorder.Close()
		hosts = append(hosts, joined)
	}

	runClients(hosts)
	for _, each := range hosts {
		if err := each.recorder.Close(); err != nil {
			return 0, err
		}
	}
	if *folder != "" {
		fmt.Println(filepath.Join(*folder, key+".jsonl"))
		return 0, nil
	}
	report, err := hosts[0].cell.Report(context.Background(), 30*time.Second)
	if err != nil {
		return 0, err
	}
	fmt.Println(string(report.JSON))
	return map[string]int{"linearizable": 0, "violation": 1, "unknown": 3}[report.Verdict], nil
}

func runClients(hosts []*host) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, *duration)
	defer cancel()
	var running sync.WaitGroup
	for number := 0; number < *clients; number++ {
		running.Add(1)
		go func(number int) {
			defer running.Done()
			hosts[number%len(hosts)].client(ctx, number)
		}(number)
	}
	running.Wait()
}

type host struct {
	node     *node
	key      string
	recorder *linmon.Recorder
	cell     *linmon.Object
}

func join(node *node, key string) (_ *host, err error) {
	// A node answers no linearizable read during an election.
	for tries := 1; ; tries++ {
		if _, _, err := node.read(key, false); err == nil {
			break
		} else if tries == 10 {
			return nil, err
		}
	}
	h, options := &host{node: node, key: key}, linmon.Options{Host: "clients of " + node.address, Append: true}
	if *useTickets {
		// Every write raises the revision, so a write to a spare key increments a linearizable counter.
		options.Tickets = func() (int64, error) { return node.write(key+"-tickets", "") }
	}
	if *folder != "" {
		h.recorder, err = linmon.NewFileRecorder(*folder, options)
	} else {
		h.recorder, err = linmon.NewRecorder(*service, options)
	}
	if err != nil {
		return nil, err
	}
	registration := linmon.Registration{Model: "cas-register", Fields: map[string]any{"grace": *grace}}
	if h.cell, err = h.recorder.Object(key, registration); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	if err := h.cell.Join(ctx); err != nil {
		return nil, fmt.Errorf("cannot join: %w", err)
	}
	return h, nil
}

// client writes values that are all new. As hints, it puts a write before the reads of the same revision.
func (h *host) client(ctx context.Context, number int) {
	seen := "nothing"
	for count := 0; ctx.Err() == nil; count++ {
		time.Sleep(time.Duration(rand.Float64() * float64(*pause)))
		value, server := fmt.Sprintf("%d.%d", number, count), linmon.Context("node", h.node.address)
		switch rand.Intn(3) {
		case 0:
			call := h.cell.Call("read", nil, server)
			found, revision, err := h.node.read(h.key, *serializable)
			call.Hint(2*revision+1).Done(found, err)
			if found != nil {
				seen = string(found)
			}
		case 1:
			call := h.cell.Call("write", value, server)
			revision, err := h.node.write(h.key, value)
			call.Hint(2*revision).Done(nil, err)
		case 2:
			call := h.cell.Call("cas", []string{seen, value}, server)
			succeeded, revision, err := h.node.compareAndSet(h.key, seen, value)
			hint := 2*revision + 1
			if succeeded {
				hint--
			}
			call.Hint(hint).Done(succeeded, err)
		}
	}
}
