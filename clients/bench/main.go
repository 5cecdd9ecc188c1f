// The Go side of redis_ratio.py. For each line "bare" or "recorded" on its input it runs one round, and prints
// the operations, the seconds and the processor seconds. Its arguments are the port of Redis, the URL of the
// service, the object, the number of clients and the seconds of a round.
package main

import (
	"bufio"
	"fmt"
	"io"
	"math/rand"
	"net"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"linmon"
)

const keys = 1000

// redis does the least that a client can, which leaves recording the largest share.
type redis struct {
	*bufio.ReadWriter
	random *rand.Rand
}

func (r redis) do(words ...string) []byte {
	fmt.Fprintf(r, "*%d\r\n", len(words))
	for _, word := range words {
		fmt.Fprintf(r, "$%d\r\n%s\r\n", len(word), word)
	}
	must(0, r.Flush())
	line := must(r.ReadSlice('\n'))
	if line[0] == '-' {
		panic(string(line))
	}
	if line[0] != '$' || line[1] == '-' {
		return nil
	}
	value := make([]byte, must(strconv.Atoi(string(line[1:len(line)-2])))+2)
	must(io.ReadFull(r, value))
	return value[:len(value)-2]
}

// operate does one operation, which it records unless store is nil.
func (r redis) operate(store *linmon.Object, prefix string) {
	key := prefix + strconv.Itoa(r.random.Intn(keys))
	switch isGet := r.random.Intn(2) == 0; {
	case isGet && store == nil:
		r.do("GET", key)
	case isGet:
		call := store.Call("get", nil, linmon.Key(key))
		call.OK(r.do("GET", key))
	case store == nil:
		r.do("SET", key, strconv.Itoa(r.random.Int()))
	default:
		value := strconv.Itoa(r.random.Int())
		call := store.Call("put", value, linmon.Key(key))
		r.do("SET", key, value)
		call.OK(nil)
	}
}

func round(clients []redis, store *linmon.Object, prefix string, length time.Duration) int64 {
	var operations atomic.Int64
	var running sync.WaitGroup
	end := time.Now().Add(length)
	for _, client := range clients {
		running.Add(1)
		go func(client redis) {
			defer running.Done()
			for ; time.Now().Before(end); operations.Add(10) {
				for count := 0; count < 10; count++ {
					client.operate(store, prefix)
				}
			}
		}(client)
	}
	running.Wait()
	return operations.Load()
}

func main() {
	port, url, name := os.Args[1], os.Args[2], os.Args[3]
	clients, length := make([]redis, must(strconv.Atoi(os.Args[4]))), must(time.ParseDuration(os.Args[5]+"s"))
	for number := range clients {
		connection := must(net.Dial("tcp", "127.0.0.1:"+port))
		stream := bufio.NewReadWriter(bufio.NewReader(connection), bufio.NewWriter(connection))
		clients[number] = redis{stream, rand.New(rand.NewSource(int64(number)))}
	}
	recorder := must(linmon.NewRecorder(url, linmon.Options{}))
	defer recorder.Close()
	recorded := must(recorder.Object(name, linmon.Registration{Model: "map"}))

	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		store, prefix := recorded, name+":r"
		if lines.Text() == "bare" {
			store, prefix = nil, name+":b"
		}
		began, used := time.Now(), processorSeconds()
		operations := round(clients, store, prefix, length)
		fmt.Println(operations, time.Since(began).Seconds(), processorSeconds()-used)
	}
}

func processorSeconds() float64 {
	var usage syscall.Rusage
	must(0, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return float64(usage.Utime.Nano()+usage.Stime.Nano()) / 1e9
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
